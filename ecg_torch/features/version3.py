"""`BuiltinFeatures` as checkpoints of format version 3 hold it."""

import torch

from ecg_torch.detect.rhythm.version3 import version_3_ensemble
from ecg_torch.features.builtin import BuiltinFeatures
from ecg_torch.learn.ensemble import Ensemble


class Version3Features(BuiltinFeatures):
    """Its networks are untrained until a checkpoint's weights are loaded."""

    def _ensemble(self) -> Ensemble:
        with torch.random.fork_rng(devices=[]):
            return version_3_ensemble(1)
