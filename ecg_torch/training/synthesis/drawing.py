"""Draw single leads for the networks that find beats and ventricular fibrillation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from ecg_torch.detect.qrs.fiducial import SHAPE_BAND
from ecg_torch.detect.qrs.framing import RATE
from ecg_torch.detect.qrs.front_end import split_bands
from ecg_torch.simulate.heartbeats import SYMBOLS, draw_heartbeats
from ecg_torch.training.synthesis import blocks, noise, rhythms, tachycardias
from ecg_torch.training.synthesis.corruption import add_faults, draw_noise, refilter, vary_waves
from ecg_torch.training.synthesis.excerpt import FS, Excerpt, choose, log_uniform, pick, sign
from ecg_torch.training.synthesis.hearts import Heart, Wave, marked_hearts, ventricular_focus
from ecg_torch.training.synthesis.labelled import LabelledExcerpt, Q
from ecg_torch.training.synthesis.rendering import render
from ecg_torch.training.synthesis.rhythms import Kind, Rhythm
from ecg_torch.training.synthesis.signal_bank import SignalBank

_SHARES = {"recorded": 0.62, "composed": 0.28, "simulated": 0.05, "no ECG": 0.042, "mouse": 0.008}
_DATABASE_SHARES = {"mitdb": 0.33, "svdb": 0.33, "qtdb": 0.1, "cudb": 0.08, "cinc2017": 0.16}
_AROUND_ECTOPY = 0.35  # of the recorded ones, since V and F are rare and costly to miss
_LOUDEST = 0.8  # as in `draw_noise`
_FASTEST = 330  # beats a minute
_STANDSTILL, _STANDSTILL_IN_SINUS = 0.1, 0.65  # chances that the ventricles stop for 2 to 60 s
_LEAD_IN_S = (2, 10)  # a rhythm has gone on for so long when its excerpt starts


def _blocked_atrial_tachycardia(rhythm: Rhythm, rng: Generator) -> Rhythm:
    """Flutter with separate P waves, which are more like beats than a sawtooth is."""
    rhythm = _FLUTTER(rhythm, rng)
    p_waves = np.arange(0, rhythm.times[-1], 60 / rhythm.flutter_rate)
    return replace(rhythm, is_af=~rhythm.is_af, flutter_rate=0, lone_p_waves=p_waves)


_FLUTTER = partial(tachycardias.flutter, rates=(200, 360), fixed=0.6)
_FIBRILLATION = partial(rhythms.fibrillation, rates=(35, 190))
_SVT = partial(rhythms.regular, rates=(130, _FASTEST))
_VT = partial(tachycardias.ventricular_tachycardia, rates=(90, 215), lasting=1)
FLUTTERS: dict[Kind, float] = {_FLUTTER: 0.105, _blocked_atrial_tachycardia: 0.045}
# What the databases lack: P waves that no beat follows, and the extremes of rate.
RHYTHMS: dict[Kind, float] = {
    blocks.complete_block: 0.25,
    blocks.second_degree_block: 0.06,
    rhythms.unchanged: 0.23,  # sinus rhythm, which mostly gets a standstill
    **FLUTTERS,
    _FIBRILLATION: 0.1,
    _SVT: 0.1,
    _VT: 0.11,
}
_SLOW: dict[Kind, float] = {blocks.complete_block: 2, blocks.second_degree_block: 1}
# The chance that every complex is a ventricular one.
_ALL_WIDE: dict[Kind, float] = {blocks.complete_block: 0.25, _VT: 0.8, _SVT: 0}  # else 0.03


def draw_beats(bank: SignalBank, length: int, rng: Generator, fastest: float = 1.5) -> Excerpt:
    """Any heart that beats, or at times none, with the faults of any recording.

    Records are played up to `fastest` times as fast.
    """
    kind = choose(_SHARES, rng)
    if kind in ("no ECG", "mouse"):
        draw = _mouse if kind == "mouse" else noise.not_an_ecg
        return Excerpt.without_ecg(draw(bank, length, rng))
    recorded = _recorded(bank, length, fastest, rng) if kind == "recorded" else None
    excerpt = _simulated(length, rng) if kind == "simulated" else recorded
    excerpt = excerpt or compose(bank, length, rng, choose(RHYTHMS, rng))
    if rng.random() < 0.85:
        vary_waves(excerpt, rng)
    excerpt.x = refilter(excerpt.x, rng)
    excerpt.clean = excerpt.clean or Excerpt(excerpt.x.copy(), excerpt.beats, excerpt.spiked)
    if rng.random() < (0.75 if kind == "recorded" else 0.55):
        excerpt.x += draw_noise(bank, length, _LOUDEST, rng)
    excerpt.x, is_lost = add_faults(excerpt.x, bank, rng)
    excerpt.hide(is_lost)
    return excerpt


def draw_narrow_beats(bank: SignalBank, length: int, rng: Generator) -> Excerpt:
    """Slow or irregular hearts whose complexes are so narrow that they resemble pacing spikes."""
    kind = choose(_SLOW, rng) if rng.random() < 0.75 else _FIBRILLATION
    excerpt = compose(bank, length, rng, kind, width=rng.uniform(0.6, 0.95))
    if rng.random() < 0.3:  # a lead in which T waves hardly show
        excerpt.x -= rng.uniform(0.5, 1) * uniform_filter1d(excerpt.x, FS // 12)
    if rng.random() < 0.4:
        excerpt.x += log_uniform(rng, 0.01, 0.08) * noise.any_noise(bank, length, rng)
    excerpt.clean = excerpt.clean or Excerpt(excerpt.x, excerpt.beats, excerpt.spiked)
    return excerpt


def compose(bank: SignalBank, length: int, rng: Generator, kind: Kind, width: float = 1) -> Excerpt:
    """Any heart in that kind of rhythm, at times with V beats or a standstill.

    `width` scales the complexes in time.
    """
    start, seconds = rng.uniform(*_LEAD_IN_S), length / FS
    rhythm = kind(rhythms.sinus(int((start + seconds + 1) * _FASTEST / 60), rng), rng)
    period = float(np.median(rhythm.intervals))
    heart = _draw_heart(bank, kind, period, width, rng)
    if kind is not _VT and period > 0.5 and rng.random() < 0.2:  # where there is room for V beats
        chosen = rhythms.scattered(np.ones(len(rhythm), bool), rng, (0.1, 0.5), couplets=0.7)
        rhythm = rhythms.ventricular_beats(rhythm, rng, chosen)
    focus = _ventricular_waves(bank, heart, rng)
    height = log_uniform(rng, 0.4, 3) * sign(rng)
    baseline = log_uniform(rng, 0.001, 0.03) * rng.standard_normal((1, length))

    def draw_complex(label: int) -> Wave:
        return pick(heart.ventricular, rng) if kind is _VT else pick(focus, rng).scaled(height)

    def rendered(rhythm: Rhythm) -> Excerpt:
        excerpt = _one_lead(render(rhythm, heart, draw_complex, baseline, start, rng))
        excerpt.spiked[:] = np.nan if any(wave.may_be_paced for wave in heart.ventricular) else 0
        return excerpt

    beating, is_sinus = rendered(rhythm), kind is rhythms.unchanged
    if rng.random() > (_STANDSTILL_IN_SINUS if is_sinus else _STANDSTILL):
        return beating
    first = start + rng.uniform(-0.1, 0.9) * seconds
    is_lasting = is_sinus and rng.random() < 0.55  # P waves alone, from before the excerpt on
    span = (0, np.inf) if is_lasting else (first, first + log_uniform(rng, 2, 60))
    return replace(rendered(blocks.standstill(rhythm, rng, *span)), clean=beating)


def cut(whole: LabelledExcerpt, start: float, speed: float, length: int, rng: Generator) -> Excerpt:
    """Mostly the first lead; else another, or a mix."""
    return _one_lead(whole.cut(start, length, speed).mixed(1, rng, chance=0.23))


def shapes_of(excerpts: Sequence[Excerpt]) -> torch.Tensor:
    """`(excerpts, time)` in `SHAPE_BAND`, through the detector's own filters."""
    leads = torch.from_numpy(np.array([excerpt.x for excerpt in excerpts], np.float32))
    return split_bands(leads, FS, RATE, SHAPE_BAND)[0].contiguous()


