"""The compiled half of a policy that a user has written in Python. `aqi.policies` has the other half."""

from typing import NamedTuple

from aqi._engine.online.queue import UNDECIDED, Queue, choose
from aqi._support.arrays import Ints
from aqi._support.compiled import njit_inner


class CallbackState(NamedTuple):
    """What Python has decided for the present slot."""

    status: Ints  # one number, which is `UNDECIDED` until Python has decided
    rows: Ints  # one for each sub-packet to send, checked against the pending packets and the capacity

    @njit_inner
    def fill_slot(self, queue: Queue) -> int:
        """Carry out the decision once, or ask for one."""
        status = self.status[0]
        if status != UNDECIDED:
            self.status[0] = UNDECIDED
            for row in self.rows:
                choose(queue, row)
        return status
