import pytest
import torch

from ecg_torch.training.networks.muon import Muon


@pytest.mark.parametrize("shape", [(8, 24), (24, 8)])
def test_it_steps_as_torch_does_but_without_the_rounding(shape):
    gradient = torch.randn(shape, generator=torch.Generator().manual_seed(0))

    def step(optimiser):
        weight = torch.nn.Parameter(torch.zeros(shape))
        weight.grad = gradient.clone()
        optimiser([weight], 1.0, adjust_lr_fn="original").step()
        assert torch.equal(weight.grad, gradient)
        return weight.detach() / max(1, shape[0] / shape[1]) ** 0.5

    ours, theirs = step(Muon), step(torch.optim.Muon)
    torch.testing.assert_close(ours, theirs, atol=0.03, rtol=0)
    assert (ours - ours.bfloat16()).abs().max() > 100 * (theirs - theirs.bfloat16()).abs().max()
