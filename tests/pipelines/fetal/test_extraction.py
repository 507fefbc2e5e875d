import pytest
import torch
import wfdb

from ecg_torch.data.record_set import open_database
from ecg_torch.detect.fetal.beats import FetalTrack
from ecg_torch.detect.fetal.quality import reliable_beats
from ecg_torch.errors import EcgTorchError
from ecg_torch.metrics.fetal import heart_rate_mse
from ecg_torch.metrics.matching import match_beats
from ecg_torch.pipelines import CompressedFetalPipeline, FetalPipeline
from ecg_torch.pipelines.fetal.log import FetalLog
from ecg_torch.recording import Recording
from ecg_torch.simulate.ecg import simulate_ecg
from ecg_torch.simulate.fetal import simulate_abdomen
from ecg_torch.sparse import CompressedSensing

FS = 500


def f1(found, reference, fs=FS):
    return 2 * len(match_beats(reference, found, 0.05 * fs)[0]) / (len(found) + len(reference))


def assert_both_hearts(result, mixture):
    assert f1(result.beats, mixture.beats, mixture.fs) > 0.97
    assert f1(result.maternal_beats, mixture.maternal_beats, mixture.fs) > 0.97


@pytest.fixture(scope="module")
def mixture():
    return simulate_abdomen(30, FS, seed=0)


@pytest.mark.parametrize(
    ("fs", "settings"),
    [
        (125, {}),
        (250, {"n_leads": 2}),
        (513.625, {"n_leads": 8, "mains": 60}),
        (2048, {}),
        (FS, {"heart_rate": 85, "maternal_heart_rate": 105}),
        (FS, {"heart_rate": 210}),
        (FS, {"fetal_size": 2.0}),
        (FS, {"fetal_size": 5.0}),
        (FS, {"fetal_size": 0.05, "noise": 0.01}),
    ],
)
def test_finds_both_hearts(fs, settings):
    mixture = simulate_abdomen(30, fs, seed=1, **settings)
    assert_both_hearts(FetalPipeline()(mixture.signal, fs), mixture)


@pytest.mark.parametrize("size", [0.2, 0.06])
@pytest.mark.parametrize("rate", [41, 55, 70, 250, 270, 295])
def test_heart_block_and_tachycardia_are_neither_doubled_nor_halved(rate, size):
    mixture = simulate_abdomen(30, FS, seed=3, heart_rate=rate, fetal_size=size)
    result = FetalPipeline()(mixture.signal, FS)
    assert result.heart_rate == pytest.approx(rate, rel=0.02)
    assert_both_hearts(result, mixture)


def logged(signal):
    log = FetalLog(FS, len(signal))
    log.add(FetalPipeline()(signal, FS))
    return log


@pytest.mark.parametrize("share", [0.08, 0.4])
def test_strong_ectopic_beats_are_kept_and_named(share):
    mixture = simulate_abdomen(30, FS, seed=1, premature=share)
    log = logged(mixture.signal)
    assert f1(log.example.beats, mixture.beats) > 0.98
    assert "irregular" in log.warning


def test_a_sudden_tachycardia_is_followed_and_named():
    slow, fast = (simulate_abdomen(40, FS, seed=0, heart_rate=rate) for rate in (135, 270))
    cut = 30 * FS
    log = logged(torch.cat([slow.signal[:, :cut], fast.signal[:, cut:]], dim=1))
    beats = torch.cat([slow.beats[slow.beats < cut], fast.beats[fast.beats >= cut]])
    assert f1(log.example.beats, beats) > 0.97
    assert "rises to" in log.warning


def test_a_rate_that_may_be_its_half_or_its_double_is_withheld():
    beats, none = torch.arange(1, 80) * 200, torch.zeros(79)
    steady, mother = torch.full((79,), 9.0), torch.arange(40) * 437
    assert reliable_beats(FetalTrack(beats, none, steady, none + 1), mother, FS)[0].all()
    for strengths, halfway in ((steady, none + 5), (steady.where(beats % 400 == 0, 2.8), none)):
        reliable, reason = reliable_beats(FetalTrack(beats, none, strengths, halfway), mother, FS)
        assert not reliable.any()
        assert "half or its double" in reason


