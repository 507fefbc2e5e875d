import os
import sys

import pytest
import torch

from ecg_torch import EcgTorchError
from ecg_torch.training.runs.forks import map_forked


@pytest.fixture(autouse=True)
def _two_threads(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_other_processes_give_the_results_in_order_and_draw_no_random_number_here():
    state, offset = torch.get_rng_state(), torch.ones(3)
    results = list(map_forked(lambda item: (item * offset, os.getpid()), range(200)))
    assert [int(tensor[0]) for tensor, _ in results] == list(range(200))
    assert len({pid for _, pid in results} - {os.getpid()}) == 2
    assert torch.equal(torch.get_rng_state(), state)


def test_an_error_keeps_its_words():
    def refuse(item):
        raise EcgTorchError(f"Record {item} is damaged.")

    with pytest.raises(EcgTorchError, match=r"^Record 0 is damaged\.$"):
        list(map_forked(refuse, range(4)))
