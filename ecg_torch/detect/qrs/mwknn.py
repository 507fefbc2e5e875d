"""The moving-window KNN detector: classify the picture that a 100 ms window of ECG draws."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, Detector
from ecg_torch.detect.qrs.fiducial import SHAPE_BAND, locate_r_peaks
from ecg_torch.detect.qrs.front_end import chunk_grid, split_bands, to_samples, working_ratio
from ecg_torch.detect.qrs.fusion import strongest_within
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.moving import moving_max, moving_median
from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.knn import KNN
from ecg_torch.simulate.ecg import simulate_ecg

IMAGE_PIXELS = 300
NO_QRS, ENTERING, LEAVING, CENTRED = range(4)
_RATE = 200.0
_HALF = 10  # samples in half a window
_DRAWN_BAND = (3.0, 28.0)
_BLOCK = 50
_AMPLITUDE_BLOCKS, _MEDIAN_BLOCKS = 7, 21
_ZOOM = 2.5  # a usual complex is this many pictures tall
_MOST_INK, _INK_STEP = 2000, 4
_OFF_CENTRE = (10, 15)  # samples from a complex's centre to a window that it enters or leaves
_REFRACTORY_S = 0.22
_T_WAVE_S, _T_WAVE_INK = 0.36, 0.5


def window_ink(heights: Tensor, half: int) -> Tensor:
    """Return `(time, 2)`: the pixels inked left and right of each sample, `half` samples deep.

    `heights` holds each step's rise in pixels. A line inks one pixel a column or one a row,
    whichever is more, so the ink is a running sum and no picture need be drawn.
    """
    across = IMAGE_PIXELS / (2 * half)
    steps = pad(heights.abs().clamp(across, IMAGE_PIXELS), (half, half), value=across)
    sums = steps.unfold(0, half, 1).sum(dim=1)
    return torch.stack([sums[:-half], sums[half:]], dim=1)


class MovingWindowKNN(Detector):
    """The moving-window detector: a KNN judges the ink in the two halves of a 100 ms picture.

    Until `fit` is called or a checkpoint is loaded, it fits itself on simulated beats.

    Args:
        heart_rate_range: The lowest and highest rate in beats a minute. If it reaches above 300,
            the signal is treated as a human ECG that is played too fast.
        k: The neighbours that vote.
        distance: "euclidean", "cityblock" or "minkowski".
        windows_per_class: The training windows of a QRS entering, leaving, centred and absent.

    References:
        Method 3 of the manual's credits.
    """

    def __init__(
        self,
        heart_rate_range: Sequence[float] = HUMAN_HEART_RATES,
        *,
        k: int = 9,
        distance: str = "euclidean",
        windows_per_class: int = 300,
    ) -> None:
        super().__init__(heart_rate_range)
        self.knn = KNN(k, distance)
        self.windows_per_class = windows_per_class

    def alignment(self, fs: float) -> int:
        return chunk_grid(fs / self.speed, _RATE, _BLOCK)

    @torch.no_grad()
    def fit(
        self, records: Iterable[tuple[Tensor, float, Tensor]], *, seed: int = 0
    ) -> "MovingWindowKNN":
        """Draw the training windows.

        Args:
            records: For each, a `(time,)` lead, its rate in hertz, and the samples of its R peaks.
            seed: Of the draw.

        Returns:
            This module, fitted.
        """
        rng = np.random.default_rng(seed)
        pools = []
        for signal, fs, beats in records:
            lead = self.condition(self.as_leads(signal)[0], self.check_rate(fs))[0]
            pools.append(_labelled_windows(lead, fs / self.speed, beats, rng))
        return self._fit_windows(pools, rng)

    def complexes(self, signal: Tensor, fs: float) -> Tensor:
        """Find the beats with their bounds.

        As in the paper, these are the edges of the window that the complex is centred in.
        `WaveDelineator` measures them from the waveform instead.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its rate in hertz.

        Returns:
            `(beats, 3)` samples: QRS onset, R, and QRS offset.
        """
        beats = self(signal, fs)
        if not len(beats):
            return beats.new_empty(0, 3)
        lead, human_fs = self.condition(self.as_leads(signal)[0], fs)[0], fs / self.speed
        centres, peaks = self._centres(lead, human_fs)
        centres = centres[torch.searchsorted(peaks, beats).clamp(max=len(peaks) - 1)]
        onset, offset = (to_samples(centres + side, human_fs, _RATE) for side in (-_HALF, _HALF))
        marks = [onset.minimum(beats), beats, offset.maximum(beats)]
        return torch.stack(marks, dim=1).clamp(0, len(lead) - 1)

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        return self._centres(leads[0], fs)[1]

    def _centres(self, lead: Tensor, fs: float) -> tuple[Tensor, Tensor]:
        """Return each beat's window at `_RATE`, and its R sample."""
        if not self.knn.fitted:
            self._fit_simulated()
        shape, ink = _draw(lead, fs)
        # Ink comes in whole pixels, so few distinct windows occur and each is classified once.
        cells = (ink.clamp(max=_MOST_INK - _INK_STEP) / _INK_STEP).round().long()
        distinct, which = (cells[:, 0] * _MOST_INK + cells[:, 1]).unique(return_inverse=True)
        queries = torch.stack([distinct // _MOST_INK, distinct % _MOST_INK], dim=1) * _INK_STEP
        positive = (self.knn(queries.to(ink)).argmax(dim=1) == CENTRED)[which]
        centres = (true_runs(positive).sum(dim=1) - 1) // 2
        weight = moving_max(ink.sum(dim=1) - IMAGE_PIXELS, _HALF + 1)[centres]
        kept = strongest_within(centres, weight, _REFRACTORY_S * _RATE)
        centres, weight = centres[kept], weight[kept]
        kept = torch.ones_like(centres, dtype=torch.bool)
        kept[1:] = (centres.diff() > _T_WAVE_S * _RATE) | (weight[1:] > _T_WAVE_INK * weight[:-1])
        return centres[kept], to_samples(locate_r_peaks(shape, _RATE, centres[kept]), fs, _RATE)

    def _fit_simulated(self) -> None:
        rng, pools = np.random.default_rng(0), []
        for patient, usual in enumerate("NNNNNNLLRR//"):
            noise = rng.uniform(0.01, 0.07)
            ecg = simulate_ecg(40, _RATE, seed=patient, beat_mix={usual: 3, "V": 1}, noise=noise)
            # Real ectopic beats are often far less steep than their neighbours.
            sizes = np.where(rng.random(len(ecg.samples)) < 0.3, rng.uniform(0.25, 0.7), 1)
            gain = np.interp(np.arange(ecg.signal.shape[1]), ecg.samples, sizes)
            lead = ecg.signal[0] * torch.from_numpy(gain).float()
            pools.append(_labelled_windows(lead, _RATE, ecg.samples, rng))
        self._fit_windows(pools, rng)

    def _fit_windows(
        self, pools: list[list[Tensor]], rng: np.random.Generator
    ) -> "MovingWindowKNN":
        points, count = [], self.windows_per_class
        for kind in range(CENTRED + 1):
            pool = [windows[kind] for windows in pools]
            if sum(map(len, pool)) < count:
                raise EcgTorchError(
                    f"The records hold fewer than the {count} beats that training draws. Add "
                    "records, or lower windows_per_class."
                )
            points.append(torch.cat(pool)[rng.permutation(sum(map(len, pool)))[:count]])
        labels = torch.arange(len(points), device=points[0].device).repeat_interleave(count)
        self.knn.fit(torch.cat(points).float(), labels)
        return self


def _draw(lead: Tensor, fs: float) -> tuple[Tensor, Tensor]:
    """Return the lead in `SHAPE_BAND`, and the ink of the window at each sample."""
    shape, drawn = split_bands(lead, fs, _RATE, SHAPE_BAND, _DRAWN_BAND)
    blocks = pad(drawn.abs(), (0, -len(drawn) % _BLOCK)).view(-1, _BLOCK).amax(dim=1)
    tall, reach = moving_max(blocks, _AMPLITUDE_BLOCKS), min(_MEDIAN_BLOCKS // 2, len(blocks) - 1)
    amplitude = moving_median(pad(tall[None], (reach, reach), "reflect")[0], _MEDIAN_BLOCKS)
    amplitude = amplitude[reach:].repeat_interleave(_BLOCK)[: len(drawn) - 1]
    rises = (drawn.diff() / amplitude).nan_to_num(0, 0, 0) * (_ZOOM * IMAGE_PIXELS / 2)
    return shape, window_ink(rises, _HALF)


def _labelled_windows(
    lead: Tensor, fs: float, beats: Tensor, rng: np.random.Generator
) -> list[Tensor]:
    """For each class of window in turn, the ink of one such window a beat."""
    ink = _draw(lead, fs)[1]
    marks = (beats.cpu().numpy() * float(working_ratio(fs, _RATE))).round().astype(np.int64)
    marks, spacing = marks[:-1], np.diff(marks)
    near = (marks[:, None] + np.arange(-_HALF, _HALF + 1)).clip(0, len(ink) - 1)
    # An annotation may sit anywhere in a wide complex; centred means that both halves are inked.
    marks = near[np.arange(len(near)), ink.amin(dim=1)[near].argmax(dim=1).cpu().numpy()]
    clear = _OFF_CENTRE[1] + _HALF
    shifts = {
        NO_QRS: rng.integers(clear, np.maximum(spacing - clear, clear + 1)),
        ENTERING: -rng.integers(*_OFF_CENTRE, len(marks)),
        LEAVING: rng.integers(*_OFF_CENTRE, len(marks)),
        CENTRED: rng.integers(-2, 3, len(marks)),
    }
    return [ink[(marks + shifts[kind]).clip(0, len(ink) - 1)] for kind in sorted(shifts)]
