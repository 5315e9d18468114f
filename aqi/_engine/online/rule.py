"""What a policy is to the engine: a rule for filling the present slot."""

from typing import Any

from numba.extending import overload

from aqi._engine.online.queue import Queue
from aqi._support.arrays import Ints
from aqi._support.compiled import COMMON_OPTIONS

# After this much work, in steps of a few nanoseconds, compiled code returns to Python, so that Ctrl-C is answered.
WORK_PER_YIELD = 20_000_000
_MODULE_OF_STATE: dict[str, str] = {}


class Rule:
    """One run of a policy.

    `state` is a named tuple of numbers, records and arrays. It has a method `fill_slot(self, queue)`, decorated with
    `njit_inner` or `njit_inner_alloc`, which must:

    - call `choose(queue, row)` for each sub-packet to send, within the slot's capacity;
    - add its number of steps to `queue.now.work`, unless that is about the number of live packets;
    - return `BUSY` or `IDLE`. Or it may choose nothing and return `UNDECIDED`, and is called again after `on_yield`.

    docs/engine.md has an example.
    """

    memory = 0
    """For how many slots after its arrival the queue keeps a packet that is no longer pending."""
    always_guarded = False
    """Whether the rule always runs under the guard, with a stake that grows."""

    def __init__(self, state: Any) -> None:
        # numba tells named tuples apart by name and fields alone, so it would run one rule's code for the other.
        state_class = type(state)
        module = _MODULE_OF_STATE.setdefault(state_class.__name__, state_class.__module__)
        if module != state_class.__module__:
            raise TypeError(f"the state of a rule in {module} is also called {state_class.__name__}; rename one")
        self.state = state

    def on_yield(self, queue: Queue) -> None:
        """Do in Python whatever `fill_slot` needs before it can decide."""

    def on_added(self, queue: Queue, row: int, source: str | None) -> None:
        """Note the source of a packet that was added to a `Scheduler`."""

    def on_lost(self, queue: Queue, row: int, count: int) -> None:
        """Note that so many of a packet's sends were reported lost."""

    def renumber(self, new_row: Ints) -> None:
        """Update any rows that the state holds, after the queue has moved its packets."""


def fill_slot(state: Any, queue: Queue) -> int:
    """Call the method `fill_slot` of a rule's state. numba knows no methods of named tuples."""
    return state.fill_slot(queue)


def _register_fill_slot(allocates: bool) -> None:
    """Let compiled code find the method by the type of the state, for the rules that do or do not create arrays."""
    options = COMMON_OPTIONS | {"_nrt": allocates}

    @overload(fill_slot, strict=False, jit_options=options)  # type: ignore[untyped-decorator]
    def find_method(state: Any, queue: Any) -> Any:
        method = state.instance_class.fill_slot
        return method if method.dispatcher.targetoptions["_nrt"] == allocates else None


_register_fill_slot(allocates=True)
_register_fill_slot(allocates=False)
