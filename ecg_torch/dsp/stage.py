"""What a filter takes and gives as a stage of denoising."""

from torch import Tensor, nn


class FilterStage(nn.Module):
    """A module that is called as `stage(x, fs)`. A user's stage need not be one of these."""

    def forward(self, x: Tensor, fs: float) -> Tensor:
        """Filter a signal.

        Args:
            x: `(..., time)` samples.
            fs: Their rate in hertz.

        Returns:
            Samples of the same shape and unit.
        """
        raise NotImplementedError
