"""The paper's Problems 2 to 4 and its two algorithms, in the abstract. Nothing here knows of packets."""

from aqi.problems._allocation import (
    AllocationProblem,
    algorithm_2,
    algorithm_2_steps,
    best_allocation,
    without_locking,
)
from aqi.problems._matching import MatchingProblem, algorithm_1, algorithm_1_steps, best_matching
from aqi.problems._proof import Ledger, ledger, split_matchings
from aqi.problems._properties import Witness, monotonicity_witness, submodularity_witness
from aqi.problems._random import random_coverage, random_graph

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
