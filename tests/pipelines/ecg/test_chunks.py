from types import SimpleNamespace

import torch

from ecg_torch import Recording
from ecg_torch.pipelines.ecg.batches import Batch
from ecg_torch.pipelines.ecg.chunks import map_parts


def test_the_parts_of_many_days_come_back_once_and_in_order():
    batch = Batch([Recording.from_array(torch.arange(1210.0), 1)], torch.device("cpu"))
    parts = (SimpleNamespace(origin=at, end=at + 10) for at in range(0, 1210, 10))
    found = map_parts(lambda _, signal: signal[0, 0], batch, parts, "Parts")
    assert torch.cat(found).equal(torch.arange(1210.0))
