"""Argument checks that every package shares, so that one mistake has one message."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Rng = np.random.Generator | int | None
"""A generator, a seed, or None for fresh randomness."""


class ConvergenceWarning(UserWarning):
    """An iterative fit stopped before it reached an optimum."""


def integer(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, options: Sequence[Any]) -> None:
    """Refuse a `value` that is not among `options`."""
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def probability(name: str, value: float) -> float:
    """`value`, if it lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1 (0.95 for 95%), not {value!r}.")
    return float(value)
