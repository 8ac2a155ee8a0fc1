"""What a restoration gives back: the result, and the recipe that repeats it."""

from __future__ import annotations

import copy
import dataclasses
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ._atomic import check_unused, write_atomically
from .messages import Note
from .model.block import Outcome
from .recipe.format import MOST_CHARACTERS, decode, encode
from .recipe.methods import methods
from .recipe.settings import Settings
from .run import Restorer


@dataclass(frozen=True)
class Recipe(Settings):
    """The settings of a restoration, to repeat it on other images.

    Take one from `Result.recipe`, where every automatic choice is frozen, or from `Recipe.load`.
    Its fields are the arguments of `restore` that bear the same names. A mask and a start image
    belong to one image and are not stored; `masked` says that the run had a mask.
    `acquisition` is what the file that it was made on records, for `match_recipe`.
    """

    def apply(self, image: Any, **overrides: Any) -> Result:
        """Restore `image` with these settings.

        Parameters
        ----------
        image : array
            As for `restore`. An array does not name its channels, so they are taken in the
            recipe's order. For an image from a file, call `match_recipe` first.
        **overrides
            Any other argument of `restore`, such as `axes`, `mask` or `memory`. It wins over the
            recipe's own value.

        Returns
        -------
        Result
        """
        recipe, of_run = self._with(overrides)
        return Result._of(Restorer(image, recipe, **of_run))

    def _with(self, arguments: dict[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        """Take in the arguments of `restore` that are settings, and return the others."""
        own = {field.name for field in dataclasses.fields(self)}
        known = own | {"mask", "initial", "device", "memory", "callback"}
        if unknown := sorted(set(arguments) - known):
            raise TypeError(f"{unknown[0]!r} is not an argument of restore. Use {sorted(known)}.")
        changes = {name: value for name, value in arguments.items() if name in own}
        others = {name: value for name, value in arguments.items() if name not in own}
        return dataclasses.replace(self, **changes), others

    def to_json(self) -> str:
        """Return the recipe as versioned JSON text."""
        return encode(self)

    @classmethod
    def from_json(cls, text: str) -> Recipe:
        """Read what `to_json` wrote. A recipe is data, and never runs code."""
        return cls(**decode(text))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe to a JSON file, whole or not at all.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Replace a file that holds something else. By default that is a `FileExistsError`.
        """
        path, content = Path(path), self.to_json().encode()
        if not overwrite and path.exists() and path.stat().st_size and path.read_bytes() != content:
            check_unused(path)
        write_atomically(path, content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a recipe from a JSON file.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Recipe
        """
        with open(path, "rb") as file:
            content = file.read(
                min(os.fstat(file.fileno()).st_size or 2**24, 2 * MOST_CHARACTERS + 4)
            )
        try:
            wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
            return cls.from_json(content.decode("utf-16" if wide else "utf-8"))
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"Cannot read the recipe {path}: {error}") from None


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was made.

    Attributes
    ----------
    image : array
        With the input's shape, unless that was skewed, and its array type; float32, or float64 for
        float64 input.
    spacing, origin : tuple of float or None
        The voxel size, if known, and the place of the first voxel from the input's first. Both are
        in µm along each spatial axis. Only a skew makes them differ from the input's.
    units : tuple of str
        For each channel, what its values above the background mean: "counts" as in the input, or
        for a widefield stack "counts per µm of depth".
    recipe : Recipe
        The settings, with every automatic choice frozen.
    noise, prior, strength
        The resolved values. Each is a tuple, one entry a channel, if it was found or given per
        channel. Passing them back to `restore` repeats the run with no search. Richardson-Lucy
        has no prior and no strength, and leaves them "auto".
    iterations : int or None
        The count for the channel, frame or tile that took the most. None while the image is lazy.
    history : dict of list
        That run's figures for each iteration. "change" is what `tolerance` is compared with.
    stop_reason : {"converged", "max_iterations", "cancelled", "lazy"}
    device : {"cpu", "gpu"}
    notes : list of Note
        What was repaired or assumed, and what speaks against the result.
    warnings : list of str
        The text of every note.
    methods : str
        A paragraph for a paper: the optics, the model, its values, the version and citations.
    """

    image: Any = field(repr=False)
    recipe: Recipe = field(repr=False)
    iterations: int | None
    history: dict[str, list[float]] = field(repr=False)
    stop_reason: str
    device: str
    notes: list[Note]
    units: tuple[str, ...] = ()
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    # Warns of what speaks against the tiles restored so far, and returns how they went.
    _review: Callable[[], Outcome] = field(default=Outcome, repr=False)
    # The run's mask, which `measure` must heed too.
    _mask: Any = field(default=None, repr=False)
    # The settings before the run made its choices.
    _asked: Recipe | None = field(default=None, repr=False)

    @classmethod
    def _of(cls, run: Restorer[Recipe], residuals: np.ndarray | None = None) -> Result:
        """Carry out a run."""
        image, outcome = run.restore(residuals), run.review()
        spacing, origin = run.source.result_place()
        facts = (run.device, run.monitor.notes, run.units(), spacing, origin)
        given = (run.mask, run.asked)
        if run.source.lazy:
            reason = "cancelled" if run.monitor.cancelled else "lazy"
            return cls(image, run.frozen(), None, {}, reason, *facts, run.review, *given)
        # The outcome alone is kept, since the run holds on to the input.
        iterations, history, reason = outcome.iterations, outcome.history, outcome.stop_reason
        review = functools.partial(copy.copy, outcome)
        return cls(image, run.frozen(), iterations, history, reason, *facts, review, *given)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.notes))

    @property
    def methods(self) -> str:
        outcome = self._review()
        reason = outcome.stop_reason if outcome.iterations else self.stop_reason
        settings = self.recipe, self._asked or self.recipe
        return methods(*settings, outcome.iterations, reason, self.units, outcome.corrected)

    @property
    def noise(self) -> Any:
        return self.recipe.noise

    @property
    def prior(self) -> Any:
        return self.recipe.prior

    @property
    def strength(self) -> Any:
        return self.recipe.strength
