import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

from ecg_torch.data import simulate_ecg, simulate_heart_sounds
from ecg_torch.data.fingerprints import Fingerprints, fingerprint

SIGNALS = [simulate_ecg(200, 360, seed=seed, heart_rate=70, n_leads=2).signal for seed in range(4)]
KNOWN = Fingerprints([fingerprint(signal, 360) for signal in SIGNALS[:3]])
COPIES = {
    "gain and offset": lambda x: ((200 * x).round() + 1024, 360),
    "inverted": lambda x: (-x, 360),
    "second lead alone": lambda x: (x[1:], 360),
    "cropped": lambda x: (x[:, 12345 : 12345 + 125 * 360], 360),
    "resampled up": lambda x: (torch.from_numpy(resample_poly(x, 25, 9, axis=1)), 1000),
    "resampled down": lambda x: (torch.from_numpy(resample_poly(x[:, 7:], 16, 45, axis=1)), 128),
    "with a gap": lambda x: (x.index_fill(1, torch.arange(500, 9000), torch.nan), 360),
}


@pytest.mark.parametrize("change", COPIES)
def test_a_copy_is_found_and_another_heart_at_the_same_rate_is_not(change):
    assert KNOWN.found_in(*COPIES[change](SIGNALS[1])) == {1}
    assert KNOWN.found_in(*COPIES[change](SIGNALS[3])) == set()


def test_heart_sounds_are_told_apart():
    sounds = [simulate_heart_sounds(8, seed=seed, heart_rate=80).signal[None] for seed in range(2)]
    known = Fingerprints([fingerprint(sound, 4000) for sound in sounds])
    assert known.found_in(torch.from_numpy(resample_poly(sounds[1], 1, 2, axis=1)), 2000) == {1}


def test_what_any_recording_may_hold_gives_no_fingerprint():
    hum = torch.sin(2 * np.pi * 25 * torch.arange(5000) / 250)
    click = torch.zeros(5000).index_fill(0, torch.tensor(900), 1)
    for lead in (hum, click, torch.ones(5000), torch.full((5000,), torch.nan), SIGNALS[0][0, :900]):
        assert fingerprint(lead[None], 250) == ""
        assert KNOWN.found_in(lead[None], 250) == set()
