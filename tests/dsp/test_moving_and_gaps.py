import numpy as np
import pytest
import torch
from scipy import ndimage

from ecg_torch.dsp.gaps import fill_gaps, true_runs
from ecg_torch.dsp.moving import moving_average, moving_max, moving_median, narrow_median


@pytest.mark.parametrize("width", [1, 5, 8, 61])
def test_moving_statistics_match_scipy(width):
    x = np.random.default_rng(0).normal(size=(2, 50))
    signal, window = torch.from_numpy(x), {"size": (1, width), "mode": "nearest"}
    np.testing.assert_allclose(moving_average(signal, width), ndimage.uniform_filter(x, **window))
    np.testing.assert_array_equal(moving_max(signal, width), ndimage.maximum_filter(x, **window))
    lower_median = ndimage.rank_filter(x, (width - 1) // 2, **window)
    np.testing.assert_array_equal(moving_median(signal, width), lower_median)


def test_gaps_are_bridged_by_lines():
    nan = torch.nan
    x = torch.tensor([[nan, 1, nan, torch.inf, 4, nan], [nan] * 6])
    torch.testing.assert_close(fill_gaps(x), torch.tensor([[1.0, 1, 2, 3, 4, 4], [0] * 6]))
    assert true_runs(~x[0].isfinite()).tolist() == [[0, 1], [2, 4], [5, 6]]


@pytest.mark.parametrize("count", [1, 3, 5, 11, 33])
def test_the_narrow_median_is_the_median(count):
    values = torch.randint(9, (count, 400), generator=torch.Generator().manual_seed(0)).float()
    assert narrow_median(values.unbind()).equal(values.median(dim=0).values)
