"""Feature ranking and searches over settings."""

from ecg_torch.search.genetic import genetic_search
from ecg_torch.search.ranking import rank_features

__all__ = ["genetic_search", "rank_features"]
