"""A problem as solvers see it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ..backend.arrays import Array, namespace
from ..operators import Operator, Stencil
from .fidelities import Fidelity
from .functions import Box, Function, Norm

Kind = TypeVar("Kind", bound=Function, covariant=True)


@dataclass
class Term(Generic[Kind]):
    """`function(operator(unknowns))`. `penalty` is a first guess at its ADMM penalty."""

    operator: Operator
    function: Kind
    penalty: float


@dataclass
class PriorTerm(Term[Norm]):
    """A weighted norm of differences."""

    operator: Stencil


@dataclass
class Regulariser:
    """A prior's terms on `fields` unknown fields.

    If its weights follow the estimate, `reweight` updates them from the image, and is due before
    the iterations in `schedule`. ADMM takes the share `ease` of its usual penalties for the terms.
    """

    terms: list[PriorTerm]
    fields: int = 1
    schedule: tuple[int, ...] = ()
    reweight: Callable[[Array], None] = field(default=lambda image: None)
    ease: float = 1.0


@dataclass
class Problem:
    """Minimise the data term plus the prior's terms, within the bounds.

    `frame` is the part of the grid that the user sees. `start` makes the start image, so that
    nothing holds it once a solver has taken it. `mean` and `variance` are the data's. A penalty
    in a paper's terms becomes one of this problem when multiplied by `penalty_unit`.

    With an `error_spectrum`, the data term is of the blurred image plus a Gaussian error field. It
    makes the field's variance at each frequency of the grid's Fourier transform.
    """

    data: Term[Fidelity]
    prior: Regulariser
    bounds: Term[Box] | None
    periodic: bool
    frame: tuple[slice, ...]
    start: Callable[[], Array]
    mean: float
    variance: float
    penalty_unit: float
    error_spectrum: Callable[[], Array] | None = None
    # Whether the start image is the caller's own.
    has_start: bool = False
    is_saturated: bool = False
    # Puts the planes back in line with the frame, if they were rolled to lay them on the grid.
    unrolled: Callable[[Array], Array] = field(default=lambda values: values, kw_only=True)

    @property
    def terms(self) -> list[Term[Function]]:
        return [self.data, *self.prior.terms, *([self.bounds] if self.bounds else [])]

    @property
    def grid(self) -> tuple[int, ...]:
        return self.data.function.data.shape[1:]

    @functools.cached_property
    def frame_voxels(self) -> int:
        return self.framed(self.data.function.data).size

    def framed(self, values: Array) -> Array:
        """Return the part of `values` that lies in the frame."""
        return self.unrolled(values)[(..., *self.frame)]

    def clipped(self, image: Array) -> Array:
        """Return `image` within the bounds."""
        return self.bounds.function.prox(image, 0.0) if self.bounds else image

    def first_unknowns(self) -> Array:
        """Return the start image with the prior's other fields at zero."""
        image = self.clipped(self.start())
        unknowns = namespace(image).zeros((self.prior.fields, *image.shape), image.dtype)
        unknowns[0] = image
        return unknowns

    def scale_strength(self, factor: float) -> None:
        """Multiply the prior's strength. A solver under way carries on from where it is."""
        for term in self.prior.terms:
            term.function.weight *= factor
