"""Several policies on one instance, each beside the optimum."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from statistics import fmean
from typing import TYPE_CHECKING, Any, TypeVar

from aqi._support.files import PathLike, write_csv
from aqi._support.progress import progress_bar
from aqi._support.threads import in_background
from aqi._yardsticks import NamedRuns
from aqi.errors import InputError, whole_number
from aqi.model import Instance, Schedule, full_utility, ratio, require_instance, units_of
from aqi.offline import Optimum, certify
from aqi.policies import POLICIES, Policy, is_policy, name_of, needs_separable, resolved, runs

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Comparison", "compare", "frontier", "outcome"]

Policies = Policy | Iterable[Policy] | Mapping[str, Policy] | None
_Result = TypeVar("_Result")
_Bound = TypeVar("_Bound")
# Where the best schedule is below this share of the bound, a loose bound could be read as a poor policy.
_NARROW = 0.95
_PARTS = ("value", "utility", "delay_cost", "energy")


def compare(
    instance: Instance, policies: Policies = None, *, progress: bool | None = None, seed: int = 0
) -> "pd.DataFrame":
    """One row for each policy: `value`, `utility`, `delay_cost`, `energy`, and `share` of the optimum.

    Where `proven` is false only `bound` is known, and the true share is at least `share`.
    `attrs["notes"]` says which policies were left out. `policies` are as in `run`; the default is all.
    One that draws from `view.rng` gets its means over seeds from `seed` on, and a column `seeds` counts them.

    >>> import aqi
    >>> compare(aqi.examples.get("three-packets"), ["greedy", "matching"])[["policy", "value", "share"]]
         policy  value     share
    0    greedy    4.0  0.019704
    1  matching  203.0  1.000000
    """
    return Comparison(instance, policies, progress=progress, seed=seed).to_frame()


def outcome(schedule: Schedule) -> dict[str, float]:
    """`quality`, the share of all utility that is delivered; `mean_age`, the delay of those sent; `energy` a packet."""
    instance, served = schedule.instance, schedule.finish >= 0
    whole = float((instance.weight * full_utility(instance)).sum())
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

    rows, named = [], named_policies(policies, POLICIES, name_of)
    for price in prices:
        dear = instance.with_energy_price(price)
        for name, policy in named.items():
            outcomes = [outcome(Schedule(instance, made.packet, made.slot)) for made in runs(dear, policy)]
            rows.append({"policy": name, "price": price, **pd.DataFrame(outcomes).mean()})
    return pd.DataFrame(rows)


class Comparison:
    """What `compare` computes: `schedules` by policy, the `best` offline result, and `notes`.

    The schedule of a randomised policy is that of its first seed, and its row holds the means.
    """

    def __init__(
        self, instance: Instance, policies: Policies = None, *, progress: bool | None = None, seed: int = 0
    ) -> None:
        require_instance(instance)
        self.instance = instance
        self.schedules: dict[str, Schedule] = {}
        self.notes: list[str] = []
        self._scores: dict[str, dict[str, float]] = {}
        self._seeds: dict[str, int] = {}
        named, seed = named_policies(policies, POLICIES, name_of), whole_number(seed, "seed")
        shared = NamedRuns(instance)
        found, best = run_beside_bound(
            named,
            lambda name, policy: self._try(name, policy, seed, shared),
            lambda: certify(instance, rival=shared.best),
            "the optimum",
            progress,
        )
        self.best = best
        for schedule in chain(*found.values()):
            if schedule.value > self.best.value:
                self.best = Optimum(schedule, schedule.value, max(best.bound, schedule.value), best.proven)

    def _try(self, name: str, policy: Policy, seed: int, shared: NamedRuns) -> list[Schedule]:
        """Score a policy. Returns its best schedule, unless it does not apply."""
        before = _lasting_state(policy)
        try:
            made = [shared.schedule(str(policy))] if policy in POLICIES else runs(self.instance, policy, seed)
        except InputError as error:
            if not needs_separable(policy):
                raise
            self.notes.append(f"Left out: {error}.")
            return []
        self.schedules[name] = made[0]
        self._scores[name] = {part: fmean(getattr(each, part) for each in made) for part in _PARTS}
        if len(made) > 1:
            self._seeds[name] = len(made)
            values = [each.value for each in made]
            self.notes.append(
                f"{name} draws random numbers, so its row is the mean over seeds {seed} to {seed + len(made) - 1}. "
                f"Its values run from {min(values):.5g} to {max(values):.5g}; schedules are of the first seed."
            )
        if slots := made[0].overruled:
            self.notes.append(f"The guard overruled {name} in {slots:,} slot{'s' * (slots > 1)}.")
        if _lasting_state(policy) != before:
            self.notes.append(
                f"{name} carries state from run to run, so its score depends on the runs before. "
                "Pass its class, or give it a reset() method."
            )
        return [max(made, key=lambda each: each.value)]

    def rows(self) -> list[dict[str, Any]]:
        best = self.best
        return [
            {"policy": name}
            | score
            # A loss is a larger share of a smaller optimum.
            | {"share": min(ratio(score["value"], best.bound), ratio(score["value"], best.value))}
            | {"proven": best.proven, "bound": best.bound}
            | ({"seeds": self._seeds.get(name, 1)} if self._seeds else {})
            for name, score in self._scores.items()
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(
            self.rows(), columns=["policy", *_PARTS, "share", "proven", "bound"] + ["seeds"] * bool(self._seeds)
        )
        frame.attrs["notes"] = list(self.notes)
        return frame

    def table(self) -> "pd.DataFrame":
        """The rows as text for people, and a last row for the best offline schedule."""
        import pandas as pd

        header, *rows = self._cells()
        return pd.DataFrame(rows, columns=header).set_index("policy").rename_axis(None)

    def summary(self) -> str:
        """One sentence on what is known of the optimum."""
        if self.best.bound == 0:
            return (
                "The optimum is 0, and is proven: no send pays for its delay and energy, so there are no shares. "
                "For a trace, raise --worth, or lower --energy-price or --delay-cost."
            )
        if self.best.proven:
            return f"The optimum is {self._number(self.best.value)}, and is proven."
        value, bound = self._number(self.best.value, math.floor), self._number(self.best.bound, math.ceil)
        return f"The optimum is not proven: it lies between {value} and {bound}."

    def by_source(self) -> "pd.DataFrame":
        """For each policy and source: `packets`, the share of sub-packets `delivered`, and two ages in slots.

        `mean_age` is the delay of the packets that were sent, so a starved source can look fresh by it.
        `age_of_information` is the mean age of the newest packet with a whole layer, from the source's first arrival
        to the end of the last arrival's slot. For both, a send arrives at the end of its slot.
        """
        import pandas as pd

        parts = {}
        for name, schedule in self.schedules.items():
            packets = schedule.by_packet().fillna({"source": "(none)"})
            groups = packets.groupby("source")
            delivered = groups["sent"].sum() / groups["size"].sum()
            columns = {"packets": groups.size(), "delivered": delivered, "mean_age": groups["age"].mean()}
            parts[name] = pd.DataFrame(columns | {"age_of_information": _age_of_information(packets)})
        return pd.concat(parts, names=["policy"]).reset_index()

    def delivery(self) -> "pd.DataFrame":
        """For each policy and source, in the recording's units: what a viewer would get.

        `lost` packets have no whole layer. `quality` is the mean utility without weights, where those count as 0,
        and `offered` is the most that it could be. `lateness` is the mean time from the start of the arrival slot
        to the end of the last whole layer's. `attrs["units"]` names the units of quality and lateness.
        """
        import pandas as pd

        units, parts = units_of(self.instance), {}
        for name, schedule in self.schedules.items():
            packets = schedule.by_packet().fillna({"source": "(none)"})
            columns = {
                "lost": packets["age"].isna(),
                "quality": packets["utility"] / self.instance.weight,
                "offered": full_utility(self.instance),
                "lateness": packets["age"] * (1000 * units.slot if units else 1),
            }
            groups = pd.DataFrame(columns).groupby(packets["source"])
            parts[name] = groups.mean().assign(packets=groups.size(), lost=groups["lost"].sum())[["packets", *columns]]
        frame = pd.concat(parts, names=["policy"]).reset_index()
        frame.attrs["units"] = {
            "quality": (units and units.quality) or "utility",
            "lateness": "ms" if units else "slots",
        }
        return frame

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
            label = row["policy"] + (f" (mean of {row['seeds']} seeds)" if row.get("seeds", 1) > 1 else "")
            cells.append([label, *numbers, _share(row["share"], row["value"], best)])
        return cells if best.bound else [row[:-1] for row in cells]

    def _number(self, value: float, rounding: Any = round) -> str:
        """All numbers get the decimals that show the optimum to five digits."""
        scale = self.best.bound or abs(value) or 1e4
        if not 1e-3 <= scale < 1e13 or not abs(value) < 1e15:
            return f"{value:.6g}"
        decimals = max(0, 4 - math.floor(math.log10(scale)))
        return f"{rounding(value * 10**decimals) / 10**decimals:,.{decimals}f}"


def _age_of_information(packets: "pd.DataFrame") -> "pd.Series":
    source, end = packets["source"], packets["arrival"].max() + 1
    made = (packets["arrival"] - packets.groupby("source")["arrival"].transform("min")).astype(float)
    left = (end - packets["arrival"] - packets["age"]).dropna().clip(lower=0).sort_values(ascending=False)
    held = made[left.index].groupby(source).cummax()
    saved = (held - held.groupby(source).shift(fill_value=0)) * left
    span = end - packets.groupby("source")["arrival"].min()
    return span / 2 - saved.groupby(source).sum().reindex(span.index, fill_value=0) / span


def _lasting_state(policy: Policy) -> bytes | None:
    """What an object would take into its next run, as far as that can be seen."""
    adviser, _ = resolved(policy)
    if not isinstance(adviser, str | type) and not hasattr(adviser, "reset"):
        with suppress(Exception):
            return pickle.dumps(vars(getattr(adviser, "__self__", adviser)))
    return None


def _share(share: float, value: float, best: Optimum) -> str:
    if not math.isfinite(share):
        return "a loss"
    if best.proven and 0.999 < share < 1 - 1e-9:
        share = 0.999  # Rounding must not make a near miss look optimal.
    if best.proven:
        return f"{share:.1%}"
    least = f"{math.floor(share * 1000) / 10:.1f}%"
    if best.value >= _NARROW * best.bound:
        return f"at least {least}"
    return f"{least} to {math.ceil(max(ratio(value, best.value), ratio(value, best.bound)) * 1000) / 10:.1f}%"


def named_policies(
    policies: Policies, default: Iterable[Policy], name_of: Callable[[Policy], str]
) -> dict[str, Policy]:
    """Return the policies by name. For use within the package.

    A mapping keeps its own names, and None stands for `default`. Any other policy is named by `name_of`.
    Different policies that have the same name, such as two lambdas, are told apart by added primes.
    """
    if isinstance(policies, Mapping):
        return {str(name): policy for name, policy in policies.items()}
    listed: Any = default if policies is None else policies
    if is_policy(listed):
        listed = [listed]
    named: dict[str, Policy] = {}
    for policy in listed:
        name = name_of(policy)
        while name in named and named[name] != policy:
            name += "'"
        named[name] = policy
    return named


def run_beside_bound(
    policies: Mapping[str, Policy],
    run_policy: Callable[[str, Policy], _Result],
    compute_bound: Callable[[], _Bound],
    bound_label: str,
    progress: bool | None,
) -> tuple[dict[str, _Result], _Bound]:
    """Return `run_policy(name, policy)` by name, and `compute_bound()`. For use within the package.

    The policies, which may be a user's code, run on the caller's thread while the bound is computed on another.
    The progress bar shows the name of the running policy, and then `bound_label`.
    """
    results = {}
    with in_background(compute_bound) as bound, progress_bar("Comparing", len(policies) + 1, progress) as bar:
        for name, policy in policies.items():
            bar.set_postfix_str(name)
            results[name] = run_policy(name, policy)
            bar.update()
        bar.set_postfix_str(bound_label)
        return results, bound.result()
