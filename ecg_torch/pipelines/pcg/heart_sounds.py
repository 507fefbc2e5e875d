"""From a phonocardiogram to its four states, its heart rate and a verdict on murmurs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from ecg_torch.detect.pcg.bands import BAND_RATE, log_band_power
from ecg_torch.detect.pcg.peaks import segment_by_peaks
from ecg_torch.detect.pcg.quality import (
    FEWEST_CYCLES,
    audible_cycles,
    repetition,
    whole_cycles,
)
from ecg_torch.detect.pcg.segmentation import segment_by_durations
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.lms import line_enhancer
from ecg_torch.dsp.resample import resample, resampling_ratio
from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.features.pcg.contrast import phase_contrasts
from ecg_torch.features.pcg.energy import wavelet_energies
from ecg_torch.learn.mlp import MLP
from ecg_torch.learn.scaler import Standardizer
from ecg_torch.recording import Recording

CLASSES = ("normal", "systolic_murmur", "diastolic_murmur")
UNUSABLE = "unusable"
SOUND_RATE = 4000  # Hz
_SHORTEST, _LONGEST = 3, 3600  # s
_BLOCK = 60  # s read at a time


@dataclass(frozen=True)
class HeartSounds:
    """States and a verdict. Times are in seconds; stretches without heart sounds have no rows.

    `label` is one of `CLASSES`, `unusable` (`problem` then says why), or None without a model.
    """

    spans: Tensor  # (n, 2): start and end of each state
    states: Tensor  # (n,): 0 S1, 1 systole, 2 S2, 3 diastole
    cycles: Tensor  # (cycles, 5): the start of each state, then the end of diastole
    signal: Tensor  # as analysed: at SOUND_RATE, with unit peak
    features: Tensor  # (cycles, features)
    probabilities: Tensor | None = None  # (cycles, CLASSES)
    label: str | None = None
    problem: str | None = None

    @property
    def heart_rate(self) -> float | None:
        """Beats a minute, over the cycles within 30% of the median length."""
        if not len(self.cycles):
            return None
        lengths = self.cycles[:, 4] - self.cycles[:, 0]
        return 60 / float(lengths[(lengths / lengths.median() - 1).abs() < 0.3].mean())


class HeartSoundPipeline(nn.Module):
    """Segments heart sounds as built, and classifies them too once it is trained.

    `lms_taps` above 0 switches the line enhancer on. docs/heart-sounds.md explains the rest.
    """

    classes = CLASSES

    def __init__(
        self,
        *,
        lms_taps: int = 0,
        segmenter: Literal["durations", "peaks"] = "durations",
        features: Literal["contrast", "wavelet_energy"] = "contrast",
        hidden: Sequence[int] = (16,),
        activation: Literal["tanh", "sigmoid", "relu"] = "tanh",
    ) -> None:
        super().__init__()
        check_choice("segmenter", segmenter, ("durations", "peaks"))
        check_choice("features", features, ("contrast", "wavelet_energy"))
        self.lms_taps = lms_taps
        self.segmenter = segmenter
        self.features = features
        self.scaler = Standardizer()
        self.mlp = MLP(hidden, activation=activation)

    @property
    def is_fitted(self) -> bool:
        return self.scaler.mean.numel() > 0

    def forward(self, signal: Any, fs: float | None = None) -> HeartSounds:
        """Analyse a `Recording`, or samples at `fs` hertz, on the device the module is on."""
        recording = signal if isinstance(signal, Recording) else _as_recording(signal, fs)
        x = prepare_sound(recording, self.scaler.mean)
        sounds = self._segment(x)
        if sounds.problem or not self.is_fitted:
            return sounds
        probabilities = self.classify(sounds.features)
        return replace(sounds, probabilities=probabilities, label=verdict(probabilities))

    def classify(self, features: Tensor) -> Tensor:
        """Each cycle's probabilities of `CLASSES`."""
        return self.mlp(self.scaler(features)).softmax(-1)

    def _segment(self, x: Tensor) -> HeartSounds:
        if len(x) < _SHORTEST * SOUND_RATE:
            return _unusable(x, f"The recording is shorter than {_SHORTEST} s.")
        if not x.any():
            return _unusable(x, "The recording is silent.")
        filtered = line_enhancer(x, taps=self.lms_taps) if self.lms_taps else x
        log_power = log_band_power(filtered, SOUND_RATE)
        if self.segmenter == "peaks":
            boundaries, states = segment_by_peaks(filtered, SOUND_RATE, log_power)
        else:
            boundaries, states = segment_by_durations(log_power)
        cycles = whole_cycles(boundaries, states)
        if len(cycles) < FEWEST_CYCLES:
            return _unusable(x, f"The recording has fewer than {FEWEST_CYCLES} whole cycles.")
        audible = audible_cycles(log_power, cycles)
        kept = cycles[audible]
        if len(kept) < FEWEST_CYCLES or repetition(log_power, kept) <= 0:
            return _unusable(x, "No repeating heart sounds stand out from the noise.")
        spans = torch.stack([boundaries[:-1], boundaries[1:]], 1)
        owner = torch.searchsorted(cycles[:, 0].contiguous(), boundaries[:-1], right=True) - 1
        rows = audible[owner.clamp(min=0)]
        if self.features == "contrast":
            features = phase_contrasts(log_power, kept)
        else:
            features = wavelet_energies(filtered, SOUND_RATE, kept)
        return HeartSounds(spans[rows], states[rows], kept, x, features)


