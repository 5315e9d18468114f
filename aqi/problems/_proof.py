"""The quantities in the proof of Theorem 1, computed on a run of Algorithm 1."""

from dataclasses import dataclass
from typing import Any

from aqi.problems._matching import Edge, Matching, MatchingProblem, Step, algorithm_1_steps, best_matching


@dataclass(frozen=True)
class Ledger:
    """`delta[a]` is what a's arrival added. `rho[b]` is b's marginal worth after each of the `steps`.

    `nu[b]` is the weight of b's final edge, and `slack[a, b]` is delta[a] + nu[b] less the edge's weight,
    which inequality (9) says is never negative.
    """

    steps: list[Step]
    delta: dict[Any, float]
    rho: dict[Any, list[float]]
    nu: dict[Any, float]
    slack: dict[Edge, float]


def ledger(problem: MatchingProblem) -> Ledger:
    """It solves one matching for each event and right node, so keep the problem small."""
    steps = list(algorithm_1_steps(problem))
    nu = dict.fromkeys(problem.locking, 0.0)
    nu |= {b: float(problem.weight[a, b]) for step in steps[-1:] for a, b in step.perm}
    totals = [0.0, *(problem.value(step.temp | step.perm) for step in steps)]
    delta = {step.node: totals[i + 1] - totals[i] for i, step in enumerate(steps) if step.is_arrival}

    def worth(b: Any, step: Step) -> float:
        if b not in step.right:
            return nu[b]
        return problem.value(step.temp) - problem.value(best_matching(problem, step.left, step.right - {b}))

    rho = {b: [worth(b, step) for step in steps] for b in problem.locking}
    slack = {(a, b): delta[a] + nu[b] - problem.weight[a, b] for a, b in problem.edges}
    return Ledger(steps, delta, rho, nu, slack)


def split_matchings(with_a: Matching, with_b: Matching, a: Any) -> tuple[Matching, Matching]:
    """Appendix B's step. `with_a` lacks some right node b, and `with_b` lacks the left node `a`.

    Returns the same edges as two other matchings, the second of which touches neither a nor b.

    >>> both, neither = split_matchings(frozenset({("a", "x")}), frozenset({("c", "b")}), "a")
    >>> sorted(both), sorted(neither)
    ([('a', 'x'), ('c', 'b')], [])
    """
    forth, back = dict(with_a), {right: left for left, right in with_b}
    path: set[Edge] = set()
    while a in forth:
        right = forth.pop(a)
        path.add((a, right))
        if right not in back:
            break
        a = back[right]
        path.add((a, right))
    return (with_a & path) | (with_b - path), (with_b & path) | (with_a - path)
