"""A batch of recordings: what every extractor of whole recordings is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

_TENSOR_FIELDS = ("signals", "beats", "median_beats", "waves")


@dataclass(frozen=True)
class Recordings:
    """`n` rows of ECG. A long recording gives a row for each of its excerpts, and the features of
    those rows are averaged. They differ in `signals` and `beats` alone.

    Attributes:
        signals: `(n, leads, time)` mV, without baseline wander or gaps.
        beats: A `(n, time)` mask that is true at each QRS complex.
        median_beats: `(n, leads, samples)` mV: the median of the beats of the commonest shape, with
            zero at the level before the QRS complex.
        waves: `(n, 9)` seconds from R: the onset, peak and offset of the median beat's P, QRS and T
            over all leads. A wave that is absent is NaN.
        rr: For each row, the seconds between all beats of the whole recording; NaN across a gap.
        hrv: `(n,)` values of each measure of `Analysis.hrv`; NaN where there is none.
        leads: The names of the leads, as in `I`, `aVF` and `V1`.
        fs: The sampling rate in hertz of the signals and the median beats.
        r_index: The place of R in a median beat, which is the centre of its QRS complex.
    """

    signals: Tensor
    beats: Tensor
    median_beats: Tensor
    waves: Tensor
    rr: tuple[Tensor, ...]
    hrv: Mapping[str, Tensor]
    leads: tuple[str, ...]
    fs: float
    r_index: int

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: Tensor | slice) -> "Recordings":
        rr = self.rr[index] if isinstance(index, slice) else [self.rr[at] for at in index.tolist()]
        tensors = {name: getattr(self, name)[index] for name in _TENSOR_FIELDS}
        return replace(
            self, rr=tuple(rr), hrv={k: x[index] for k, x in self.hrv.items()}, **tensors
        )

    def to(self, device: torch.device | str) -> "Recordings":
        """Move the tensors.

        Args:
            device: Where to.

        Returns:
            The same rows there.
        """
        tensors: Any = {name: getattr(self, name).to(device) for name in _TENSOR_FIELDS}
        rr, hrv = (
            tuple(x.to(device) for x in self.rr),
            {k: x.to(device) for k, x in self.hrv.items()},
        )
        return replace(self, rr=rr, hrv=hrv, **tensors)

    def span(self, start: float, stop: float) -> slice:
        """Find a part of the median beats.

        Args:
            start: In seconds after R.
            stop: Likewise.

        Returns:
            Those samples, as far as the beats reach.
        """
        first, last = (max(0, self.r_index + round(x * self.fs)) for x in (start, stop))
        return slice(first, last)


def join_recordings(parts: Sequence[Recordings]) -> Recordings:
    """Signals are cut to the shortest."""
    length = min(part.signals.shape[-1] for part in parts)
    return replace(
        parts[0],
        signals=torch.cat([part.signals[..., :length] for part in parts]),
        beats=torch.cat([part.beats[:, :length] for part in parts]),
        median_beats=torch.cat([part.median_beats for part in parts]),
        waves=torch.cat([part.waves for part in parts]),
        rr=tuple(chain.from_iterable(part.rr for part in parts)),
        hrv={name: torch.cat([part.hrv[name] for part in parts]) for name in parts[0].hrv},
    )


class RecordingExtractor(nn.Module):
    """A module from recordings to features. A user's extractor need not be one of these."""

    def forward(self, recordings: Recordings) -> Tensor:
        """Describe each row.

        Args:
            recordings: A batch of `n`.

        Returns:
            `(n, features)` values, which get one kernel, or `(n, leads, features)` values, which
            get a kernel a lead. NaN stands for what could not be measured.
        """
        raise NotImplementedError