def _one_lead(labelled: LabelledExcerpt) -> Excerpt:
    spiked = np.where(labelled.allowed & Q, np.where(labelled.allowed == Q, 1, np.nan), 0)
    excerpt = Excerpt(labelled.leads[0].astype(float), labelled.beats, spiked)
    for first, last in labelled.fibrillation.astype(int):
        excerpt.fibrillation[first:last] = True
    return excerpt


def _recorded(bank: SignalBank, length: int, fastest: float, rng: Generator) -> Excerpt | None:
    """None if the draw is too short, or meets fibrillation, where beats are not annotated."""
    if not bank.sources:
        return None
    database = choose({name: _DATABASE_SHARES.get(name, 0.2) for name in bank.sources}, rng)
    speed = log_uniform(rng, 0.67, fastest) if rng.random() < 0.6 else 1.0
    sources = bank.sources[database]
    source = pick([*sources.values()], rng)
    start = rng.random() * (source.leads.shape[1] - speed * length)
    weights = {name: len(bank.ectopic_beats[database, name]) ** 0.5 for name in sources}
    if rng.random() < _AROUND_ECTOPY and any(weights.values()):
        source = sources[name := choose(weights, rng)]
        start = rng.choice(bank.ectopic_beats[database, name]) - rng.random() * length
    if source.leads.shape[1] < speed * length + 2:
        return None
    excerpt = cut(source, start, speed, length, rng)
    return None if excerpt.fibrillation.any() else excerpt


