"""The error raised for anything that the user can put right."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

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
