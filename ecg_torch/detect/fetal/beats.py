"""Find the fetal beats in what is left of the leads once the mother's ECG is cancelled."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.fetal.matcher import FetalMatcher, level_gain
from ecg_torch.detect.fetal.templates import band_pass, place_beats, usual_value
from ecg_torch.detect.fetal.tracking import RhythmPrior, track_beats
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.learn.fastica import FastICA

_RHYTHM = RhythmPrior(shortest=0.26, longest=1.0, cell=0.02, stiffness=2.5, jitter=0.008)
_FIRST_RHYTHM = _RHYTHM._replace(shortest=0.3, longest=0.7, stiffness=1.0)
_BAND_HZ = (12.0, 100.0)
_QRS_S = 0.02
_MATERNAL_REACH_S = 0.08
_CANDIDATES = 4
_PASSES = 2
_BREAK_EVEN = 0.4  # of the usual beat; below a half, or skipping weak beats would pay
_MAX_EVIDENCE = 16.0  # so that no single artefact outweighs the rhythm


class FetalTrack(NamedTuple):
    """Beat samples, their `offsets` in fractions of a sample, and their `strengths` over noise."""

    beats: Tensor
    offsets: Tensor
    strengths: Tensor


def find_fetal_beats(residual: Tensor, fs: float, maternal: Tensor, ica: FastICA) -> FetalTrack:
    """Track every lead and independent component, and refine the best tracks on all leads.

    The choice comes after detection, by evidence and regularity. There is always a track, also
    in noise: `fetal_quality` says what to believe.
    """
    band = band_pass(residual, fs, _BAND_HZ)
    band = band * _maternal_discount(band, fs, maternal)
    level = level_gain(band, fs)
    sources = level_gain(torch.cat([ica(level).sources, level]), fs)
    peaks = 2 * (moving_average(sources.square(), round(_QRS_S * fs)).clamp(min=0).sqrt() - 1)
    tracks = [track_beats(evidence, fs, _FIRST_RHYTHM) for evidence in peaks]
    tracks.sort(key=lambda track: -track[1])
    matcher = FetalMatcher(band, fs)
    refined = [_follow(matcher.match(beats), beats, fs) for beats, _ in tracks[:_CANDIDATES]]
    beats, _ = max(refined, key=lambda track: track[1])
    for _ in range(_PASSES):
        likeness = matcher.match(beats)
        beats, _ = _follow(likeness, beats, fs)
    return FetalTrack(beats, _peak_offsets(likeness, beats), matcher.strengths(beats))


def _follow(likeness: Tensor, beats: Tensor, fs: float) -> tuple[Tensor, float]:
    """Track the log-likelihood ratio of a beat as strong as those found so far."""
    reach = round(_QRS_S * fs)
    expected = usual_value(extract_windows(likeness, beats, reach, reach + 1).amax(dim=1))
    size = (likeness / expected.clamp(min=1)).clamp(min=0)
    size = torch.minimum(size, 1 + 0.2 * (size - 1))
    evidence = expected.square().clamp(max=_MAX_EVIDENCE) * (size - _BREAK_EVEN)
    return track_beats(evidence.where(likeness != 0, 0), fs, _RHYTHM)


def _maternal_discount(band: Tensor, fs: float, maternal: Tensor) -> Tensor:
    """Gains that bring the remains of the mother's QRS down to the level of the background."""
    reach = round(_MATERNAL_REACH_S * fs)
    power = moving_average(band.square(), round(_QRS_S * fs))
    around = extract_windows(power, maternal, reach, reach + 1).median(dim=1, keepdim=True).values
    excess = (around / usual_value(power)[..., None] - 1).nan_to_num(0).clamp(min=0)
    placed = place_beats(excess.expand(-1, len(maternal), -1), maternal, reach, band.shape[1])
    return (1 + placed).rsqrt()


def _peak_offsets(likeness: Tensor, beats: Tensor) -> Tensor:
    before, peak, after = extract_windows(likeness, beats, 1, 2).T
    return (0.5 * (before - after) / (before - 2 * peak + after)).nan_to_num(0).clamp(-0.5, 0.5)