def _simulated(length: int, rng: Generator) -> Excerpt:
    """From the public simulator. The faster it beats, the fewer kinds of beat it mixes."""
    rate = log_uniform(rng, 22, _FASTEST)
    shares = rng.dirichlet(np.full(len(SYMBOLS), 0.15 if rate < 150 else 0.02))
    mix = dict(zip(SYMBOLS, shares if rate < 220 else np.eye(len(SYMBOLS))[0], strict=True))
    skipped, seed = int(rng.integers(2 * FS)), int(rng.integers(10**6, 10**9))
    seconds = length / FS + 4
    heart = draw_heartbeats(seconds, FS, seed=seed, heart_rate=rate, n_leads=2, beat_mix=mix)
    x = heart.signal[rng.integers(2), skipped : skipped + length].astype(float)
    x = x / (np.ptp(x) + 1e-9) + rng.choice([0, 0.005, 0.02, 0.03]) * rng.standard_normal(length)
    beats, spiked = heart.samples - float(skipped), 1.0 * (np.array(heart.symbols) == "/")
    inside = (beats >= 0) & (beats < length)
    return Excerpt(x, beats[inside], spiked[inside])


def _mouse(bank: SignalBank, length: int, rng: Generator) -> np.ndarray:
    """A small animal's heart, or a wrong sampling rate: better no beats than every other one."""
    speed = int(rng.integers(6, 13))
    slowed = partial(rhythms.regular, rates=(420 / speed, 900 / speed))
    return uniform_filter1d(compose(bank, speed * length, rng, slowed).x, speed)[::speed]


def _draw_heart(bank: SignalBank, kind: Kind, period: float, width: float, rng: Generator) -> Heart:
    """A lead of any patient, with another PR interval, size of P and width of QRS."""
    heart = pick(bank.hearts, rng) if bank.hearts and rng.random() < 0.8 else _simple_heart(rng)
    if rng.random() < _ALL_WIDE.get(kind, 0.03):
        heart = Heart(heart.atrial, _ventricular_waves(bank, heart, rng))
    # Complexes narrow above 150 a minute, but those of VT may widen until they fill the cycle.
    width *= rng.uniform(0.85, 1.2) * min(1, period / 0.4) ** rng.uniform(0.3, 1)
    if kind is _VT:
        width = rng.uniform(0.9, np.clip(period / 0.24, 1.2, 2))
    count = 1 if rng.random() < 0.3 else 3  # of the lead's own waves, which differ a little
    atrial = [pick(heart.atrial, rng) for _ in range(count) if heart.atrial]
    size = log_uniform(rng, 0.8, 3) if rng.random() < 0.5 else 1.0
    size = min(size, max(1, 0.6 / max([1e-9, *(np.ptp(wave.x) for wave in atrial)])))
    stretch, pr = rng.uniform(0.8, 1.2), rng.uniform(0.11, 0.3)
    return heart._replace(
        atrial=[Wave(size * wave.x, stretch * wave.time - pr) for wave in atrial],
        ventricular=[pick(heart.ventricular, rng).widened(width) for _ in range(count)],
        scatter=rng.uniform(0, 0.12),
    )


def _ventricular_waves(bank: SignalBank, heart: Heart, rng: Generator) -> list[Wave]:
    if bank.ectopic_waves:
        return pick(bank.ectopic_waves, rng)
    return [ventricular_focus(heart.ventricular[0], rng).scaled(1)]


def _simple_heart(rng: Generator) -> Heart:
    """The simulator's, or bell curves: users test with those."""
    if rng.random() < 0.5:
        mix, seed = {pick("NNNLR", rng): 1.0}, int(rng.integers(10**6, 10**9))
        heart = draw_heartbeats(2.5, FS, seed=seed, heart_rate=60, n_leads=2, beat_mix=mix)
        return marked_hearts(heart.signal[[rng.integers(2)]], heart.waves)[0]
    time, width = np.arange(-0.15 * FS, 0.6 * FS) / FS, log_uniform(rng, 0.007, 0.028)

    def bell(at: float, deviation: float) -> np.ndarray:
        return np.exp(-0.5 * ((time[None] - at) / deviation) ** 2)

    qrs = bell(0, width) - rng.uniform(0, 0.2) * bell(-2.3 * width, 0.8 * width)
    qrs -= log_uniform(rng, 0.05, 1.2) * bell(2.4 * width, width)
    t_wave = rng.uniform(-0.4, 0.6) * bell(rng.uniform(0.2, 0.36), rng.uniform(0.035, 0.07))
    p_wave = rng.uniform(0.05, 0.25) * bell(0, rng.uniform(0.016, 0.035))
    return Heart([Wave(p_wave, time)], [Wave(qrs / np.ptp(qrs) + t_wave, time)])
