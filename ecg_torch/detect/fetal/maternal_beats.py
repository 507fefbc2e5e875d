"""Find the mother's beats in abdominal leads."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.fetal.cleaning import usual_peak
from ecg_torch.detect.fetal.templates import (
    average_beat,
    band_pass,
    centre_beats,
    correlate,
    loaded_inverse,
    usual_value,
)
from ecg_torch.detect.fetal.tracking import RhythmPrior, track_beats
from ecg_torch.dsp.moving import moving_average, moving_max, moving_median
from ecg_torch.dsp.windows import extract_windows

_RHYTHM = RhythmPrior(shortest=0.32, longest=2.0, cell=0.04, stiffness=0.12, jitter=0.05)
_BAND_HZ = (5.0, 20.0)  # most of the mother's QRS, and little of the narrower fetal one
_REACH_S = 0.08
_PEAK_BLOCK_S = 0.5
_MIN_SIZE = 0.4  # of the usual peak


def find_maternal_beats(x: Tensor, fs: float) -> Tensor:
    """Track the energy of all `(leads, time)`, then twice the match with the average beat."""
    band = band_pass(x, fs, _BAND_HZ)
    reach = round(_REACH_S * fs)
    beats = _track(_energy(band, fs, reach), fs)
    for _ in range(2):
        if len(beats) < 3:
            return beats[:0]
        beats = _track(_match(band, centre_beats(band, beats, reach), reach), fs)
    return centre_beats(x, beats, reach) if len(beats) >= 3 else beats[:0]


def _energy(band: Tensor, fs: float, width: int) -> Tensor:
    """About 1 at a beat. Leads count by how far their peaks stand above their background."""
    envelope = moving_average(band.square(), width).clamp(min=0).sqrt()
    envelope = (envelope / usual_peak(envelope, fs)).nan_to_num(0).clamp(max=1.2)
    weights = usual_value(envelope)[:, 0].clamp(min=0.05) ** -2 * envelope.any(dim=1)
    return (weights @ envelope / (weights @ (band != 0).to(band))).nan_to_num(0, posinf=0)


def _match(band: Tensor, beats: Tensor, reach: int) -> Tensor:
    """The least-squares size of the average beat at each sample."""
    template = average_beat(band, beats, reach)
    errors = (extract_windows(band, beats, reach, reach + 1) - template[:, None]).flatten(1)
    weights = loaded_inverse(errors @ errors.T / errors.shape[1], 0.3) @ template
    shares = (weights * template).sum(dim=1)
    present = (shares @ (band != 0).to(band)).clamp(min=0.05 * shares.sum())
    return (correlate(band, weights) / present).nan_to_num(0)


def _track(size: Tensor, fs: float) -> Tensor:
    size = (size / _local_peak(size, fs)).nan_to_num(0)
    evidence = torch.minimum(size, 1 + 0.05 * (size - 1).tanh()) - _MIN_SIZE
    beats, _ = track_beats(evidence, fs, _RHYTHM)
    return beats[evidence[beats] > -0.1]


def _local_peak(size: Tensor, fs: float) -> Tensor:
    """The height of the beats nearby, which follows a step in gain but not a single artefact."""
    block = round(_PEAK_BLOCK_S * fs)
    peaks = pad(size, (0, -len(size) % block)).view(-1, block).amax(dim=1)
    floor = 0.05 * usual_peak(size[None], fs)[0]
    local = moving_median(pad(moving_max(peaks, 3)[None], (6, 6), "reflect")[0], 13)[6:-6]
    return local.maximum(floor).repeat_interleave(block)[: len(size)]
