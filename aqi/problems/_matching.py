"""Online matching with vertex locking: Problem 2, Algorithm 1, and the proof of Theorem 1.

This follows Section III and Appendices A and B of the paper. As there, `a` is a left node and `b` is a right node.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from aqi.errors import InputError, real_number

Edge = tuple[Any, Any]
Matching = frozenset[Edge]

# Two values count as tied if they differ by less than this fraction of the largest value involved.
TIE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class MatchingProblem:
    """An instance of Problem 2: online maximum-weight matching with vertex locking.

    Left nodes arrive over time and reveal their edges. Right nodes are known from the start. When a right node
    locks, its edge becomes final, or it stays unmatched for good. Any hashable object can be a node.

    Parameters
    ----------
    arrival : mapping of node to float
        The time at which each left node a arrives.
    locking : mapping of node to float
        The time T_b at which each right node b locks.
    weight : mapping of (node, node) to float
        The weight w_ab of each edge (a, b).

    Attributes
    ----------
    arrival, locking, weight : mapping
        The arguments, as they were given.
    """

    arrival: Mapping[Any, float]
    locking: Mapping[Any, float]
    weight: Mapping[Edge, float]

    def __post_init__(self) -> None:
        for node, time in (*self.arrival.items(), *self.locking.items()):
            real_number(time, f"the time of node {node!r}")
        for (a, b), weight in self.weight.items():
            if a not in self.arrival or b not in self.locking:
                raise InputError(f"edge {(a, b)!r} must join a node of arrival to a node of locking")
            real_number(weight, f"the weight of edge {(a, b)!r}")

    @property
    def edges(self) -> list[Edge]:
        """The edges that a matching may use.

        Returns
        -------
        list of (node, node)
            The edges (a, b) of positive weight for which a arrives no later than b locks.
        """
        return [(a, b) for (a, b), weight in self.weight.items() if weight > 0 and self.arrival[a] <= self.locking[b]]

    def value(self, matching: Iterable[Edge]) -> float:
        """Compute the weight W of a matching.

        Parameters
        ----------
        matching : iterable of (node, node)
            The edges. They are not checked for shared nodes.

        Returns
        -------
        float
            The sum of their weights.
        """
        # Sorting makes the rounding independent of the order in which a set yields its edges.
        return float(sum(sorted(self.weight[edge] for edge in matching)))


def best_matching(
    problem: MatchingProblem, left: Collection[Any] | None = None, right: Collection[Any] | None = None
) -> Matching:
    """Find a maximum-weight matching, in cubic time.

    Over all the nodes, this is the offline optimum OPT of Theorem 1. The paper has no rule for ties. Among matchings
    of equal weight, this function prefers the right nodes that lock first.

    Parameters
    ----------
    problem : MatchingProblem
        The graph.
    left : collection of nodes, optional
        The left nodes that may be matched. The default is all of them.
    right : collection of nodes, optional
        The right nodes that may be matched. The default is all of them.

    Returns
    -------
    frozenset of (node, node)
        The edges of the matching.
    """
    left_nodes = [a for a in problem.arrival if left is None or a in left]
    right_nodes = [b for b in problem.locking if right is None or b in right]
    row_of = {a: row for row, a in enumerate(left_nodes)}
    column_of = {b: column for column, b in enumerate(right_nodes)}

    weights = np.zeros((len(left_nodes), len(right_nodes)))
    for a, b in problem.edges:
        if a in row_of and b in column_of:
            weights[row_of[a], column_of[b]] = problem.weight[a, b]
    is_edge = weights > 0

    locking_times = np.array([problem.locking[b] for b in right_nodes], float)
    locks_first = locking_times == locking_times.min(initial=np.inf)
    tie_break = TIE_TOLERANCE * weights.max(initial=0) * locks_first * is_edge

    # The solver matches every node of the smaller side, so some of its pairs are not edges.
    rows, columns = linear_sum_assignment(weights + tie_break, maximize=True)
    pairs = zip(rows, columns, strict=True)
    return frozenset((left_nodes[row], right_nodes[column]) for row, column in pairs if is_edge[row, column])


class Step(NamedTuple):
    """The state of Algorithm 1 after one event: a left node has arrived, or a right node has locked.

    Attributes
    ----------
    time : float
        The time of the event.
    is_arrival : bool
        True if a left node arrived, and False if a right node locked.
    node : node
        The node that arrived or locked.
    temp : frozenset of (node, node)
        TEMP, the maximum-weight matching between the unlocked nodes.
    perm : frozenset of (node, node)
        PERM, the edges that are final.
    left : frozenset of nodes
        The left nodes that have arrived and are not locked.
    right : frozenset of nodes
        The right nodes that are not locked.
    """

    time: float
    is_arrival: bool
    node: Any
    temp: Matching
    perm: Matching
    left: frozenset[Any]
    right: frozenset[Any]


def algorithm_1(problem: MatchingProblem) -> Matching:
    """Solve Problem 2 online with Algorithm 1.

    The algorithm keeps a maximum-weight matching TEMP between the unlocked nodes. When a right node locks, its edge
    moves from TEMP to PERM. By Theorem 1, the final PERM weighs at least half as much as `best_matching`.

    Parameters
    ----------
    problem : MatchingProblem
        The graph, with its arrival and locking times.

    Returns
    -------
    frozenset of (node, node)
        The final PERM.

    Examples
    --------
    >>> weight = {("a", "x"): 9, ("a", "y"): 10, ("b", "y"): 11}
    >>> problem = MatchingProblem(arrival={"a": 0, "b": 1}, locking={"x": 0, "y": 1}, weight=weight)
    >>> sorted(algorithm_1(problem)), problem.value(best_matching(problem))
    ([('b', 'y')], 20.0)
    """
    perm: Matching = frozenset()
    for step in algorithm_1_steps(problem):
        perm = step.perm
    return perm


def algorithm_1_steps(problem: MatchingProblem) -> Iterator[Step]:
    """Run Algorithm 1 one event at a time.

    At equal times, left nodes arrive before right nodes lock.

    Parameters
    ----------
    problem : MatchingProblem
        The graph, with its arrival and locking times.

    Yields
    ------
    Step
        The state after each arrival and each locking. It is a named tuple of the event's `time`, `is_arrival` and
        `node`, the matchings `temp` and `perm`, and the unlocked `left` and `right` nodes.
    """
    # Lines 1 and 2 of the paper's listing.
    perm: Matching = frozenset()
    temp: Matching = frozenset()
    unlocked_left: set[Any] = set()
    unlocked_right = set(problem.locking)

    previous_time = None
    for time, is_arrival, node in _events_in_order(problem):
        if is_arrival:
            # Lines 4 to 6: the new node is unlocked, and TEMP is computed again.
            unlocked_left.add(node)
            temp = best_matching(problem, unlocked_left, unlocked_right)
        else:
            if time != previous_time:
                # TEMP keeps its weight, but ties are now broken in favour of the nodes that lock at this time.
                temp = best_matching(problem, unlocked_left, unlocked_right)
            # Lines 7 to 10: the node's edge, if it has one, becomes final and locks its left node too.
            final_edges = {(a, b) for a, b in temp if b == node}
            temp = temp - final_edges
            perm = perm | final_edges
            unlocked_left -= {a for a, _ in final_edges}
            unlocked_right.remove(node)
        previous_time = time
        yield Step(time, is_arrival, node, temp, perm, frozenset(unlocked_left), frozenset(unlocked_right))


def _events_in_order(problem: MatchingProblem) -> list[tuple[float, bool, Any]]:
    """List the arrivals and lockings as (time, is_arrival, node), in order of time."""
    arrivals = [(time, True, a) for a, time in problem.arrival.items()]
    lockings = [(time, False, b) for b, time in problem.locking.items()]
    # The sort is stable, so arrivals stay ahead of the lockings of the same time.
    return sorted(arrivals + lockings, key=lambda event: event[0])


@dataclass(frozen=True)
class Ledger:
    """The quantities in the proof of Theorem 1 (Appendix A), for one run of Algorithm 1.

    Attributes
    ----------
    steps : list of Step
        The run, as `algorithm_1_steps` yields it.
    delta : dict of node to float
        Delta_a for each left node: the weight that its arrival added to TEMP.
    rho : dict of node to list of float
        rho_t(b) of equation (6) for each right node, after each of the `steps`. It is the weight that TEMP would
        lose without b, or nu_b once b is locked. Lemma 1 says that it never falls.
    nu : dict of node to float
        nu_b for each right node: the weight of its final edge, or 0 if it has none.
    slack : dict of (node, node) to float
        Delta_a + nu_b - w_ab for each edge. Inequality (9) says that it is never negative.
    """

    steps: list[Step]
    delta: dict[Any, float]
    rho: dict[Any, list[float]]
    nu: dict[Any, float]
    slack: dict[Edge, float]


def ledger(problem: MatchingProblem) -> Ledger:
    """Run Algorithm 1, and compute the quantities in the proof of Theorem 1.

    This solves one matching for each event and each right node, so the problem should be small.

    Parameters
    ----------
    problem : MatchingProblem
        The graph, with its arrival and locking times.

    Returns
    -------
    Ledger
        The steps of the run, with Delta_a, rho_t(b), nu_b and the slack of inequality (9).
    """
    steps = list(algorithm_1_steps(problem))

    nu = dict.fromkeys(problem.locking, 0.0)
    if steps:
        for a, b in steps[-1].perm:
            nu[b] = float(problem.weight[a, b])

    delta = {}
    weight_before = 0.0
    for step in steps:
        weight_after = problem.value(step.temp | step.perm)
        if step.is_arrival:
            delta[step.node] = weight_after - weight_before
        weight_before = weight_after

    def marginal_value(b: Any, step: Step) -> float:
        """Compute rho_t(b) by equation (6). PERM is in both of its matchings, and cancels."""
        if b not in step.right:
            return nu[b]
        without_b = best_matching(problem, step.left, step.right - {b})
        return problem.value(step.temp) - problem.value(without_b)

    rho = {}
    for b in problem.locking:
        rho[b] = [marginal_value(b, step) for step in steps]

    slack = {(a, b): delta[a] + nu[b] - problem.weight[a, b] for a, b in problem.edges}
    return Ledger(steps, delta, rho, nu, slack)


def split_matchings(with_a: Matching, with_b: Matching, a: Any) -> tuple[Matching, Matching]:
    """Rearrange the edges of two matchings, as the proof of Lemma 1 does (Appendix B).

    The two matchings exchange their edges along the alternating path that starts at `a`. No edge is lost, so the
    total weight stays the same, which leads to inequality (13).

    Parameters
    ----------
    with_a : frozenset of (node, node)
        A matching that may use the left node `a`, but does not use some right node b.
    with_b : frozenset of (node, node)
        A matching that may use b, but does not use `a`.
    a : node
        The left node.

    Returns
    -------
    both : frozenset of (node, node)
        A matching that may use both `a` and b.
    neither : frozenset of (node, node)
        A matching of the remaining edges, which uses neither `a` nor b.

    Examples
    --------
    >>> both, neither = split_matchings(frozenset({("a", "x")}), frozenset({("c", "b")}), "a")
    >>> sorted(both), sorted(neither)
    ([('a', 'x'), ('c', 'b')], [])
    """
    # The path goes to the right along the edges of `with_a`, and back to the left along those of `with_b`.
    right_partner = dict(with_a)
    left_partner = {right: left for left, right in with_b}
    path: set[Edge] = set()
    left = a
    while left in right_partner:
        right = right_partner.pop(left)
        path.add((left, right))
        if right not in left_partner:
            break
        left = left_partner[right]
        path.add((left, right))

    both = (with_a & path) | (with_b - path)
    neither = (with_b & path) | (with_a - path)
    return both, neither


def random_graph(seed: int, left: int = 5, right: int = 4) -> MatchingProblem:
    """Draw a small instance of Problem 2, on which to check Theorem 1.

    Each edge is present with probability 0.7, and has a whole weight from 1 to 30. Left nodes arrive at times 0 to 4,
    and right nodes lock at times 1 to 5.

    Parameters
    ----------
    seed : int
        The seed of the random numbers.
    left : int, default 5
        The number of left nodes, which are named "a0", "a1" and so on.
    right : int, default 4
        The number of right nodes, which are named "b0", "b1" and so on.

    Returns
    -------
    MatchingProblem
        The graph, with its arrival and locking times.
    """
    rng = np.random.default_rng(seed)
    arrival = random_times(rng, "a", left, earliest=0)
    locking = random_times(rng, "b", right, earliest=1)
    weight = {}
    for a in arrival:
        for b in locking:
            if rng.random() < 0.7:
                weight[a, b] = int(rng.integers(1, 31))
    return MatchingProblem(arrival, locking, weight)


def random_times(rng: np.random.Generator, prefix: str, count: int, earliest: int) -> dict[str, float]:
    """Draw `count` whole times from `earliest` to `earliest` + 4, and name them in rising order."""
    times = earliest + rng.integers(5, size=count)
    return {f"{prefix}{index}": time for index, time in enumerate(sorted(times.tolist()))}
