import pytest
import torch

from ecg_torch.errors import EcgTorchError
from ecg_torch.simulate.ecg import simulate_ecg
from ecg_torch.simulate.heartbeats import SYMBOLS

ALL_KINDS = dict.fromkeys(SYMBOLS, 1.0)


@pytest.mark.parametrize("symbol", "NLRAVF")
@pytest.mark.parametrize("seed", range(3))
def test_the_signal_is_zero_outside_the_waves_and_not_inside(symbol, seed):
    ecg = simulate_ecg(20, 1000, seed=seed, heart_rate=50, beat_mix={symbol: 1}, noise=0)
    signal, inside = ecg.signal[0], torch.zeros(20_000, dtype=torch.bool)
    for onset, peak, offset in ecg.waves.reshape(-1, 3).tolist():
        if onset >= 0:
            inside[onset : offset + 1] = True
            assert signal[[onset + 2, peak, offset - 2]].abs().min() > 0
    assert not signal[~inside][: -int(0.5 * ecg.fs)].any()
    assert torch.equal(ecg.waves[:, 4], ecg.samples)


def test_beat_types_differ_as_they_do_in_patients():
    mix = {**ALL_KINDS, "N": 6}
    ecg = simulate_ecg(300, 500, seed=0, heart_rate=60, beat_mix=mix)

    def median(values, symbol):
        return values[torch.tensor([kind == symbol for kind in ecg.symbols])].median() / ecg.fs

    widths, intervals = ecg.waves[:, 5] - ecg.waves[:, 3], ecg.samples.diff(prepend=ecg.samples[:1])
    assert all(median(widths, symbol) < 0.1 for symbol in "NA")
    assert all(median(widths, symbol) > 0.12 for symbol in "LRV/")
    assert all(median(intervals, symbol) < 0.8 for symbol in "AV")
    assert all(median(ecg.waves[:, 1], symbol) < 0 for symbol in "V/")


def test_a_seed_is_a_patient_at_any_rate_and_on_any_default_device():
    first = simulate_ecg(30, 250, seed=0, beat_mix=ALL_KINDS, noise=0)
    with torch.device("meta"):
        again = simulate_ecg(30, 1000, seed=0, beat_mix=ALL_KINDS, n_leads=3)
    assert again.symbols == first.symbols
    assert (again.samples / 4 - first.samples).abs().max() <= 0.75
    assert not torch.allclose(again.signal[0], again.signal[1], atol=0.1)
    assert simulate_ecg(30, 250, seed=1, beat_mix=ALL_KINDS).symbols != first.symbols


@pytest.mark.parametrize("rate", [30, 75, 600])
def test_heart_rate(rate):
    assert len(simulate_ecg(60, 1000, seed=0, heart_rate=rate).samples) == pytest.approx(rate, 0.04)


def test_an_unknown_beat_type_names_the_known_ones():
    with pytest.raises(EcgTorchError, match="N, L, R"):
        simulate_ecg(1, 360, seed=0, beat_mix={"X": 1})