def test_the_tracker_works_behind_the_sparse_recovery(mixture):
    result = FetalPipeline(codec=CompressedSensing())(mixture.signal, FS)
    assert_both_hearts(result, mixture)
    assert not result.abdominal.allclose(FetalPipeline()(mixture.signal, FS).abdominal, atol=1e-3)


def test_signals_are_the_mothers_and_the_fetuss(mixture):
    with torch.device("meta"):
        result = FetalPipeline()(mixture.signal, FS)
    assert result.problems == ()
    assert torch.cosine_similarity(result.fetal, mixture.fetal).abs().max() > 0.7
    assert result.fetal[result.beats].median() == pytest.approx(mixture.fetal.abs().max(), rel=0.5)
    assert (result.abdominal - result.maternal).norm() < 0.4 * result.abdominal.norm()
    assert result.heart_rate == pytest.approx(60 * FS / mixture.beats.diff().float().mean(), abs=1)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (2e4, 32768)])
def test_units_and_polarity_change_no_beat(mixture, gain, offset):
    expected = FetalPipeline()(mixture.signal, FS).beats
    found = FetalPipeline()((mixture.signal * gain + offset).numpy(), FS).beats
    torch.testing.assert_close(found, expected, atol=1, rtol=0)


@pytest.mark.parametrize("hertz", [50, 60, 49.9])
def test_mains_larger_than_the_ecg(mixture, hertz):
    hum = torch.sin(2 * torch.pi * hertz * torch.arange(30 * FS) / FS)
    assert_both_hearts(FetalPipeline()(mixture.signal + 0.5 * hum, FS), mixture)


@pytest.mark.parametrize("fault", ["zero", "nan", "noise", "copy", "dropout", "spike", "gain"])
def test_one_bad_lead_or_moment(mixture, fault):
    x = mixture.signal.clone()
    if fault == "dropout":
        x[0, 2000:7000] = torch.nan
        x[2, 9000:9010] = torch.nan
    elif fault == "spike":
        x[:, 700:703] += 500
    elif fault == "gain":
        x[:, 7500:] /= 8
    else:
        noise = torch.randn(x.shape[1], generator=torch.Generator().manual_seed(0))
        x[0] = {"zero": 0, "nan": torch.nan, "noise": noise, "copy": x[1]}[fault]
    assert_both_hearts(FetalPipeline()(x, FS), mixture)


@pytest.mark.parametrize("value", [torch.nan, 3.0])
@pytest.mark.parametrize(("start", "stop"), [(0, 3000), (5000, 5400), (3000, 12000)])
def test_no_beat_or_interval_in_a_gap(mixture, value, start, stop):
    stop = stop if value != 3.0 else max(stop, start + 2 * FS)
    x = mixture.signal.clone()
    x[:, start:stop] = value
    result = FetalPipeline()(x, FS)
    outside = mixture.beats[(mixture.beats < start) | (mixture.beats >= stop)]
    assert f1(result.beats, outside) > 0.95
    for beats, follows in (
        (result.beats, result.follows),
        (result.maternal_beats, result.maternal_follows),
    ):
        assert not ((beats > start) & (beats < stop)).any()
        assert not follows[beats >= stop][0]
    assert result.fetal[start + 1 : stop].isnan().all()


@pytest.mark.parametrize(
    "settings",
    [{}, {"heart_rate": 140}, {"beat_mix": {"N": 0.7, "V": 0.3}}, {"beat_mix": {"/": 1}}],
)
def test_an_adult_has_no_fetus(settings):
    ecg = simulate_ecg(30, 360, seed=3, n_leads=2, **settings)
    result = FetalPipeline()(ecg.signal, 360)
    assert result.heart_rate is None
    assert not len(result.beats)
    assert result.problems
    assert f1(result.maternal_beats, ecg.samples, 3 * 360) > 0.8  # within 150 ms


