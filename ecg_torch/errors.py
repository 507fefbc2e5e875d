"""The error raised for anything that the user can put right."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class EcgTorchError(ValueError):
    """Bad input or settings. The message is one line that names the cause and the fix."""


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Raise an error that names the valid choices unless `value` is one of them."""
    valid = list(choices)
    if value not in valid:
        raise EcgTorchError(f"Unknown {what} {value!r}. Choose from: {', '.join(map(str, valid))}.")


def attempt(function: Callable[..., Result], *arguments: Any) -> Result | Exception:
    """The result or else the error, so that one bad input among many stops no other."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


def isolating(
    function: Callable[[Sequence[Item]], Sequence[Result]], items: Sequence[Item | Exception]
) -> list[Result | Exception]:
    """Call a function of many items on those that are no errors yet. Halving a group that fails
    finds the culprit, which gets its error, and also mends a lack of memory."""
    sound = [item for item in items if not isinstance(item, Exception)]
    found: Any = attempt(function, sound) if sound else []
    if isinstance(found, Exception):
        halves = (sound[: len(sound) // 2], sound[len(sound) // 2 :])
        found = [found] if len(sound) == 1 else [x for y in halves for x in isolating(function, y)]
    results = iter(found)
    return [item if isinstance(item, Exception) else next(results) for item in items]


def message_of(error: Exception) -> str:
    """Our own errors explain themselves. Any other is told with its type."""
    return str(error) if isinstance(error, EcgTorchError) else f"{type(error).__name__}: {error}"
