import pytest
import torch

from ecg_torch.threads import map_rows, map_threads


def test_calls_keep_their_order_can_nest_and_pass_errors_on(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    sums = map_threads(lambda count: sum(map_threads(abs, range(count))), range(40))
    assert sums == [count * (count - 1) // 2 for count in range(40)]
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda value: 1 / value, range(-20, 20))


@pytest.mark.parametrize("learns", ["nothing", "rows", "others"])
def test_rows_in_blocks_give_the_whole_and_its_gradient(learns):
    rows = torch.arange(1000.0, requires_grad=learns == "rows")
    gain, threads = torch.tensor(2.0, requires_grad=learns == "others"), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        result = map_rows(lambda block: gain * block, rows, 300, [gain])
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
    assert result.equal(2 * rows)
    assert result.requires_grad == (learns != "nothing")
