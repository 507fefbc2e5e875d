"""What a model says of one whole recording."""

from dataclasses import dataclass
from typing import NamedTuple

LABEL_SEPARATOR = ";"


class Statement(NamedTuple):
    """One class of a model, as it applies to a recording.

    Attributes:
        name: The class; for the built-in model, PTB-XL's code.
        words: What it means.
        chance: The calibrated chance that the recording has it, among patients like those of the
            model's training.
        test_auc: The area under its ROC curve on new patients, or None if that was not measured.
        cases: How many training recordings had it.
        is_rare: Whether those are too few to trust it.
    """

    name: str
    words: str
    chance: float
    test_auc: float | None
    cases: int
    is_rare: bool


@dataclass(frozen=True, repr=False)
class Classification:
    """The result of `classify` for one recording. No statement is a diagnosis.

    Attributes:
        name: The recording's name.
        status: `ok`; `unusable` if the signal supports no statement; or `failed`, with an `error`.
        labels: The classes that the model chose, the likeliest first.
        statements: Every class, the likeliest first; none unless the status is `ok`.
        warnings: What to know before trusting the rest, or why there is no statement.
        leads: Those that the model read.
        heart_rate: The mean in beats a minute, or None if it cannot be told.
        excerpts_s: The start in seconds of each excerpt that was read.
        scored_on: The leads with which `test_auc` was measured, if the model takes any number.
        notes: What was decided about the leads, such as that some were computed from others.
        error: Why the recording could not be read; otherwise None.
    """

    name: str
    status: str
    labels: tuple[str, ...] = ()
    statements: tuple[Statement, ...] = ()
    warnings: tuple[str, ...] = ()
    leads: tuple[str, ...] = ()
    heart_rate: float | None = None
    excerpts_s: tuple[float, ...] = ()
    scored_on: str = ""
    notes: tuple[str, ...] = ()
    error: str | None = None

    @property
    def label(self) -> str:
        """The `labels` as one text, with semicolons between them."""
        return LABEL_SEPARATOR.join(self.labels)

    @property
    def chances(self) -> dict[str, float]:
        """The chance of each class, the likeliest first."""
        return {statement.name: statement.chance for statement in self.statements}

    def __repr__(self) -> str:
        said = {name: round(self.chances[name], 2) for name in self.labels}
        return (
            f"Classification({self.name!r}, status={self.status!r}, labels={said}, "
            f"warnings={list(self.warnings)})"
        )
