from functools import partial

import numpy as np
import pytest
from scipy.signal import find_peaks

from ecg_torch.data import open_database
from ecg_torch.training.synthesis import blocks, drawing, rhythms, sinus_node, tachycardias
from ecg_torch.training.synthesis.excerpt import FS, choose
from ecg_torch.training.synthesis.hearts import Heart, Wave, lay, median_heart, ventricular_focus
from ecg_torch.training.synthesis.labelled import (
    ATRIAL,
    IS_BLOCKED,
    N_STATES,
    F,
    LabelledExcerpt,
    N,
    Q,
    S,
    V,
)
from ecg_torch.training.synthesis.rendering import render
from ecg_torch.training.synthesis.rhythms import Rhythm
from ecg_torch.training.synthesis.signal_bank import SignalBank

TIME = np.arange(-60, 110) / FS
PR_S = 0.16
# What each kind may make of sinus rhythm: its classes, and whether it is AF.
KINDS = {
    rhythms.unchanged: ({N}, False),
    sinus_node.sinus_tachycardia: ({N}, False),
    sinus_node.sinus_arrhythmia: ({N}, False),
    rhythms.ectopy: ({N, S, V}, False),
    rhythms.atrial_runs: ({N, S}, False),
    tachycardias.atrial_tachycardia: ({N, S}, False),
    rhythms.chaotic_atria: ({N | S}, False),
    rhythms.fibrillation: ({N}, True),
    rhythms.episode_of_fibrillation: ({N}, True),
    tachycardias.flutter: ({N}, True),
    tachycardias.paroxysm: ({N}, True),
    tachycardias.ventricular_tachycardia: ({N, V}, False),
    rhythms.pacing: ({N, Q}, False),
    blocks.dropped_beats: ({N}, False),
    blocks.second_degree_block: ({N}, False),
    blocks.complete_block: ({N}, False),
    blocks.periodic_block: ({N}, False),
    blocks.block_with_any_escape: ({N, V}, False),
    sinus_node.exercise: ({N}, False),
    sinus_node.arousals: ({N}, False),
    sinus_node.deep_breathing: ({N}, False),
    sinus_node.sinus_bradycardia: ({N}, False),
    sinus_node.sinus_pauses: ({N}, False),
    sinus_node.sick_sinus: ({N, S}, False),
    rhythms.atrial_bigeminy: ({N, S}, False),
    rhythms.blocked_atrial_beats: ({N}, False),
    sinus_node.junctional_rhythm: ({N, N | S}, False),
    tachycardias.reentrant_tachycardia: ({N, S}, False),
    tachycardias.ventricular_salvos: ({N, V}, False),
}
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


def bell(at, deviation):
    return np.exp(-0.5 * ((TIME - at) / deviation) ** 2)


def in_lead(lead, x):
    """Each sort of wave shows in a lead of its own: P, the heart's own QRS, V and Q."""
    return Wave(np.outer(np.arange(4) == lead, x), TIME)


HEART = Heart([in_lead(0, bell(-PR_S, 0.015))], [in_lead(1, bell(0, 0.012))], f_waves=0)
COMPLEXES = {V: in_lead(2, bell(0, 0.03)), Q: in_lead(3, bell(0, 0.03))}


def planned(kind, seed, count=80):
    rng = np.random.default_rng(seed)
    return kind(rhythms.sinus(count, rng), rng)


def rendered(rhythm, seed, heart=HEART):
    baseline = np.zeros((4, int((rhythm.times[-1] + 1) * FS)))
    return render(rhythm, heart, COMPLEXES.get, baseline, 0, np.random.default_rng(seed))


