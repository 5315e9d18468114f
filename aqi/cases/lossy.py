"""A link that loses sends.

Each send arrives independently, with its source's probability of success. A lost send has spent its energy and its
capacity, and may be repeated. The sender learns of it before the next slot. Sub-packets are counted and not named, so
each one that arrives extends what its packet has delivered.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aqi._support.arrays import Floats
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, real_number, shortened
from aqi.model import Instance, require_instance, slots_of
from aqi.policies import Policy, Scheduler

__all__ = ["run"]

_Success = float | Mapping[Any, float]


def run(instance: Instance, success: _Success, policy: Policy = "priced", seed: int = 0) -> float:
    """Run an online policy once on a link that loses sends.

    The policy is not told the probabilities. It sees only which of its sends were lost, through `Scheduler.lost`.

    Parameters
    ----------
    instance : Instance
        The packets and the link.
    success : float or mapping of str to float
        The probability that a send arrives, above 0 and at most 1. A mapping gives one for every source of the
        instance, and its key None stands for the packets that have no source.
    policy : Policy, default "priced"
        Any policy that `Scheduler` takes. The ids that it sees count the packets in order of arrival.
    seed : int, default 0
        The seed of the losses and of `view.rng`, which are independent of each other.

    Returns
    -------
    float
        The utility of what arrived, minus its delay cost and the energy of all sends.

    Examples
    --------
    >>> from aqi import Packet
    >>> instance = Instance([Packet(0, 1, utility=[10], delay=[0, 1, 2])], energy=[1])
    >>> run(instance, success=1, policy="fifo")
    9.0
    """
    probability = _probability_by_packet(instance, success)
    link = _LossyLink(instance, policy, seed)
    for index in np.argsort(instance.arrival, kind="stable").tolist():
        link.send_until(int(instance.arrival[index]))
        link.add(index, float(probability[index]))
    link.send_until(2 * MAX_SLOT)
    return link.scheduler.value


class _LossyLink:
    """A client of `Scheduler` that loses sends at random and reports them. Its lists are indexed by packet id."""

    def __init__(self, instance: Instance, policy: Policy, seed: int) -> None:
        self.scheduler = Scheduler(instance.energy, policy, seed)
        self._instance = instance
        self._capacity, self._channel_gain = slots_of(instance.channel)
        # `view.rng` starts from the seed alone, and a policy must not be able to foresee the losses from it.
        self._rng = np.random.default_rng([int(seed), 1])
        self._probability: list[float] = []
        self._deadline: list[int] = []
        self._n_left: list[int] = []
        self._possibly_pending: list[int] = []

    def add(self, index: int, probability: float) -> None:
        """Add the packet at this position of the instance."""
        self._possibly_pending.append(self.scheduler.add(self._instance[index]))
        self._probability.append(probability)
        self._deadline.append(int(self._instance.deadline[index]))
        self._n_left.append(int(self._instance.size[index]))

    def send_until(self, end: int) -> None:
        """Fill the slots before `end`, but stop once nothing is pending, since `add` skips idle slots."""
        slot = self.scheduler.slot
        while slot < end and self._any_pending(slot):
            phase = slot % len(self._capacity)
            sends = self.scheduler.step(int(self._capacity[phase]), float(self._channel_gain[phase]))
            lost = []
            for packet in sends:
                if self._rng.random() < self._probability[packet]:
                    self._n_left[packet] -= 1
                else:
                    lost.append(packet)
            if lost:
                self.scheduler.lost(lost)
            slot += 1

    def _any_pending(self, slot: int) -> bool:
        """Return whether any packet can still be sent. `Scheduler.pending` would copy the whole queue to say so."""
        while self._possibly_pending:
            packet = self._possibly_pending[-1]
            if self._n_left[packet] > 0 and slot <= self._deadline[packet]:
                return True
            self._possibly_pending.pop()
        return False


def _probability_by_packet(instance: Instance, success: _Success) -> Floats:
    """Check the arguments, and return each packet's probability of success."""
    require_instance(instance)
    if not isinstance(success, Mapping):
        if np.iterable(success) and not isinstance(success, str):
            raise InputError(f"success must be a probability or a dict with one for each source, not {brief(success)}")
        return np.full(len(instance), _checked_probability(success, "success"))

    sources = dict.fromkeys(instance.source)
    by_source = {}
    for key, probability in success.items():
        # An instance holds the name of a source as text, whatever it was given as.
        source = None if key is None else str(key)
        if source not in sources:
            known = shortened(", ".join(map(repr, sources)), 200) or "none"
            raise InputError(f"success names the unknown source {brief(key)}; the instance's sources are {known}")
        if source in by_source:
            raise InputError(f"success names the source {brief(source)} twice")
        by_source[source] = _checked_probability(probability, f"success of source {brief(source)}")

    for source in sources:
        if source is None and source not in by_source:
            raise InputError("success has no probability for the packets without a source; give it the key None")
        if source not in by_source:
            raise InputError(f"success has no probability for the source {brief(source)}; give one for every source")
    return np.array([by_source[source] for source in instance.source], float)


def _checked_probability(given: object, name: str) -> float:
    """Return a probability in (0, 1], or raise."""
    probability = real_number(given, name)
    if not 0 < probability <= 1:
        raise InputError(f"{name} must be a probability above 0 and at most 1, not {brief(given)}")
    return probability
