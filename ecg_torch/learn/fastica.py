"""Independent component analysis by the symmetric fixed-point iteration (Hyvarinen and Oja)."""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecg_torch.devices import full_precision
from ecg_torch.dsp.shapes import suits_the_host
from ecg_torch.errors import EcgTorchError
from ecg_torch.threads import map_threads

_CPU_CHUNK_VALUES = 1 << 18
_RANK_TOLERANCE = 1e-6  # share of the largest variance, with the channels scaled alike


class Separation(NamedTuple):
    """What `FastICA` found.

    Attributes:
        sources: `(..., channels, time)` values of unit variance: `unmixing @ (x - mean)`.
        unmixing: The `(..., channels, channels)` matrices.
        converged: A `(...)` mask.
    """

    sources: Tensor
    unmixing: Tensor
    converged: Tensor


class FastICA(nn.Module):
    """Independent component analysis, by the symmetric fixed-point iteration on log-cosh.

    All mixtures start from the same rotation and stop on their own, so a result does not depend on
    the rest of the batch. A dead or repeated channel leaves a source of zeros. Gradients reach the
    input through the unmixing matrix, which counts as a constant.

    Args:
        seed: Of the first rotation.
        max_iterations: Where a mixture is given up as not converged.
        tolerance: The change of the rotation under which it has converged.

    References:
        Hyvärinen (1999), Fast and robust fixed-point algorithms for independent component analysis.
    """

    def __init__(
        self, *, seed: int = 0, max_iterations: int = 200, tolerance: float = 1e-4
    ) -> None:
        super().__init__()
        self.seed = seed
        self.max_iterations = max_iterations
        self.tolerance = tolerance

    @full_precision()
    def forward(self, x: Tensor) -> Separation:
        """Separate each mixture of a batch.

        Args:
            x: `(..., channels, time)` samples.

        Returns:
            The `sources`, the `unmixing` matrices, and whether each mixture `converged`.
        """
        if x.ndim < 2 or not 0 < x.shape[-2] < x.shape[-1]:
            raise EcgTorchError(
                f"FastICA needs (..., channels, time) with more samples than channels, not "
                f"{tuple(x.shape)}."
            )
        mixtures = x.reshape(math.prod(x.shape[:-2]), *x.shape[-2:])
        mixtures = mixtures if mixtures.is_floating_point() else mixtures.float()
        on_cpu = x.device.type == "cpu"
        step = _CPU_CHUNK_VALUES // math.prod(x.shape[-2:]) if on_cpu else len(mixtures)
        on_host = mixtures.dtype == torch.float32 and suits_the_host(mixtures.detach().flatten(1))
        chunks, fit = mixtures.split(max(step, 1)), partial(self._fit, on_host=on_host)
        parts = zip(*(map_threads if on_host else map)(fit, chunks), strict=True)
        unmixing, converged = map(torch.cat, parts)
        sources = (unmixing @ mixtures).sub_(unmixing @ mixtures.mean(dim=2, keepdim=True))
        return Separation(
            sources.view(x.shape),
            unmixing.view(*x.shape[:-1], x.shape[-2]),
            converged.view(x.shape[:-2]),
        )

    def initial_rotation(self, n_channels: int) -> Tensor:
        """Draw where the iteration starts.

        Args:
            n_channels: The size.

        Returns:
            An orthogonal `(n_channels, n_channels)` matrix.
        """
        generator = torch.Generator().manual_seed(self.seed)
        shape = (n_channels, n_channels)
        return _orthogonalise(torch.randn(shape, generator=generator, device="cpu").double())

    @torch.no_grad()
    def _fit(self, mixtures: Tensor, on_host: bool) -> tuple[Tensor, Tensor]:
        centred = mixtures - mixtures.mean(dim=2, keepdim=True)
        whitening = whitening_matrix(centred)
        rotation, converged = self._rotate(whitening @ centred, whitening.any(dim=2), on_host)
        return rotation @ whitening, converged

    def _rotate(self, white: Tensor, alive: Tensor, on_host: bool) -> tuple[Tensor, Tensor]:
        n_channels, length = white.shape[1:]
        both = alive[:, :, None] & alive[:, None]
        identity = torch.eye(n_channels, dtype=torch.float64, device=white.device)
        start = self.initial_rotation(n_channels).to(white.device)
        rotation = _orthogonalise(torch.where(both, start, identity))
        if on_host:
            from ecg_torch.learn.fastica_host import rotate

            each = zip(white.numpy(), both.numpy(), rotation.numpy(), strict=True)
            flags = [rotate(*arrays, self.max_iterations, self.tolerance) for arrays in each]
            return rotation.to(white), torch.tensor(flags, device="cpu")
        converged = torch.zeros(len(white), dtype=torch.bool, device=white.device)
        squashed = torch.empty_like(white)
        for _ in range(self.max_iterations):
            # This is tanh / 2, by way of the sigmoid, which is three times faster on the CPU.
            torch.bmm((2 * rotation).to(white), white, out=squashed).sigmoid_().sub_(0.5)
            slope = length - 4 * torch.linalg.vector_norm(squashed, dim=2, keepdim=True).square()
            target = (2 * (squashed @ white.mT) - slope * rotation) / length
            updated = _orthogonalise(torch.where(both, target, identity))
            change = 1 - (updated * rotation).sum(dim=2).abs().amin(dim=1)
            rotation = torch.where(converged[:, None, None], rotation, updated)
            converged |= change < self.tolerance
            if converged.all():
                break
        return rotation.to(white), converged


def whitening_matrix(centred: Tensor) -> Tensor:
    """Decorrelate `(..., channels, time)` to unit variance. Rows beyond its rank are zero."""
    covariance = (centred @ centred.mT).double() / centred.shape[-1]
    if not covariance.isfinite().all():
        raise EcgTorchError("The mixture has NaN or infinite samples. Fill its gaps first.")
    spread = covariance.diagonal(dim1=-2, dim2=-1).sqrt()
    gain = torch.where(spread > 0, 1 / spread, 0)
    variances, directions = torch.linalg.eigh(covariance * gain[..., None] * gain[..., None, :])
    kept = variances > _RANK_TOLERANCE * variances[..., -1:]
    scales = torch.where(kept, variances.rsqrt(), 0)
    return (scales[..., None] * directions.mT * gain[..., None, :]).to(centred)


def _orthogonalise(matrix: Tensor) -> Tensor:
    left, _, right = torch.linalg.svd(matrix)
    return left @ right
