import pytest
import torch

from ecg_torch.threads import map_threads


def test_calls_keep_their_order_can_nest_and_pass_errors_on(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    sums = map_threads(lambda count: sum(map_threads(abs, range(count))), range(40))
    assert sums == [count * (count - 1) // 2 for count in range(40)]
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda value: 1 / value, range(-20, 20))