@each_kind
def test_each_kind_gives_its_classes_at_possible_intervals(kind):
    plans = [planned(kind, seed) for seed in range(30)]
    classes, is_af = KINDS[kind]
    assert {int(bits) for plan in plans for bits in plan.allowed} == classes
    for plan in plans:
        assert plan.intervals.min() > 0.15
        assert plan.is_af.any() == is_af
        assert kind.__module__ == blocks.__name__ or not plan.in_block.any()
        assert not plan.has_p[plan.is_af | (plan.allowed == V)].any()
    np.testing.assert_array_equal(planned(kind, 0).intervals, plans[0].intervals)


@each_kind
def test_each_label_lies_on_a_complex_of_its_class(kind):
    with_own_shape = 0
    for seed in range(10):
        plan = planned(kind, seed)
        excerpt = rendered(plan, seed)
        np.testing.assert_allclose(excerpt.beats, plan.times * FS)
        assert np.array_equal(excerpt.allowed, plan.allowed)
        is_v, is_paced = plan.allowed == V, plan.allowed == Q
        assert np.array_equal(np.isnan(excerpt.states[:, ATRIAL]), is_paced)
        assert np.array_equal(excerpt.states[:, IS_BLOCKED] == 1, plan.in_block)
        if is_paced.any():  # spikes are in every lead
            assert np.median(excerpt.leads[3, excerpt.beats[is_paced].round().astype(int)]) > 0.5
            assert np.ptp(excerpt.leads[2]) > 0.02
            continue
        own, ventricular = excerpt.leads[1:3, excerpt.beats.round().astype(int)]
        assert (ventricular[is_v] > 0.5).all()
        assert (np.abs(own[is_v]) < 0.05).all()
        # But for a bundle branch block that comes and goes, no other beat looks like a V.
        with_own_shape += (ventricular[~is_v] < 0.05).all() and (own[~is_v] > 0.1).all()
    assert with_own_shape >= 7 or kind is rhythms.pacing


@pytest.mark.parametrize(
    "kind", [blocks.dropped_beats, blocks.second_degree_block, blocks.complete_block]
)
def test_in_av_block_every_planned_p_wave_shows_and_some_have_no_beat(kind):
    plan = planned(kind, 1)
    excerpt = rendered(plan, 1)
    found = find_peaks(excerpt.leads[0], 0.4)[0] / FS + PR_S
    end = plan.times[-1] - 0.1
    inner = [times[(times > 1) & (times < end)] for times in (found, plan.lone_p_waves)]
    np.testing.assert_allclose(*inner, atol=1 / FS)
    assert len(found) > len(excerpt.beats) + 2


def test_a_block_spans_the_beats_around_dropped_ones_that_are_near_each_other():
    plan = Rhythm.of(np.ones(60)).without(np.isin(np.arange(60), [10, 15, 40]))
    assert plan.times[plan.in_block].tolist() == [10, 12, 13, 14, 15, 17, 40, 42]


def test_fibrillating_atria_show_f_waves_and_no_p_waves():
    plan = planned(rhythms.fibrillation, 0)
    assert not rendered(plan, 0).leads[0].any()
    assert rendered(plan, 0, HEART._replace(f_waves=1)).leads[0].std() > 0.005


def test_beats_in_flutter_follow_the_f_waves_that_are_rendered():
    plan = planned(partial(tachycardias.flutter, fixed=1), 0)
    ratio = np.median(plan.intervals) * plan.flutter_rate / 60
    assert ratio == pytest.approx(round(ratio), abs=0.05)
    atria = rendered(plan, 0, HEART._replace(f_waves=1)).leads[0]
    hertz = np.fft.rfftfreq(len(atria), 1 / FS)[np.abs(np.fft.rfft(atria)).argmax()]
    assert hertz * 60 == pytest.approx(plan.flutter_rate, rel=0.01)


def test_a_sustained_ventricular_rhythm_mostly_has_one_focus():
    def foci(plan, seed):
        drawn, baseline = [], np.zeros((4, 50 * FS))
        draw = lambda label: drawn.append(label) or COMPLEXES[label]  # noqa: E731
        render(plan, HEART, draw, baseline, 0, np.random.default_rng(seed))
        return len(drawn)

    sustained, single = Rhythm.of(np.full(40, 0.4), V), Rhythm.of(np.ones(40), [N, V] * 20)
    shares = [np.mean([foci(x, seed) == 1 for seed in range(60)]) for x in (sustained, single)]
    assert shares[0] > 0.8 > shares[1]


