"""A small instance in a form where any whole numbers are valid, with the ways to vary and to simplify it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from aqi.model import Instance, Packet

_MOST_PACKETS, _MOST_ENTRIES, _LAST_ARRIVAL, _LARGEST = 6, 4, 3, 1000


@dataclass
class _Draft:
    arrival: int
    gains: list[int]  # of the layers, in any order
    waits: list[int]  # what each slot adds to the delay cost


@dataclass
class Sketch:
    marginals: list[int]  # of the energy, in any order
    drafts: list[_Draft]
    binary: bool
    separable: bool

    def instance(self) -> Instance:
        packets = []
        for draft in self.drafts:
            gains = sorted(draft.gains, reverse=True)[: 1 if self.binary else None]
            waits = [0] * len(draft.waits) if self.separable and len(gains) > 1 else draft.waits
            packets.append(Packet(draft.arrival, len(gains), list(accumulate(gains)), list(accumulate(waits))))
        return Instance(packets, list(accumulate(sorted(self.marginals))))

    def rows(self) -> list[list[int]]:
        return [self.marginals, *(row for draft in self.drafts for row in (draft.gains, draft.waits))]

    def copy(self) -> "Sketch":
        drafts = [_Draft(draft.arrival, draft.gains[:], draft.waits[:]) for draft in self.drafts]
        return Sketch(self.marginals[:], drafts, self.binary, self.separable)


def random_sketch(rng: np.random.Generator, binary: bool, separable: bool) -> Sketch:
    drafts = [_random_draft(rng, binary) for _ in range(rng.integers(2, 5))]
    return Sketch([_cost(rng) for _ in range(rng.integers(1, 4))], drafts, binary, separable)


def _random_draft(rng: np.random.Generator, binary: bool) -> _Draft:
    gains = [_number(rng) for _ in range(1 if binary else rng.integers(1, 4))]
    return _Draft(int(rng.integers(_LAST_ARRIVAL)), gains, [_cost(rng) for _ in range(rng.integers(1, 4))])


def _number(rng: np.random.Generator) -> int:
    return round(_LARGEST ** rng.random())


def _cost(rng: np.random.Generator) -> int:
    return _number(rng) // 4 * int(rng.integers(2))


def varied(sketch: Sketch, rng: np.random.Generator) -> Sketch:
    new = sketch.copy()
    for _ in range(rng.geometric(0.6)):
        rows, kind, which = new.rows(), rng.random(), int(rng.integers(len(new.drafts)))
        row = rows[rng.integers(len(rows))]
        place = int(rng.integers(len(row)))
        if kind < 0.1:
            new.drafts[which].arrival = int(rng.integers(_LAST_ARRIVAL + 1))
        elif kind < 0.18 and len(new.drafts) < _MOST_PACKETS:
            draft = copy.deepcopy(new.drafts[which]) if rng.integers(2) else _random_draft(rng, new.binary)
            new.drafts.insert(rng.integers(len(new.drafts) + 1), draft)
        elif kind < 0.28 and len(new.drafts) > 1:
            del new.drafts[which]
        elif kind < 0.35 and len(row) < _MOST_ENTRIES and not (new.binary and rows.index(row) % 2):
            row.append(row[place] if rng.integers(2) else _cost(rng))
        elif kind < 0.43 and len(row) > 1:
            del row[place]
        else:
            numbers = [number for each in rows for number in each]
            near_another = numbers[rng.integers(len(numbers))] + rng.integers(-2, 3)
            scaled = row[place] * np.exp(rng.normal(0, rng.choice([0.05, 0.3, 1]))) + rng.integers(-1, 2)
            options = (near_another, scaled, scaled, _number(rng), 0)
            row[place] = min(max(round(options[rng.integers(len(options))]), 0), _LARGEST)
    return new


def simpler(sketch: Sketch) -> Iterator[Sketch]:
    """Each has a packet or an entry less, an earlier arrival, or a rounder number."""
    for which in range(len(sketch.drafts) if len(sketch.drafts) > 1 else 0):
        del (new := sketch.copy()).drafts[which]
        yield new
    for slot in range(1, _LAST_ARRIVAL + 1):
        for draft in (new := sketch.copy()).drafts:
            draft.arrival -= draft.arrival >= slot
        if new != sketch:
            yield new
    for which, draft in enumerate(sketch.drafts):
        if 0 < draft.waits[0] < draft.gains[0]:
            cheaper = (new := sketch.copy()).drafts[which]
            cheaper.gains[0], cheaper.waits[0] = draft.gains[0] - draft.waits[0], 0
            yield new
    # Numbers that nearly tie can often move only together.
    for number in sorted({number for row in sketch.rows() for number in row}):
        for rounder in _rounder(number):
            for row in (new := sketch.copy()).rows():
                row[:] = [rounder if abs(each - number) <= number // 30 else each for each in row]
            if _total_ugliness(new) < _total_ugliness(sketch):
                yield new
    for index, row in enumerate(sketch.rows()):
        for place, number in enumerate(row):
            if len(row) > 1:
                del (new := sketch.copy()).rows()[index][place]
                yield new
            for rounder in _rounder(number):
                (new := sketch.copy()).rows()[index][place] = rounder
                yield new


def _ugliness(number: int) -> tuple[int, bool, int]:
    digits = str(number).rstrip("0")
    return len(digits), digits not in ("", "1"), number


def _total_ugliness(sketch: Sketch) -> list[int]:
    return np.sum([_ugliness(number) for row in sketch.rows() for number in row], axis=0).tolist()


def _rounder(number: int) -> list[int]:
    near = {number // unit * unit + up * unit for unit in (10, 100, 1000) for up in (0, 1)}
    options = {0, 1, 2, 10, 100} | near
    return sorted((option for option in options if _ugliness(option) < _ugliness(number)), key=_ugliness)
