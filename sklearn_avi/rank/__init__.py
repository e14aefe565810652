"""Watch one treated unit: rank martingales, the placebo race and the permutation test."""

from sklearn_avi.rank.martingale import RankMartingale
from sklearn_avi.rank.permutation import PermutationTest
from sklearn_avi.rank.race import PlaceboRace

__all__ = ["PermutationTest", "PlaceboRace", "RankMartingale"]
