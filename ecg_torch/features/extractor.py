"""What the built-in feature extractors share."""

from torch import Tensor, nn

from ecg_torch.features.beats import Beats


class Extractor(nn.Module):
    """A module from beats to features. A user's extractor need not be one of these."""

    def forward(self, beats: Beats) -> Tensor:
        """Describe each beat.

        Args:
            beats: A batch of `n`; if the class sets `whole_record`, all of one record, in order.

        Returns:
            `(n, features)` values.
        """
        raise NotImplementedError

    def names(self, width: int) -> list[str]:
        """Name the features, or number those that have no names.

        Args:
            width: How many a call gives.

        Returns:
            A name for each.
        """
        return [str(number) for number in range(width)]
