"""The paper's Problems 2 to 4 and its two algorithms, stated without reference to packets.

=================================================  ==========================================================
In the paper                                       Here
=================================================  ==========================================================
Problem 2, online matching with vertex locking     `MatchingProblem`, `best_matching`, `random_graph`
Algorithm 1 and Theorem 1                          `algorithm_1`, `algorithm_1_steps`
Appendix A, equations (6) to (9)                   `ledger`, `Ledger`
Appendix B, the proof of Lemma 1                   `split_matchings`
Problem 3, online allocation with locking          `AllocationProblem`, `best_allocation`, `random_coverage`
Algorithm 2 and Theorem 2                          `algorithm_2`, `algorithm_2_steps`
Problem 4, and Lemmas 2 and 3 of Appendix C        `without_locking`
Definition 1, monotone and submodular functions    `monotonicity_witness`, `submodularity_witness`, `Witness`
=================================================  ==========================================================

`aqi.reductions` states AQI (Problem 1) as these problems. The code here is written to be read, and suits small
problems. `aqi.run` has fast versions of both algorithms.
"""

from aqi.problems._allocation import (
    AllocationProblem,
    Witness,
    algorithm_2,
    algorithm_2_steps,
    best_allocation,
    monotonicity_witness,
    random_coverage,
    submodularity_witness,
    without_locking,
)
from aqi.problems._matching import (
    Ledger,
    MatchingProblem,
    algorithm_1,
    algorithm_1_steps,
    best_matching,
    ledger,
    random_graph,
    split_matchings,
)

__all__ = [
    "AllocationProblem",
    "Ledger",
    "MatchingProblem",
    "Witness",
    "algorithm_1",
    "algorithm_1_steps",
    "algorithm_2",
    "algorithm_2_steps",
    "best_allocation",
    "best_matching",
    "ledger",
    "monotonicity_witness",
    "random_coverage",
    "random_graph",
    "split_matchings",
    "submodularity_witness",
    "without_locking",
]
