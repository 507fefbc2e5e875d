import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from ecg_torch.dsp.lms import line_enhancer, lms_filter
from ecg_torch.errors import EcgTorchError

NOISE = np.random.default_rng(0).normal(size=(2, 8000))


def test_identifies_an_unknown_filter():
    desired = torch.from_numpy(lfilter([0.5, -0.3, 0.2], 1, NOISE))
    predicted = lms_filter(torch.from_numpy(NOISE), desired, step=0.5)
    torch.testing.assert_close(predicted[:, -100:], desired[:, -100:])


def test_line_enhancer_keeps_a_tone_and_drops_white_noise_in_any_unit():
    tone = torch.sin(0.3 * torch.arange(8000))
    noisy = tone + 0.5 * torch.from_numpy(NOISE[0]).float()
    cleaned = line_enhancer(noisy)
    assert (cleaned - tone)[2000:].std() < 0.25
    torch.testing.assert_close(line_enhancer(1e4 * noisy) / 1e4, cleaned)


def test_silence_stays_silent():
    assert not line_enhancer(torch.zeros(50)).any()


@pytest.mark.parametrize("settings", [{"taps": 0}, {"step": 2.0}, {"delay": 0}])
def test_unstable_settings_are_refused(settings):
    with pytest.raises(EcgTorchError, match=next(iter(settings))):
        line_enhancer(torch.ones(50), **settings)
