"""Rhythms that the databases lack, composed of real P waves and complexes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from ecg_torch.simulate.heartbeats import SYMBOLS, draw_heartbeats
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, drift, impulses, log_uniform, sign
from ecg_torch.training.synthesis.signal_bank import SignalBank, Wave, Waves, cut_waves

_RHYTHMS = {
    "complete block": 0.25,
    "second-degree block": 0.06,
    "sinus": 0.23,
    "flutter": 0.15,
    "fibrillation": 0.1,
    "tachycardia": 0.1,
    "ventricular tachycardia": 0.11,
}
FASTEST = 330  # beats a minute


def compose_rhythm(
    bank: SignalBank,
    length: int,
    rng: Generator,
    kind: str = "",
    atrial_rate: float = 0,
    qrs_width: float = 1,
) -> Excerpt:
    """By default the kind of rhythm and the rate of its P waves are drawn too.

    `qrs_width` scales the complexes in time.
    """
    waves = _pick(bank.waves, rng) if bank.waves and rng.random() < 0.8 else _drawn_waves(rng)
    kind = kind or rng.choice(list(_RHYTHMS), p=list(_RHYTHMS.values()))
    x, complexes = np.zeros(length), waves.ventricular
    wide_share = {"complete block": 0.25, "ventricular tachycardia": 0.8}.get(kind, 0.03)
    if bank.ectopic_waves and kind != "tachycardia" and rng.random() < wide_share:
        complexes = _pick(bank.ectopic_waves, rng)
    atria = _train(length, atrial_rate or log_uniform(rng, 45, 140), rng.uniform(0, 0.05), rng)
    beats = atria + rng.uniform(0.11, 0.3) * FS
    if kind == "complete block":
        beats = _train(length, rng.uniform(18, 60), rng.uniform(0, 0.03), rng)
    elif kind == "second-degree block":
        phase = np.arange(len(atria)) % (cycle := rng.integers(2, 6))
        conducted = phase == 0 if rng.random() < 0.5 else phase < cycle - 1
        beats = (beats + phase * rng.uniform(0, 0.05) * FS)[conducted]
    elif kind == "flutter":
        atria = _train(length, rng.uniform(200, 360), 0.005, rng)
        ratios = rng.integers(2, 6, len(atria) if rng.random() < 0.4 else 1)
        conducted = np.cumsum(np.resize(ratios, len(atria))) - 2
        beats = atria[conducted[conducted < len(atria)]] + rng.uniform(0, 0.25) * FS
        if rng.random() < 0.7:
            x, atria = x + flutter_waves(length, atria, rng), atria[:0]
    elif kind == "fibrillation":
        beats = _train(length, log_uniform(rng, 35, 190), rng.uniform(0.12, 0.3), rng)
        x, atria = x + fibrillatory_waves(length, rng), atria[:0]
    elif kind == "tachycardia":
        beats = _train(length, rng.uniform(130, FASTEST), rng.uniform(0, 0.03), rng)
        atria = beats - rng.uniform(0.3, 0.7) * np.diff(beats).mean()
    elif kind == "ventricular tachycardia":
        beats = _train(length, rng.uniform(90, 215), rng.uniform(0, 0.05), rng)
    dropped = beats[:0]
    if rng.random() < (0.65 if kind == "sinus" else 0.1):  # the ventricles stand still
        start = rng.uniform(-0.1, 0.9) * length
        stop = start + log_uniform(rng, 2, 60) * FS
        if kind == "sinus" and rng.random() < 0.55:  # and have done so for long
            start, stop = -np.inf, np.inf
        is_dropped = (beats > start) & (beats < stop)
        beats, dropped = beats[~is_dropped], beats[is_dropped]
        atria = atria if rng.random() < 0.75 else atria[(atria < start) | (atria > stop)]
    size = log_uniform(rng, 0.8, 3) if rng.random() < 0.5 else 1.0
    if waves.atrial:
        tallest = max(np.ptp(wave.x) for wave in waves.atrial) + 1e-9
        _lay(x, waves.atrial, atria, min(size, max(1, 0.6 / tallest)), rng.uniform(0.8, 1.2), rng)
    period = np.median(np.diff(beats)) / FS if len(beats) > 2 else 1.0
    stretch = qrs_width * rng.uniform(0.85, 1.2) * min(1, period / 0.4) ** rng.uniform(0.3, 1)
    if kind == "ventricular tachycardia":
        stretch = rng.uniform(0.9, max(1.2, min(2, period / 0.24)))
    is_ectopic = rng.random(len(beats)) < (rng.uniform(0, 0.5) if rng.random() < 0.2 else 0)
    is_ectopic &= bool(bank.ectopic_waves) and period > 0.45
    beats = beats - is_ectopic * rng.uniform(0, 0.4) * min(period, 1.2) * FS
    spiked = np.zeros(len(beats))
    spiked[~is_ectopic] = _lay(x, complexes, beats[~is_ectopic], 1, stretch, rng, period)
    if is_ectopic.any():
        height = log_uniform(rng, 0.4, 3) * sign(rng)
        _lay(x, _pick(bank.ectopic_waves, rng), beats[is_ectopic], height, stretch, rng, period)
    inside = (beats >= 0) & (beats < length)
    x += log_uniform(rng, 0.001, 0.03) * rng.standard_normal(length)
    excerpt = Excerpt(x, beats[inside], spiked[inside])
    if len(dropped := dropped[(dropped >= 0) & (dropped < length)]):
        beating = x.copy()
        excerpt.clean = Excerpt(
            beating, dropped, _lay(beating, complexes, dropped, 1, stretch, rng)
        )
    return excerpt


def simulated_rhythm(length: int, rng: Generator) -> Excerpt:
    rate = log_uniform(rng, 22, FASTEST)
    shares = rng.dirichlet(np.full(len(SYMBOLS), 0.15 if rate < 150 else 0.02))
    mix = dict(zip(SYMBOLS, shares if rate < 220 else np.eye(len(SYMBOLS))[0], strict=True))
    skipped, seed = int(rng.integers(2 * FS)), int(rng.integers(10**6, 10**9))
    heart = draw_heartbeats(
        (length + 4 * FS) / FS, FS, seed=seed, heart_rate=rate, n_leads=2, beat_mix=mix
    )
    x = heart.signal[rng.integers(2), skipped : skipped + length].astype(float)
    x = x / (np.ptp(x) + 1e-9) + rng.choice([0, 0.005, 0.02, 0.03]) * rng.standard_normal(length)
    beats, spiked = heart.samples - float(skipped), 1.0 * (np.array(heart.symbols) == "/")
    inside = (beats >= 0) & (beats < length)
    return Excerpt(x, beats[inside], spiked[inside])


def flutter_waves(length: int, atria: np.ndarray, rng: Generator) -> np.ndarray:
    phase = np.interp(np.arange(length), atria, np.arange(len(atria))) % 1
    teeth = np.interp(phase, [0, rng.uniform(0.15, 0.85), 1], [-0.5, 0.5, -0.5])
    return 1.2 * rng.uniform(0.25, 1) ** 2 * gaussian_filter1d(teeth, log_uniform(rng, 0.3, 5))


def fibrillatory_waves(length: int, rng: Generator) -> np.ndarray:
    phase = np.cumsum(rng.uniform(4.5, 8) + 0.8 * drift(length, 0.3, rng)) * 2 * np.pi / FS
    wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
    return log_uniform(rng, 0.01, 0.2) * np.exp(0.35 * drift(length, 0.5, rng)) * wave


def pacing_spikes(length: int, at: np.ndarray, rng: Generator) -> np.ndarray:
    """Spikes as recorders show them: of any height, smeared, often with a recharge tail."""
    heights = log_uniform(rng, 0.3, 8) * sign(rng) * rng.lognormal(0, rng.uniform(0, 0.3), len(at))
    spikes = gaussian_filter1d(impulses(length, at, heights), rng.uniform(0.2, 0.9))
    decay = np.exp(-1 / (log_uniform(rng, 0.004, 0.06) * FS))
    tail = rng.uniform(-1, 0.7) * (1 - decay) * (rng.random() < 0.6)
    return spikes + lfilter([0, tail], [1, -decay], spikes)


def regular_train(length: int, rate: float, rng: Generator) -> np.ndarray:
    return _train(length, rate, 0, rng)


def _train(length: int, rate: float, scatter: float, rng: Generator) -> np.ndarray:
    """Samples of events at `rate` a minute, from before the excerpt to after it."""
    period = 60 * FS / rate
    intervals = period * rng.lognormal(0, scatter, int(1.3 * (length + 2 * FS) / period) + 6)
    times = (
        np.cumsum(intervals.clip(min=min(period, 0.27 * FS) * 0.9))
        - (1 + rng.random()) * period
        - FS
    )
    return times[: np.searchsorted(times, length + FS) + 2]


def _lay(
    x: np.ndarray,
    waves: Sequence[Wave],
    times: np.ndarray,
    size: float,
    stretch: float,
    rng: Generator,
    period: float = 1.0,
) -> np.ndarray:
    """Add a wave at each of the times, and return whether each has a spike."""
    chosen = [_pick(waves, rng) for _ in range(1 if rng.random() < 0.3 else 3)]
    which = rng.integers(len(chosen), size=len(times))
    sizes = size * rng.lognormal(0, rng.uniform(0, 0.12), len(times))
    for number, wave in enumerate(chosen):
        offsets = np.arange(len(wave.x)) - wave.at
        # Repolarisation follows the rate more than the complex does.
        late = (offsets - 0.07 * FS).clip(min=0)
        offsets = stretch * (offsets - late) + late * np.clip(period, 0.15, 1.5) ** 0.5
        grid = np.arange(np.floor(offsets[0]), offsets[-1] + 1)
        at, own = times[which == number, None], sizes[which == number, None]
        places = at.astype(int) + grid.astype(int)
        values = own * np.interp(places - at, offsets, wave.x)
        inside = (places >= 0) & (places < len(x))
        x += np.bincount(places[inside], values[inside], len(x))
    return np.array([wave.spiked for wave in chosen])[which]


def _drawn_waves(rng: Generator) -> Waves:
    """The simulator's, or bell curves: users test with those."""
    if rng.random() < 0.5:
        mix, seed = {str(rng.choice(list("NNNLR"))): 1.0}, int(rng.integers(10**6, 10**9))
        heart = draw_heartbeats(2.5, FS, seed=seed, heart_rate=60, n_leads=2, beat_mix=mix)
        return _pick(cut_waves(heart.signal, heart.waves), rng)
    time, width = np.arange(-0.15 * FS, 0.6 * FS) / FS, log_uniform(rng, 0.007, 0.028)

    def bell(at: float, deviation: float) -> np.ndarray:
        return np.exp(-0.5 * ((time - at) / deviation) ** 2)

    qrs = bell(0, width) - rng.uniform(0, 0.2) * bell(-2.3 * width, 0.8 * width)
    qrs -= log_uniform(rng, 0.05, 1.2) * bell(2.4 * width, width)
    t_wave = rng.uniform(-0.4, 0.6) * bell(rng.uniform(0.2, 0.36), rng.uniform(0.035, 0.07))
    p_wave = rng.uniform(0.05, 0.25) * bell(0, rng.uniform(0.016, 0.035))
    return Waves([Wave(p_wave, 0.15 * FS)], [Wave(qrs / np.ptp(qrs) + t_wave, 0.15 * FS)])


def _pick(items: Sequence[Any], rng: Generator) -> Any:
    return items[int(rng.integers(len(items)))]
