"""What mmjax raises and warns with."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Data, a formula or an option that cannot be used. The message names the place and the remedy."""


class DataNotice(UserWarning):
    """The data were read in a way that you should check."""


class FitWarning(UserWarning):
    """A result should not be taken at face value."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    return shown if len(words) <= most else f"{shown} and {len(words) - most} more"


def choices(word: str, allowed: Iterable[str]) -> str:
    """The remedy for a word that is not among those allowed."""
    allowed = list(allowed)
    close = difflib.get_close_matches(word, allowed, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {listing(allowed, 20) or 'none'}."


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Check an option that counts something."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, bool) and hasattr(value, "__index__"):
        number = value.__index__()
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
