"""A residual stack of dilated convolutions along frames of a signal."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d

_CACHED_FRAMES = 16384  # a longer series goes through the layers in parts, which stay in cache
_BLOCK_FRAMES = 65536  # of many series, so that the CPU reuses memory and need not map it anew


class FrameConv(nn.Module):
    """A convolution of `(batch, channels, 1, frames)`, a layout in which channels can lie last.

    Its weight is a matrix, as the Muon optimiser needs.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        taps: int = 1,
        dilation: int = 1,
        *,
        gain: float = 1.0,
        stride: int = 1,
        bias: bool = True,
    ) -> None:
        super().__init__()
        self.taps, self.dilation, self.stride = taps, dilation, stride
        weight = torch.randn(outputs, taps * inputs, device="cpu")
        self.weight = nn.Parameter(weight * gain / (taps * inputs) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(outputs, device="cpu")) if bias else None

    def forward(self, x: Tensor) -> Tensor:
        kernel = self.weight.unflatten(1, (1, self.taps, -1)).permute(0, 3, 1, 2)
        reach = self.taps // 2 * self.dilation
        return conv2d(x, kernel, self.bias, (1, self.stride), (0, reach), (1, self.dilation))


class DilatedStack(nn.Module):
    """Maps `(batch, frames, inputs)` to `(batch, frames, width)`, from `reach` frames each way."""

    def __init__(self, inputs: int, width: int, dilations: Sequence[int]) -> None:
        super().__init__()
        self.reach = sum(dilations)
        self.entry = FrameConv(inputs, width)
        self.layers = nn.ModuleList(
            FrameConv(width, width, 3, step, gain=0.7) for step in dilations
        )

    def forward(self, x: Tensor, is_frame: Tensor | None = None) -> Tensor:
        """Where the `(batch, frames)` mask `is_frame` turns false, a series has ended."""
        may_split = x.is_cpu and is_frame is None and len(x) > 1 and not torch.is_grad_enabled()
        if may_split and len(x) > (rows := max(1, _BLOCK_FRAMES // max(1, x.shape[1]))):
            return torch.cat([self(block) for block in x.split(rows)])
        if not x.is_cpu or x.shape[1] <= _CACHED_FRAMES:
            return self._run(x, is_frame)
        parts = []
        for start in range(0, x.shape[1], _CACHED_FRAMES):
            origin = max(0, start - self.reach)
            read = slice(origin, start + _CACHED_FRAMES + self.reach)
            found = self._run(x[:, read], None if is_frame is None else is_frame[:, read])
            parts.append(found[:, start - origin :][:, :_CACHED_FRAMES])
        return torch.cat(parts, dim=1)

    def _run(self, x: Tensor, is_frame: Tensor | None) -> Tensor:
        x = self.entry(x[:, None].permute(0, 3, 1, 2))
        for layer in self.layers:
            x = layer(x.relu() if is_frame is None else x.relu() * is_frame[:, None, None]).add_(x)
        return x[:, :, 0].transpose(1, 2).relu()
