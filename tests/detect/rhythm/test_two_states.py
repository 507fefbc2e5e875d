import numpy as np
import pytest
import torch

from ecg_torch.detect.rhythm.two_states import likeliest_path


def viterbi(evidence, switch, end_cost):
    best, paths = [0, -end_cost], [[], []]
    for value in evidence:
        sources = [int(best[1] - switch > best[0]), int(best[1] > best[0] - switch)]
        best = [best[sources[s]] - switch * (sources[s] != s) + s * value for s in (0, 1)]
        paths = [[*paths[sources[s]], bool(s)] for s in (0, 1)]
    return paths[int(best[1] - end_cost > best[0])]


@pytest.mark.parametrize("free_ends", [False, True])
@pytest.mark.parametrize("length", [1, 2, 9, 77, 128])
def test_the_doubling_scan_finds_viterbis_path(length, free_ends):
    for seed in range(5):
        evidence = np.random.default_rng([length, seed]).normal(0.2, 2, length)
        path = likeliest_path(torch.from_numpy(evidence), 3.0, 7, free_ends=free_ends)
        assert path.tolist() == viterbi(evidence, 3.0, 0 if free_ends else 3.0)
