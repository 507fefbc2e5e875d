"""Heart sounds by envelopes and a small MLP: the paper's recipe, and variations of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from torch import Tensor

from ecg_torch.detect.pcg.bands import log_band_power
from ecg_torch.detect.pcg.peaks import segment_by_peaks
from ecg_torch.detect.pcg.quality import (
    FEWEST_CYCLES,
    audible_cycles,
    kept_states,
    repetition,
    whole_cycles,
)
from ecg_torch.detect.pcg.segmentation import segment_by_durations
from ecg_torch.dsp.lms import line_enhancer
from ecg_torch.errors import check_choice
from ecg_torch.features.pcg.contrast import phase_contrasts
from ecg_torch.features.pcg.energy import wavelet_energies
from ecg_torch.learn.mlp import MLP
from ecg_torch.learn.scaler import Standardizer
from ecg_torch.pipelines.pcg.base import NO_SOUNDS, TOO_FEW_CYCLES, SoundAnalyzer
from ecg_torch.pipelines.pcg.result import HeartSounds, unusable
from ecg_torch.pipelines.pcg.sound import SOUND_RATE


class HeartSoundPipeline(SoundAnalyzer):
    """Segments heart sounds by rules, and classifies them too once it is trained.

    Args:
        lms_taps: The length of the line enhancer; 0 leaves it out.
        segmenter: A model of the states' `durations`, or the paper's `peaks`.
        features: The `contrast` of the pauses with the sounds, or the paper's `wavelet_energy`.
        hidden: The units of each hidden layer of the classifier.
        activation: Of those layers.

    References:
        Method 4 of the manual's credits.
    """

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
        """Whether it gives a verdict on murmurs."""
        return self.scaler.mean.numel() > 0

    def segment(self, x: Tensor) -> HeartSounds:
        sounds = self._find_cycles(x)
        if sounds.problem or not self.is_fitted:
            return sounds
        return replace(sounds, probabilities=self.classify(sounds.features))

    def classify(self, features: Tensor) -> Tensor:
        """Judge each cycle.

        Args:
            features: `(cycles, features)` values.

        Returns:
            `(cycles, 3)` probabilities: normal, systolic murmur, diastolic murmur.
        """
        return self.mlp(self.scaler(features)).softmax(-1)

    def _find_cycles(self, x: Tensor) -> HeartSounds:
        filtered = line_enhancer(x, taps=self.lms_taps) if self.lms_taps else x
        log_power = log_band_power(filtered, SOUND_RATE)
        if self.segmenter == "peaks":
            boundaries, states = segment_by_peaks(filtered, SOUND_RATE, log_power)
        else:
            boundaries, states = segment_by_durations(log_power)
        cycles = whole_cycles(boundaries, states)
        if len(cycles) < FEWEST_CYCLES:
            return unusable(x, TOO_FEW_CYCLES)
        audible = audible_cycles(log_power, cycles)
        kept = cycles[audible]
        if len(kept) < FEWEST_CYCLES or repetition(log_power, kept) <= 0:
            return unusable(x, NO_SOUNDS)
        if self.features == "contrast":
            features = phase_contrasts(log_power, kept)
        else:
            features = wavelet_energies(filtered, SOUND_RATE, kept)
        return HeartSounds(*kept_states(boundaries, states, cycles, audible), kept, x, features)
