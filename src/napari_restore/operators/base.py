"""What every operator offers, and the simplest one."""

from __future__ import annotations

from typing import Protocol

from ..backend.arrays import Array


class Operator(Protocol):
    """A linear map from the unknowns. `norm` bounds its operator norm from above."""

    @property
    def norm(self) -> float: ...

    def apply(self, unknowns: Array) -> Array:
        """Return the operator's values, which the caller must not modify."""

    def add_adjoint(self, values: Array, total: Array) -> None:
        """Add the adjoint of `values` to `total`, which is shaped like the unknowns."""


class Identity:
    """The image itself."""

    norm = 1.0

    def apply(self, unknowns: Array) -> Array:
        return unknowns[:1]

    def add_adjoint(self, values: Array, total: Array) -> None:
        total[:1] += values
