"""All that a policy is: its rule for filling the present slot."""

from typing import Any

from numba.extending import overload

from aqi._support.compiled import Ints
from aqi.policies._queue import Queue

# What a rule says of a slot. IDLE: it will send nothing more until a packet arrives or the link changes.
# BUSY: it may. UNFINISHED: it has chosen nothing yet, and wants a turn in Python first.
IDLE, BUSY, UNFINISHED = range(3)
# The work, in steps of a few nanoseconds, after which Python gets a turn, so that Ctrl-C is answered.
WORK_A_TURN = 20_000_000


class Rule:
    """`state` is a named tuple of numbers and arrays, with a compiled method `fill(queue)`.

    That calls `choose` for each sub-packet to send, and returns `IDLE`, `BUSY` or `UNFINISHED`.
    """

    memory = 0
    """For how many slots after its arrival the queue keeps a packet that is no longer pending."""
    risks_a_loss = False
    """Whether it always runs under the guard, with a stake that grows."""

    def __init__(self, state: Any) -> None:
        self.state = state

    def assist(self, queue: Queue) -> None:
        """The turn in Python that `fill` asked for."""

    def renumber(self, new_row: Ints) -> None:
        """The queue has moved its packets to other rows."""


def fill(state: Any, queue: Queue) -> int:
    return state.fill(queue)


@overload(fill, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _compiled_fill(state: Any, queue: Any) -> Any:
    """numba knows no methods of named tuples. This finds the method by the type, once for each rule."""
    method = state.instance_class.fill

    def call(state: Any, queue: Any) -> Any:
        return method(state, queue)

    return call