@pytest.mark.parametrize("kind", ["flat", "nan", "noise", "tone", "short", "empty"])
def test_no_heart_is_invented(mixture, kind):
    noise = torch.randn(3, 20 * FS, generator=torch.Generator().manual_seed(0))
    x = {
        "flat": 0 * noise,
        "nan": noise * torch.nan,
        "noise": noise,
        "tone": torch.sin(torch.arange(20 * FS) * 0.1) + 0.01 * noise,
        "short": mixture.signal[:, :FS],
        "empty": mixture.signal[:, :0],
    }[kind]
    result = FetalPipeline()(x, FS)
    assert (result.heart_rate, result.maternal_heart_rate) == (None, None)
    assert result.problems


def test_beats_stop_where_the_fetus_fades():
    mixture = simulate_abdomen(60, FS, seed=2)
    mixture.signal[:, 35 * FS :] -= mixture.fetal[:, 35 * FS :]
    result = FetalPipeline()(mixture.signal, FS)
    assert 33 * FS < result.beats[-1] < 38 * FS
    assert "fades" in result.problems[0]


def test_windows_are_bounded_and_lose_no_beat_at_their_seams():
    mixture, sizes = simulate_abdomen(180, 250, seed=4), []

    def read(start, stop):
        sizes.append(stop - start)
        return mixture.signal[:, start:stop]

    windows = list(FetalPipeline().stream(Recording("long", 250, tuple("abcd"), 45000, read)))
    assert max(sizes) <= 70 * 250
    assert sum(len(window.fetal) for window in windows) == 45000
    assert f1(torch.cat([window.beats for window in windows]), mixture.beats, 250) > 0.998
    assert torch.cat([window.follows for window in windows])[1:].all()


@pytest.mark.parametrize(
    ("leads", "fs", "message"), [(1, FS, "2 to 8"), (9, FS, "2 to 8"), (4, 50, "50 Hz")]
)
def test_unfit_recordings_are_refused(leads, fs, message):
    with pytest.raises(EcgTorchError, match=message):
        FetalPipeline()(torch.zeros(leads, 5000), fs)


@pytest.mark.parametrize(
    ("dictionary", "solver"), [("dwt", "sl0"), ("dct", "omp"), ("dwt", "bsbl")]
)
def test_compressed_pipeline(dictionary, solver):
    mixture = simulate_abdomen(15, 1000, seed=0, noise=0.005)
    pipeline = CompressedFetalPipeline(CompressedSensing(dictionary=dictionary, solver=solver))
    with torch.device("meta"):
        result = pipeline(mixture.signal, 1000)
    assert f1(result.beats, mixture.beats, 1000) > 0.9
    assert f1(result.maternal_beats, mixture.maternal_beats, 1000) > 0.9


def test_real_records(real_data):
    names = ["a01", "a07", "a16", "a41"]
    database = open_database("cinc2013", root=real_data("cinc2013"), records=names)
    scores, errors = [], []
    for recording, reference in map(database.load, names):
        scores.append(f1(FetalPipeline()(recording.read(), 1000).beats, reference, 1000))
        compressed = CompressedFetalPipeline()(recording.read(), 1000).beats
        errors.append(heart_rate_mse(compressed, reference, 1000))
    assert sum(scores) / len(scores) > 0.9915
    assert sum(errors) / len(errors) < 171.65


@pytest.mark.parametrize("record", ["109", "119", "203", "215"])
def test_real_adults_have_no_fetus(real_data, record):
    signal = wfdb.rdrecord(real_data("mitdb") / record, sampto=21600).p_signal
    assert FetalPipeline()(signal, 360).heart_rate is None
