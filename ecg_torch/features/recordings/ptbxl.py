"""The last layer of the networks that were fitted to PTB-XL."""

import torch
from torch import Tensor

from ecg_torch.detect.statements.network import RATE, StatementEnsemble, in_twelve_leads
from ecg_torch.dsp.resample import resample
from ecg_torch.features.recordings.batch import RecordingExtractor, Recordings
from ecg_torch.shipped import load_shipped


class PtbxlFeatures(RecordingExtractor):
    """The last layer of the two networks behind `classify`, 320 features of each, and the mean of
    their 84 outputs. They read those of the twelve standard leads that are there, and stay frozen.
    """

    def __init__(self) -> None:
        super().__init__()
        self.networks = load_shipped("ptbxl", StatementEnsemble).members.eval()

    def train(self, mode: bool = True) -> "PtbxlFeatures":
        """Keep the networks' statistics as they were shipped.

        Args:
            mode: Whether the module that holds this one is being trained.

        Returns:
            This module.
        """
        super().train(mode).networks.eval()
        return self

    def forward(self, recordings: Recordings) -> Tensor:
        signals = resample(recordings.signals, recordings.fs, RATE)
        inputs = in_twelve_leads(signals, recordings.leads)
        layers = [network.last_layer(*inputs) for network in self.networks]
        log_odds = [network.head(own) for network, own in zip(self.networks, layers, strict=True)]
        return torch.cat([*layers, torch.stack(log_odds).mean(dim=0)], dim=1)
