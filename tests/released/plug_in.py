"""A user's extractor, as a stored checkpoint holds it. Never rename it."""

import torch

from ecg_torch.features import CNNFeatures


class Wrapped(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.ours, self.scale = CNNFeatures(channels=2, features=2), 1.0

    def fit(self, beats, labels):
        self.scale = float(beats.rr_before.mean())

    def forward(self, beats):
        return self.ours(beats) * self.scale
