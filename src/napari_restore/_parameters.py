"""Parameters declared once, as dataclass fields that carry their range, unit and help."""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
from typing import Any, ClassVar, Literal

import numpy as np

Auto = Literal["auto"]


class Estimated(float):
    """A number that was found in one image and belongs to it. On another it is found afresh."""


@dataclasses.dataclass(frozen=True)
class Spec:
    """What a parameter accepts: values of `kind` within its range, or one of `choices`.

    The kind `list` takes any of `names`, and gives them as a tuple.
    """

    help: str
    kind: type | None = float
    choices: tuple[Any, ...] = ()
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    names: tuple[str, ...] = ()

    def describe(self) -> str:
        """Say in words which values are accepted."""
        options = [repr(choice) for choice in self.choices]
        if self.kind is bool:
            options.append("True or False")
        elif self.kind is tuple:
            options.append("a pair (low, high) with low below high")
        elif self.kind is list:
            options.append(f"any of {', '.join(map(repr, self.names))}")
        elif self.kind is not None:
            limits = []
            if self.low > -math.inf:
                limits.append(f" {'above' if self.above_low else 'at least'} {self.low:g}")
            if self.high < math.inf:
                limits.append(f" at most {self.high:g}")
            noun = "a whole number" if self.kind is int else "a finite number"
            options.append(noun + " and".join(limits))
        return " or ".join(options)

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as plain Python data, or raise an error that names the parameter."""
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if (value is None or isinstance(value, str)) and value in self.choices:
            return value
        if self.kind is bool and isinstance(value, bool):
            return value
        if self.kind is tuple and (pair := _as_interval(value)):
            return pair
        if self.kind is list and isinstance(value, str | list | tuple | set):
            given = [value] if isinstance(value, str) else value
            words = {re.sub("[ -]", "_", str(each)) for each in given}
            if words <= set(self.names):
                return tuple(name for name in self.names if name in words) or None
        if self.kind in (int, float) and self._in_range(value):
            return value if isinstance(value, Estimated) else self.kind(value)
        raise ValueError(f"{name} is {value!r}, but must be {self.describe()}.")

    def _in_range(self, value: Any) -> bool:
        return (
            isinstance(value, numbers.Real)
            and not isinstance(value, bool)
            and _is_finite(value)
            and (self.kind is float or value == int(float(value)))
            and self.low <= float(value) <= self.high
            and not (self.above_low and value == self.low)
        )


def _is_finite(value: numbers.Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # A whole number beyond every float.
        return False


def _as_interval(value: Any) -> tuple[float | None, float | None] | None:
    """Read a (low, high) pair, in which None or an infinity leaves that end open."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return None
    if not all(end is None or isinstance(end, numbers.Real) for end in value):
        return None
    low = -math.inf if value[0] is None else float(value[0])
    high = math.inf if value[1] is None else float(value[1])
    if not low < high:
        return None
    return (low if low > -math.inf else None, high if high < math.inf else None)


def parameter(default: Any, help: str, kind: type | None = float, **limits: Any) -> Any:
    """Declare a dataclass field. A default of "auto" or None is always an accepted value."""
    choices = tuple(limits.pop("choices", ()))
    if default in ("auto", None) and default not in choices:
        choices = (default, *choices)
    return dataclasses.field(
        default=default, metadata={"spec": Spec(help, kind, choices, **limits)}
    )


def specs(declared: Any) -> dict[str, Spec]:
    """List the declared parameters of a dataclass, or of an instance, by name."""
    return {
        field.name: field.metadata["spec"]
        for field in dataclasses.fields(declared)
        if "spec" in field.metadata
    }


@dataclasses.dataclass(frozen=True)
class Declared:
    """A frozen set of parameters that checks itself. `name` is how users and recipes call it."""

    name: ClassVar[str]

    @property
    def is_resolved(self) -> bool:
        """Whether no parameter is left at "auto"."""
        return all(getattr(self, name) != "auto" for name in specs(self))

    def __post_init__(self) -> None:
        for name, spec in specs(self).items():
            object.__setattr__(self, name, spec.check(name, getattr(self, name)))
