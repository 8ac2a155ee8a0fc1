"""What a restoration gives back, while it runs and when it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .evidence import Evidence
from .recipe import Recipe


@dataclass(frozen=True)
class Progress:
    """What a `callback` is told after each iteration.

    Attributes
    ----------
    stage : str
        "compiling", "estimating noise", "detecting impulses", "choosing strength" or "restoring".
    iteration : int
        The count within the channel, frame or tile being restored; 0 in the other stages.
    fraction : float
        An estimate of how much of the whole job is done, from 0 to 1. It never falls.
    image : callable
        Returns a copy of the whole result so far. Call it inside the callback.
    """

    stage: str
    iteration: int
    fraction: float
    image: Callable[[], Any] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was made.

    Attributes
    ----------
    image : array
        With the input's shape, units and array type; float32, or float64 for float64 input.
    recipe : Recipe
        The settings, with every automatic choice frozen.
    noise, prior, strength
        The resolved values. Each is a tuple, one entry a channel, if it was found or given per
        channel. Passing them back to `restore` repeats the run with no search.
    iterations : int or None
        The count for the channel, frame or tile that took the most. None while the image is lazy.
    history : dict of list
        That run's figures for each iteration. "change" is what `tolerance` is compared with.
    stop_reason : {"converged", "max_iterations", "cancelled", "lazy"}
    device : {"cpu", "gpu"}
    warnings : list of str
        What was repaired or assumed.
    """

    image: Any = field(repr=False)
    recipe: Recipe = field(repr=False)
    iterations: int | None
    history: dict[str, list[float]] = field(repr=False)
    stop_reason: str
    device: str
    warnings: list[str]
    _evidence: tuple[Evidence, ...] = field(default=(), repr=False)
    _residuals: Any = field(default=None, repr=False)

    @property
    def noise(self) -> Any:
        return self.recipe.noise

    @property
    def prior(self) -> Any:
        return self.recipe.prior

    @property
    def strength(self) -> Any:
        return self.recipe.strength