def verdict(probabilities: Tensor) -> str:
    """The mean class of `(cycles, CLASSES)`: normal unless the murmurs together outweigh it."""
    normal, systolic, diastolic = probabilities.mean(0).tolist()
    return CLASSES[0 if normal >= 0.5 else 1 if systolic >= diastolic else 2]


def prepare_sound(recording: Recording, like: Tensor) -> Tensor:
    """One channel at `SOUND_RATE` with unit peak, on the device and in the dtype of `like`."""
    if recording.fs < BAND_RATE:
        raise EcgTorchError(
            f"A rate of {recording.fs:g} Hz is too low for heart sounds. Record at {BAND_RATE} Hz "
            "or more."
        )
    if recording.duration > _LONGEST:
        raise EcgTorchError(
            f"The recording lasts {recording.duration / 60:.0f} minutes, and the limit for heart "
            f"sounds is {_LONGEST // 60}. Cut it into parts."
        )
    # Block by block, in whole periods of the resampler, so that a high rate costs no memory.
    ratio = resampling_ratio(recording.fs, SOUND_RATE)
    margin = ratio.denominator * (int(0.1 * recording.fs) // ratio.denominator + 1)
    step = ratio.denominator * (int(_BLOCK * recording.fs) // ratio.denominator + 1)
    blocks = [like.new_zeros(0)]
    for start in range(0, recording.n_samples, step):
        samples = fill_gaps(recording.read(start - margin, start + step + margin).to(like)).mean(0)
        block = resample(samples, recording.fs, SOUND_RATE)
        blocks.append(block[int(min(start, margin) * ratio) :][: int(step * ratio)])
    x = torch.cat(blocks)
    if not len(x):
        return x
    x = x - x.median()
    return x / x.abs().max().clamp(min=torch.finfo(x.dtype).tiny)


def _as_recording(signal: Any, fs: float | None) -> Recording:
    if fs is None:
        raise EcgTorchError("Pass the sampling rate in hertz: pipeline(signal, fs).")
    return Recording.from_array(signal, fs)


def _unusable(x: Tensor, problem: str) -> HeartSounds:
    spans, cycles, features = (x.new_zeros(0, width) for width in (2, 5, 0))
    states = x.new_zeros(0, dtype=torch.long)
    return HeartSounds(spans, states, cycles, x, features, label=UNUSABLE, problem=problem)
