import pytest
import torch

from ecg_torch.detect import delineate
from ecg_torch.detect.waves.delineation import delineate_windows
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.simulate.ecg import simulate_ecg

LIMITS_S = torch.tensor([0.025, 0.01, 0.025, 0.015, 0, 0.015, 0.04, 0.015, 0.04])


@pytest.mark.parametrize("fs", [128, 360, 1000])
@pytest.mark.parametrize("kind", "NLR")
def test_points_are_near_the_simulated_ones(fs, kind):
    ecg = simulate_ecg(20, fs, seed=2, beat_mix={kind: 1}, noise=0.01)
    with torch.device("meta"):
        points = delineate(ecg.signal[0], fs, ecg.samples)[1:-1]
    assert (points.diff(dim=1) >= 0).all()
    errors = (points - ecg.waves[1:-1]).abs().median(dim=0).values / fs
    assert (errors <= LIMITS_S + 0.5 / fs).all()


def test_polarity_and_unit_change_nothing():
    ecg = simulate_ecg(20, 360, seed=3)
    expected = delineate(ecg.signal[0], 360, ecg.samples)
    assert torch.equal(delineate(-1024 * ecg.signal[0], 360, ecg.samples), expected)


def test_ventricular_beats_are_wide_and_have_no_p_wave():
    ecg = simulate_ecg(20, 360, seed=3, heart_rate=45, beat_mix={"V": 1}, noise=0.003)
    points = delineate(ecg.signal[0], 360, ecg.samples)
    assert (points[:, :3] == -1).all()
    assert ((points[:, 5] - points[:, 3]) / 360 > 0.12).all()


def test_short_windows_flat_windows_and_no_beats():
    ecg = simulate_ecg(10, 360, seed=3)
    windows = extract_windows(ecg.signal[0], ecg.samples, 90, 90)
    windows[0] = 0
    unknown = torch.full((len(windows),), torch.nan)
    seconds = delineate_windows(windows, 360, 90, unknown, unknown)
    assert seconds[:, 3:6].isfinite().all()
    assert seconds[0, [1, 7]].isnan().all()
    assert seconds.nan_to_num().abs().max() <= 0.25
    assert delineate(ecg.signal[0], 360, ecg.samples[:0]).shape == (0, 9)
