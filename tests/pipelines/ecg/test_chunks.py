from types import SimpleNamespace

import torch

from ecg_torch import Recording
from ecg_torch.pipelines.ecg.chunks import map_parts


def test_the_parts_of_many_days_come_back_once_and_in_order():
    recording = Recording.from_array(torch.arange(1210.0), 100)
    parts = (SimpleNamespace(origin=at, end=at + 10) for at in range(0, 1210, 10))
    found = map_parts(lambda _, signal: signal[0], recording, parts, torch.device("cpu"), "Parts")
    assert torch.cat(found).equal(torch.arange(1210.0))
