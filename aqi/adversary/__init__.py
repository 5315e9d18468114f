"""Attacking a policy: a search for its worst small instance, and a game that no policy wins."""

from aqi.adversary._game import Game, play
from aqi.adversary._search import WorstCase, worst_case

__all__ = ["Game", "WorstCase", "play", "worst_case"]
