"""Several policies on one instance, each beside the optimum."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from aqi._support.files import PathLike, write_csv
from aqi._support.progress import progress_bar
from aqi.errors import InputError
from aqi.model import Instance, Schedule, ratio, tables_of
from aqi.offline import Optimum, certify
from aqi.policies import POLICIES, SEPARABLE_ONLY, Policy, name_of, run

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Comparison", "compare", "frontier", "outcome"]

Policies = Policy | Iterable[Policy] | Mapping[str, Policy] | None
_PARTS = ("value", "utility", "delay_cost", "energy")


def compare(instance: Instance, policies: Policies = None, *, progress: bool | None = None) -> "pd.DataFrame":
    """One row for each policy: `value`, `utility`, `delay_cost`, `energy`, and `share` of the optimum.

    Where `proven` is false only `bound` is known, and the true share is at least `share`.
    `attrs["notes"]` says which policies were left out. `policies` are names or functions; the default is all.

    >>> import aqi
    >>> compare(aqi.examples.get("three-packets"), ["greedy", "matching"])[["policy", "value", "share"]]
         policy  value     share
    0    greedy    4.0  0.019704
    1  matching  203.0  1.000000
    """
    return Comparison(instance, policies, progress=progress).to_frame()


def outcome(schedule: Schedule) -> dict[str, float]:
    """`quality`, the share of all utility that is delivered; the `mean_age` of packets sent; `energy` a packet."""
    instance, served = schedule.instance, schedule.sent > 0
    tables = tables_of(instance)
    whole = float((instance.weight * tables.utility[tables.utility_at + tables.size]).sum())
    ages = (schedule.finish - instance.arrival + 1)[served]
    return {
        "quality": schedule.utility / whole if whole else math.nan,
        "mean_age": float(ages.mean()) if len(ages) else math.nan,
        "energy": schedule.energy / max(len(instance), 1),
    }


def frontier(
    instance: Instance, prices: Iterable[float] = (1 / 16, 1 / 4, 1, 4, 16), policies: Policies = ("priced", "greedy")
) -> "pd.DataFrame":
    """Each policy's `outcome` when energy is `price` times as dear. `energy` is counted at the old price."""
    import pandas as pd

    rows, named = [], _named(policies)
    for price in prices:
        dear = instance.with_energy_price(price)
        for name, policy in named.items():
            made = run(dear, policy)
            rows.append({"policy": name, "price": price} | outcome(Schedule(instance, made.packet, made.slot)))
    return pd.DataFrame(rows)


class Comparison:
    """What `compare` computes: `schedules` by policy, the `best` offline result, and `notes`."""

    def __init__(self, instance: Instance, policies: Policies = None, *, progress: bool | None = None) -> None:
        self.instance = instance
        self.schedules: dict[str, Schedule] = {}
        self.notes: list[str] = []
        named = _named(policies)
        with progress_bar("Comparing", len(named) + 1, progress) as bar:
            for name, policy in named.items():
                bar.set_postfix_str(name)
                try:
                    self.schedules[name] = run(instance, policy)
                except InputError as error:
                    if policy not in SEPARABLE_ONLY:
                        raise
                    self.notes.append(f"Left out: {error}.")
                bar.update()
            bar.set_postfix_str("the optimum")
            self.best = best = certify(instance)
        for schedule in self.schedules.values():
            if schedule.value > self.best.value:
                self.best = Optimum(schedule, schedule.value, max(best.bound, schedule.value), best.proven)

    def rows(self) -> list[dict[str, Any]]:
        best = self.best
        return [
            {"policy": name}
            | {part: getattr(schedule, part) for part in _PARTS}
            # A loss is a larger share of a smaller optimum.
            | {"share": min(ratio(schedule.value, best.bound), ratio(schedule.value, best.value))}
            | {"proven": best.proven, "bound": best.bound}
            for name, schedule in self.schedules.items()
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.rows(), columns=["policy", *_PARTS, "share", "proven", "bound"])
        frame.attrs["notes"] = list(self.notes)
        return frame

    def table(self) -> "pd.DataFrame":
        """The rows as text for people, and a last row for the best offline schedule."""
        import pandas as pd

        header, *rows = self._cells()
        return pd.DataFrame(rows, columns=header).set_index("policy").rename_axis(None)

    def summary(self) -> str:
        """One sentence on what is known of the optimum."""
        if self.best.proven:
            return f"The optimum is {self._number(self.best.value)}, and is proven."
        value, bound = self._number(self.best.value, math.floor), self._number(self.best.bound, math.ceil)
        return f"The optimum is not proven: it lies between {value} and {bound}."

    def by_source(self) -> "pd.DataFrame":
        """For each policy and source: `packets`, the share of sub-packets `delivered`, and the `mean_age`."""
        import pandas as pd

        parts = {}
        for name, schedule in self.schedules.items():
            groups = schedule.by_packet().fillna({"source": "(none)"}).groupby("source")
            delivered = groups["sent"].sum() / groups["size"].sum()
            columns = {"packets": groups.size(), "delivered": delivered, "mean_age": groups["age"].mean()}
            parts[name] = pd.DataFrame(columns)
        return pd.concat(parts, names=["policy"]).reset_index()

    def save_sends(self, path: PathLike) -> None:
        """Write each policy's `Schedule.to_frame()` as CSV, with the policy and the packet's source."""
        write_csv(path, self._sends())

    def _sends(self) -> Iterator["pd.DataFrame"]:
        for name, schedule in self.schedules.items():
            frame = schedule.to_frame()
            frame.insert(0, "policy", name)
            yield frame.assign(source=self.instance.source[frame["packet"].to_numpy()])

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]
        return "\n".join([*lines, "", self.summary(), *self.notes])

    def _cells(self) -> list[list[str]]:
        best = self.best
        offline = {"policy": "optimum" if best.proven else "best found", "share": ratio(best.value, best.bound)}
        offline |= {part: getattr(best.schedule, part) for part in _PARTS}
        cells = [["policy", "value", "utility", "delay cost", "energy", "share of the optimum"]]
        for row in [*self.rows(), offline]:
            numbers = [self._number(row[part]) for part in _PARTS]
            cells.append([row["policy"], *numbers, _share(row["share"], best.proven)])
        return cells

    def _number(self, value: float, rounding: Any = round) -> str:
        """All numbers get the decimals that show the optimum to five digits."""
        scale = self.best.bound or abs(value) or 1e4
        if not 1e-3 <= scale < 1e13 or not abs(value) < 1e15:
            return f"{value:.6g}"
        decimals = max(0, 4 - math.floor(math.log10(scale)))
        return f"{rounding(value * 10**decimals) / 10**decimals:,.{decimals}f}"


def _share(share: float, proven: bool) -> str:
    if not math.isfinite(share):
        return "a loss"
    if proven and 0.999 < share < 1 - 1e-9:
        share = 0.999  # Rounding must not make a near miss look optimal.
    return f"{share:.1%}" if proven else f"at least {math.floor(share * 1000) / 10:.1f}%"


def _named(policies: Policies) -> dict[str, Policy]:
    if isinstance(policies, Mapping):
        return {str(name): policy for name, policy in policies.items()}
    if policies is None:
        policies = POLICIES
    named: dict[str, Policy] = {}
    for policy in [policies] if isinstance(policies, str) or callable(policies) else policies:
        name = name_of(policy)
        while named.get(name, policy) != policy:
            name += "'"
        named[name] = policy
    return named
