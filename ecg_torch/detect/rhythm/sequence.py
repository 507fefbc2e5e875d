"""The network that labels a sequence of beats, from any number of leads."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, normalize, pad

from ecg_torch.detect.rhythm.beat_timing import N_TIMING, describe_timing
from ecg_torch.detect.rhythm.beat_views import N_DESCRIPTORS, N_VIEWS, describe_shapes
from ecg_torch.detect.rhythm.beat_windows import QRS, WINDOW
from ecg_torch.detect.rhythm.intervals import IntervalNetwork
from ecg_torch.dsp.ragged import is_filled
from ecg_torch.learn.calibration import Calibration
from ecg_torch.learn.dilated import FrameConv
from ecg_torch.learn.ensemble import Ensemble
from ecg_torch.learn.thresholds import Thresholds

CLASSES = ("N", "S", "V", "F", "Q")
ARTEFACT, IN_AF = len(CLASSES), len(CLASSES) + 1  # the outputs that follow those of the classes
MEMBERS = 4
_PATCH, _STEP = 12, 6  # samples that the first layer reads at once, and between two such reads
_PATCHES = (WINDOW - _PATCH) // _STEP + 1
_PATCH_WIDTH, _PAIR_WIDTH, _WIDTH = 24, 32, 64  # channels
_BEFORE_PEERS, _AFTER_PEERS = (1, 1, 2, 4), (8, 2, 1)  # dilations of the layers along the beats
_PEER_REACH, _PEER_SHARPNESS = 24, 15  # beats on each side; as in `beat_views`
_NO_TRUST = -1e4  # in a lead that is absent


class BeatSequence(NamedTuple):
    """What the network reads of one recording. A batch has one more dimension in front.

    `views` and `descriptors` are those of `describe_shapes`, as `(leads, beats, ...)`.
    `present`, `(leads, beats)`, is false where a lead has a gap, and in all leads for padding.
    """

    views: Tensor
    descriptors: Tensor
    present: Tensor
    timing: Tensor


def describe_beats(
    windows: Tensor,
    intervals: Tensor,
    interval_network: IntervalNetwork,
    present: Tensor | None = None,
    counts: Tensor | None = None,
) -> BeatSequence:
    """A batch for the network, from `(series, leads, beats, WINDOW)` windows and the `(series,
    beats)` seconds before them. Beyond the `counts` of a series, its intervals are NaN."""
    if present is None:
        present = torch.ones_like(windows[..., 0], dtype=torch.bool)
    interval_logits = interval_network(intervals, counts)
    if counts is None:
        counts = torch.full((len(windows),), windows.shape[2], device=windows.device)
    timing = describe_timing(intervals, interval_logits, counts)
    views, descriptors = describe_shapes(windows, timing, present, counts)
    present = present | ~present.any(dim=1, keepdim=True)
    is_beat = is_filled(counts, windows.shape[2])[:, None]
    return BeatSequence(views, descriptors, present & is_beat, timing.values)


class Dense(FrameConv):
    """A linear layer on the last dimension, whose weight Muon steps."""

    def forward(self, x: Tensor) -> Tensor:
        return linear(x, self.weight, self.bias)

    def along(self, x: Tensor, taps: int, step: int) -> Tensor:
        """The same on each `taps` of `(1, channels, rows, time)`, without copying those windows."""
        kernel = self.weight.unflatten(1, (1, taps, -1)).permute(0, 3, 1, 2)
        return conv2d(x, kernel, self.bias, stride=(1, step))


class SequenceNetwork(nn.Module):
    """Maps a batch of `BeatSequence` to `(batch, beats, 7)` logits: one for each of `CLASSES`, one
    for a detection that is no beat, and the log-odds of atrial fibrillation.

    Each lead's beat is read alone, and says how far each of its findings should be trusted.
    """

    def __init__(self) -> None:
        super().__init__()
        self.patches = Dense(N_VIEWS * _PATCH, _PATCH_WIDTH)
        self.triples = Dense(3 * _PATCH_WIDTH, _PAIR_WIDTH, gain=1.4)
        self.shape = Dense(_PATCHES // 2 * _PAIR_WIDTH, _WIDTH)
        self.facts = Dense(N_DESCRIPTORS + N_TIMING, _WIDTH)
        self.mixing = nn.ModuleList(Dense(_WIDTH, _WIDTH) for _ in range(2))
        self.trust = Dense(_WIDTH, _WIDTH, gain=0.3)
        self.timing = Dense(N_TIMING, _WIDTH, gain=0.5)
        self.along = nn.ModuleList(
            FrameConv(_WIDTH, _WIDTH, 3, step, gain=0.6) for step in _BEFORE_PEERS + _AFTER_PEERS
        )
        self.peers = Dense(2 * _WIDTH, _WIDTH, gain=0.6)
        self.head = nn.Linear(_WIDTH, IN_AF + 1, device="cpu")

    def forward(self, beats: BeatSequence, weights: Tensor | None = None) -> Tensor:
        """Networks that read the same beats can share their `peer_weights`."""
        return self.head(self.embed(beats, weights))

    def embed(self, beats: BeatSequence, weights: Tensor | None = None) -> Tensor:
        """The `(batch, beats, 64)` last layer, which the logits are a linear function of."""
        weights = peer_weights(beats) if weights is None else weights
        x = self._pool_leads(beats) + self.timing(beats.timing)
        is_beat = beats.present.any(dim=1)[..., None].to(x)
        x = x * is_beat
        for depth, layer in enumerate(self.along):
            if depth == len(_BEFORE_PEERS):
                means = (weights @ _blocks(x.relu()).mT).view(len(x), -1, 2 * _WIDTH)
                x = (x + self.peers(means[:, : x.shape[1]])) * is_beat
            step = layer(x.relu()[:, None].permute(0, 3, 1, 2))[:, :, 0].transpose(1, 2)
            x = (x + step).mul_(is_beat)
        return x.relu()

    def _pool_leads(self, beats: BeatSequence) -> Tensor:
        x = beats.views.flatten(0, 2).mT.contiguous()[None].permute(0, 3, 1, 2)
        x = self.triples.along(self.patches.along(x, _PATCH, _STEP).relu_(), 3, 2).relu_()
        x = self.shape(x.permute(0, 2, 3, 1).reshape(*beats.present.shape, -1))
        timing = beats.timing[:, None].expand(-1, x.shape[1], -1, -1)
        x = x + self.facts(torch.cat([beats.descriptors, timing], dim=-1))
        for layer in self.mixing:
            x = x + layer(x.relu())
        if x.shape[1] == 1:
            return x[:, 0]
        trust = self.trust(x.relu()).masked_fill(~beats.present[..., None], _NO_TRUST)
        return (trust.softmax(dim=1) * x).sum(dim=1)


def sequence_ensemble(members: int = MEMBERS) -> Ensemble:
    """Networks that each left out another fold of patients, and the calibration on those folds."""
    thresholds = Thresholds(
        artefact=0.5,  # the chance over which a detection is removed,
        longest_left=1.4,  # unless that would leave more than so many usual intervals
        af_switch=4.0,  # as in `beats_in_af`
        spike_odds=3000.0,  # for Q, after a pacing spike; a plainly normal beat stays N
    )
    networks = (SequenceNetwork() for _ in range(members))
    return Ensemble(networks, thresholds, Calibration(ARTEFACT + 1))


def peer_weights(beats: BeatSequence) -> Tensor:
    """For each block of beats, the weights of two means: over the beats nearby that have the same
    QRS, and over all those nearby."""
    reach = _PEER_REACH
    qrs = beats.views[..., 0, QRS] * beats.present[..., None]
    qrs = normalize((qrs - qrs.mean(dim=-1, keepdim=True)).transpose(1, 2).flatten(2), dim=2)
    keys, position = _blocks(qrs), torch.arange(3 * reach, device=qrs.device)
    near = (position - position[reach:-reach, None]).abs() <= reach
    near = (near & _blocks(beats.present.any(dim=1)[..., None])).to(qrs.dtype)
    alike = (_PEER_SHARPNESS * (keys[..., reach:-reach].mT @ keys - 1)).exp() * near
    return normalize(torch.stack([alike, near], dim=3), p=1, dim=4, eps=1e-6).flatten(2, 3)


def _blocks(rows: Tensor) -> Tensor:
    reach = _PEER_REACH
    # An export would take a single block for a special case, so it gets a spare one.
    count = (rows.shape[1] + reach - 1) // reach + torch.compiler.is_exporting()
    return pad(rows, (0, 0, reach, (count + 1) * reach - rows.shape[1])).unfold(1, 3 * reach, reach)
