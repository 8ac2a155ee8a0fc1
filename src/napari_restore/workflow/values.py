"""Values as users type and see them: once, or once for each channel."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._parameters import specs
from ..messages import Message

_WORDS = {"none": None, "true": True, "yes": True, "false": False, "no": False}


def value(text: str) -> Any:
    """Read a number, a fraction or a word, or a list of them with commas between."""
    if "," in text:
        return [value(part) for part in text.split(",")]
    for kind in (int, float, _fraction):
        try:
            return kind(text)
        except (ValueError, ZeroDivisionError):
            continue
    word = text.strip().lower()
    return _WORDS.get(word, word)


def _fraction(text: str) -> float:
    numerator, denominator = text.split("/")
    return float(numerator) / float(denominator)


def plain(value: Any) -> str:
    """Write a setting's value as a user would type it."""
    if isinstance(value, tuple):
        return ", ".join(map(plain, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"
    return "none" if value is None else str(value)


def vary(items: Sequence[Any], values: Mapping[str, Any]) -> list[Any]:
    """Give `values` to dataclasses, one a channel. A lone item or value serves every channel."""
    pairs = {name for name, spec in specs(items[0]).items() if spec.kind is tuple}
    lists = {k: v for k, v in values.items() if isinstance(v, list | tuple) and k not in pairs}
    count = max(map(len, [items, *lists.values()]))
    if {len(items), *map(len, lists.values())} - {1, count}:
        names = " and ".join(f"{{{name}}}" for name in lists)
        cause = "The number of values is neither one, nor one for each channel."
        raise ValueError(Message(cause, f"Check {names}."))
    rows = ({**values, **{k: v[n % len(v)] for k, v in lists.items()}} for n in range(count))
    return [dataclasses.replace(items[n % len(items)], **row) for n, row in enumerate(rows)]


def one_or_each(items: Sequence[Any]) -> Any:
    """Put PSFs or settings in the form that `restore` takes, in which one serves every channel."""
    return items[0] if len(items) == 1 else tuple(items) or None


def each_of(setting: Any) -> tuple[Any, ...]:
    """List a setting's value for each channel, or the one that serves them all."""
    return setting if isinstance(setting, tuple) else (setting,)


def stretched(values: np.ndarray, quantiles: tuple[float, float], like: Any = None) -> np.ndarray:
    """Scale values for a picture, from 0 to 1 between two quantiles of their own or of `like`."""
    known = np.ravel(values if like is None else like)
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    low, high = np.quantile(known, quantiles)
    return np.nan_to_num(np.clip((values - low) / (high - low or known.max() - low or 1), 0, 1))
