"""Scores, as torchmetrics."""

from ecg_torch.metrics.classification import ClassScores
from ecg_torch.metrics.episodes import EpisodeScores
from ecg_torch.metrics.fetal import FetalScores
from ecg_torch.metrics.matching import BeatMatch

__all__ = ["BeatMatch", "ClassScores", "EpisodeScores", "FetalScores"]
