"""Edit a training record's own beats to fit a rhythm that the synthesiser plans.

DS1 has frequent supraventricular beats in six patients and fibrillation in two. These variations
give every training patient both, and make ectopic beats the majority at times. The windows are
edited and not rendered anew, so that they keep the beat-to-beat changes of a real recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d
from torch import Tensor

from ecg_torch.features.beats import Beats, assemble_beats
from ecg_torch.training.synthesis import rhythms, sinus_node
from ecg_torch.training.synthesis.excerpt import choose
from ecg_torch.training.synthesis.hearts import Wave, atrial_focus, ventricular_focus
from ecg_torch.training.synthesis.labelled import ANY_BEAT, N, S, V
from ecg_torch.training.synthesis.rhythms import Rhythm

NEEDED_CLASSES = ("N", "S", "V")
# A record that cannot take the kind that is drawn gives the beats near its own ectopy.
_SHARES = {"atrial runs": 0.3, "sinus arrhythmia": 0.2, "fibrillation": 0.3, "own ectopy": 0.2}
_VENTRICULAR_CHANCE, _OTHER_WIDTH_CHANCE = 0.3, 0.4  # besides
_VENTRICULAR_SHARES = (np.exp(-5), np.exp(-1.2))  # 0.7 to 30% of the normal beats
_P_WAVE, _QRS_END, _T_WAVE_START = (-0.27, -0.06), 0.06, 0.12  # seconds from R
_SHORTEST_RR = 0.3


def vary_rhythm(
    beats: Beats, labels: Tensor, classes: Sequence[str], rng: Generator
) -> tuple[Beats, Tensor]:
    """Return other beats and labels. `classes` are the AAMI classes, with all `NEEDED_CLASSES`."""
    known, indices = labels.cpu().numpy(), list(map(classes.index, NEEDED_CLASSES))
    allowed = np.select([known == index for index in indices], [N, S, V], ANY_BEAT)
    own = Rhythm.of(beats.rr_before.cpu().numpy() * rng.uniform(0.85, 1.2), allowed)
    time = (np.arange(beats.waveforms.shape[1]) - beats.r_index) / beats.fs
    x, typical = beats.waveforms.cpu().numpy().copy(), beats.typical[0].cpu().numpy()
    windows = _Windows(x, time, typical, own)
    kind, keep = choose(_SHARES, rng), np.ones(len(own), bool)
    is_steady = np.median(np.abs(np.diff(np.log(own.intervals)))) < 0.06
    is_sinus = is_steady and (allowed == N).mean() > 0.85
    if kind == "atrial runs" and is_sinus:
        planned = rhythms.atrial_runs(own, rng)
        windows.change_p_waves(planned.allowed != allowed, rng)
        windows.retime(planned)
    elif kind == "sinus arrhythmia" and is_sinus:  # it resembles atrial beats
        planned = sinus_node.sinus_arrhythmia(own, rng)
        if rng.random() < 0.6:  # and so does a focus that wanders, every 4 to 150 beats
            switches = rng.random(len(own)) < np.exp(rng.uniform(-5, -1.5))
            windows.change_p_waves((allowed == N) & (np.cumsum(switches) % 2 == 1), rng)
        windows.retime(planned)
    elif kind == "fibrillation" and (allowed == S).mean() < 0.01:
        windows.fibrillate(rhythms.episode_of_fibrillation(own, rng), rng)
    else:
        near_ectopic = maximum_filter1d(allowed != N, 2 * rng.integers(1, 5) + 1)
        keep = near_ectopic if near_ectopic.sum() > 30 else keep
    if rng.random() < _VENTRICULAR_CHANCE:
        windows.add_ventricular_beats(rng)
    if rng.random() < _OTHER_WIDTH_CHANCE:
        windows.stretch_qrs(rng.uniform(0.8, 1.7))
    rhythm = windows.rhythm.take(keep)
    known = np.select([rhythm.allowed == bits for bits in (N, S, V)], indices, known[keep])
    waveforms, rr = map(beats.waveforms.new_tensor, (windows.x[keep], rhythm.intervals))
    return assemble_beats(waveforms, rr, beats.fs, beats.r_index), labels.new_tensor(known)


@dataclass
class _Windows:
    """`(beats, samples)` at the `time` from R, the record's typical beat, and their rhythm."""

    x: np.ndarray
    time: np.ndarray
    typical: np.ndarray
    rhythm: Rhythm

    @property
    def p_wave(self) -> np.ndarray:
        ends = np.interp(_P_WAVE, self.time, self.typical)
        above = self.typical - np.interp(self.time, _P_WAVE, ends)
        return np.where((self.time > _P_WAVE[0]) & (self.time < _P_WAVE[1]), above, 0)

    def change_p_waves(self, chosen: np.ndarray, rng: Generator) -> None:
        other = atrial_focus(Wave(self.p_wave[None], self.time), rng, (-0.03, 0.05), biphasic=False)
        self.x[chosen] += other.at(self.time) - self.p_wave

    def fibrillate(self, planned: Rhythm, rng: Generator) -> None:
        """Each window in AF gets a faint tone of its own, near 6 Hz, in place of its P wave."""
        self.x[planned.is_af & (planned.allowed == N)] -= self.p_wave
        each = (planned.is_af.sum(), 1)
        angles = 2 * np.pi * rng.normal(6, 0.8, each) * self.time + rng.uniform(0, 7, each)
        self.x[planned.is_af] += rng.uniform(0, 0.25) ** 2 * np.sin(angles)
        self.retime(planned)

    def add_ventricular_beats(self, rng: Generator) -> None:
        """A third of the records give them less than a full compensatory pause."""
        chosen = rhythms.scattered(self.rhythm.allowed == N, rng, _VENTRICULAR_SHARES, couplets=0.3)
        own = self.typical - self.p_wave
        focus = ventricular_focus(Wave(own[None] - np.median(own), self.time), rng, self.time)
        sizes = rng.normal(1, 0.08, (chosen.sum(), 1))
        self.x[chosen] += sizes * focus.x - self.typical * (self.time > _P_WAVE[0])
        self.retime(rhythms.ventricular_beats(self.rhythm, rng, chosen, pauses=(1.0, 1.0, 0.4)))

    def stretch_qrs(self, stretch: float) -> None:
        """In every beat alike, as a bundle branch block would: wide need not mean ventricular."""
        knots = np.array([self.time[0], -_QRS_END, _QRS_END, self.time[-1]])
        source = np.interp(self.time, knots * [1, stretch, stretch, 1], knots)
        self.x[:] = make_interp_spline(self.time, self.x, 1, axis=1)(source)

    def retime(self, planned: Rhythm) -> None:
        """Take on the new intervals, and move the previous beat's T wave in each window."""
        time, before = self.time, self.rhythm.intervals
        intervals = np.maximum(planned.intervals, np.minimum(before, _SHORTEST_RR))
        fade = np.clip(np.minimum(time - _T_WAVE_START, time[-1] - time) / 0.06, 0, 1)
        t_wave = (self.typical - np.interp(_P_WAVE[1], time, self.typical)) * fade
        new, old = (np.interp(time + rr[:, None], time, t_wave) for rr in (intervals, before))
        self.x += new - old
        self.rhythm = replace(planned, intervals=intervals.astype(before.dtype))
