import numpy as np
import pytest
import torch

from ecg_torch.detect.qrs.conditioning import runs_to_mask
from ecg_torch.detect.qrs.fusion import strongest_within
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.ragged import ROW, Padding, positions_of, sum_by_row, windows_at
from ecg_torch.dsp.windows import extract_windows


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_is_its_rows_one_by_one(seed):
    rng = np.random.default_rng(seed)
    mask = torch.from_numpy(rng.random((6, 40)) < rng.choice([0, 0.2, 1], (6, 1)))
    mask[2, 7], x = True, torch.from_numpy(rng.normal(size=(6, 40)))
    positions, own = positions_of(mask), [row.nonzero()[:, 0] for row in mask]
    assert runs_to_mask(true_runs(mask), mask.shape).equal(mask)
    expected = [extract_windows(row, at - 3, 5, 9) for row, at in zip(x, own, strict=True)]
    assert windows_at(x, positions - 3, 5, 9).equal(torch.cat(expected))
    torch.testing.assert_close(sum_by_row(x[mask], positions, 6), (x * mask).sum(dim=1))
    padding = Padding.of(positions, 6)
    padded = torch.nn.utils.rnn.pad_sequence(own, batch_first=True, padding_value=-1)
    assert padding.pad(positions % ROW, -1).equal(padded)
    assert padding.unpad(padding.pad(x[mask])).equal(x[mask])


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_are_those_of_a_plain_search(seed):
    rng = np.random.default_rng(seed)
    places, scores = np.sort(rng.integers(200, size=60)), rng.integers(4, size=60)
    expected = [
        not any(
            abs(places[i] - places[j]) < 6.5 and (scores[j], -j) > (scores[i], -i)
            for j in range(60)
        )
        for i in range(60)
    ]
    assert (
        strongest_within(torch.tensor(places), torch.tensor(scores).float(), 6.5).tolist()
        == expected
    )