def test_a_single_v_is_early_and_its_pause_compensates():
    sinus, rng = Rhythm.of(np.ones(200)), np.random.default_rng(0)
    chosen = rhythms.scattered(sinus.allowed == N, rng, (0.2, 0.2), couplets=0)
    plan = rhythms.ventricular_beats(sinus, rng, chosen)
    assert np.array_equal(plan.allowed == V, chosen)
    assert plan.intervals[chosen].mean() < 0.96
    np.testing.assert_allclose(plan.times[~chosen], sinus.times[~chosen])


def test_a_fusion_beat_is_a_blend_and_needs_a_ventricular_focus():
    rng = np.random.default_rng(0)
    assert F not in rhythms.fusion_beats(Rhythm.of(np.ones(200)), rng).allowed
    plan = rhythms.fusion_beats(Rhythm.of(np.ones(200), [V] + [N] * 199), rng)
    excerpt = rendered(plan, 0)
    shares = excerpt.leads[1:3, excerpt.beats[plan.allowed == F].round().astype(int)]
    assert shares.size
    assert ((shares > 0.2) & (shares < 0.85)).all()


def test_a_heart_that_is_taken_apart_gives_its_beats_back():
    beat = Wave((0.15 * bell(-PR_S, 0.015) + bell(0, 0.012) + 0.3 * bell(0.28, 0.04))[None], TIME)
    x, beats = np.zeros((1, 20 * FS)), np.arange(1.0, 19) * FS
    lay(x, beat, beats)
    excerpt = LabelledExcerpt(x, beats, np.full(18, N), np.zeros((18, N_STATES)))
    heart = median_heart(excerpt, excerpt.allowed == N)
    assert np.ptp(heart.atrial[0].x) == pytest.approx(0.15, abs=0.01)
    for wave in (*heart.atrial, *heart.ventricular):
        lay(x, wave, beats, -1.0)
    assert np.abs(x).max() < 0.01


def test_a_ventricular_focus_is_wider_than_the_complex_it_is_made_of():
    def width(wave):
        energy = wave.x[0] ** 2 * (np.abs(wave.time) < 0.1)
        return np.sqrt(energy @ wave.time**2 / energy.sum())

    own, rng = Wave(bell(0, 0.012)[None], TIME), np.random.default_rng(0)
    assert min(width(ventricular_focus(own, rng)) for _ in range(30)) > 1.1 * width(own)


@pytest.mark.parametrize("kind", drawing.RHYTHMS)
def test_a_composed_lead_beats_to_its_end_unless_it_stands_still(kind):
    bank, standstills = SignalBank(), 0
    bank.add_record("ludb", open_database("ludb").load("1"))
    bank.add_record("mitdb", open_database("mitdb").load("119"))
    for seed in range(40):
        excerpt = drawing.compose(bank, 20 * FS, np.random.default_rng(seed), kind)
        beating, standstills = excerpt.clean or excerpt, standstills + bool(excerpt.clean)
        assert np.isfinite(excerpt.x).all()
        assert np.diff(beating.beats, prepend=0, append=20 * FS).max() < 9 * FS
        assert np.isin(excerpt.beats.round(4), beating.beats.round(4)).all()
    assert standstills > 15 if kind is rhythms.unchanged else standstills < 12


def test_kinds_are_chosen_by_their_shares():
    rng = np.random.default_rng(0)
    chosen = [choose({"never": 0, "rare": 1, "common": 3}, rng) for _ in range(2000)]
    assert "never" not in chosen
    assert chosen.count("rare") / 2000 == pytest.approx(0.25, abs=0.03)
