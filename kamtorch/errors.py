"""The one exception that bad input raises."""

import math
from numbers import Integral, Real

__all__ = ["KamtorchError"]


class KamtorchError(ValueError):
    """Bad input. The message is one line that names the value and what would be accepted."""


def require_number(name: str, value: float, low: float = 0, high: float = math.inf) -> float:
    """Return a setting that is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:
        accepted = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise KamtorchError(f"{name} is {value!r}; it must be a number, {accepted}")
    return float(value)


def require_count(name: str, value: int, low: int = 1) -> int:
    """Return a setting that is a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < low:
        raise KamtorchError(f"{name} is {value!r}; it must be a whole number, at least {low}")
    return int(value)


def require_choice(name: str, value: str, *choices: str) -> str:
    """Return a setting that is one of `choices`."""
    if value not in choices:
        raise KamtorchError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")
    return value
