"""What a `Scheduler` remembers of its sends, so that a loss can be reported some slots later."""

from collections import Counter
from collections.abc import Container


class SendLog:
    """The sends that have not been reported lost."""

    def __init__(self) -> None:
        self.last_step: int | None = None
        self.recent: dict[int, list[int]] = {}  # the packets' ids by slot, for the slots that sent anything
        self.settled: dict[int, list[int]] = {}  # the slots by id, in order, of sends that are too old to report

    def record(self, slot: int, ids: list[int]) -> None:
        """Add the sends of a step."""
        self.last_step = slot
        if ids:
            self.recent[slot] = ids.copy()

    def remove(self, slot: int, lost: Counter[int]) -> None:
        """Take out so many of each packet's sends in a recent slot."""
        self.recent[slot] = list((Counter(self.recent[slot]) - lost).elements())

    def slot_of_send(self, index: int, n_later: int) -> int:
        """Return the slot of the send of a packet that has exactly so many later ones."""
        for slot, ids in reversed(self.recent.items()):
            n_later -= ids.count(index)
            if n_later < 0:
                return slot
        return self.settled[index][-1 - n_later]

    def settle_before(self, first_slot: int) -> list[int]:
        """Settle the sends before this slot, apart from the last step's. Return the ids of the others."""
        recent_ids = []
        for slot in list(self.recent):
            if slot >= first_slot or slot == self.last_step:
                recent_ids += self.recent[slot]
            else:
                for index in self.recent.pop(slot):
                    self.settled.setdefault(index, []).append(slot)
        return recent_ids

    def keep_only(self, ids: Container[int]) -> None:
        """Forget the settled sends of all other packets."""
        self.settled = {index: slots for index, slots in self.settled.items() if index in ids}
