"""Finish what release 0.1.0 began in the way that it would have, so that the parts match."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from ..common.blurs import with_extend
from ..noise import Poisson
from ..result import Recipe
from .provenance import Earlier

# Keys that recipes have gained since, with the value that they have when unused.
_LATER_KEYS = {
    "extend": "auto",
    "padding": "auto",
    "steady": False,
    "temporal": False,
    "thin": False,
    "towards_coverslip": False,
}


def as_released(stored: dict[str, Any]) -> Any:
    """Put one object of a recipe's JSON as that release did, as far as it could express it."""
    if stored.keys() == {"estimated"}:
        return stored["estimated"]
    kept = {key: item for key, item in stored.items() if (key, item) not in _LATER_KEYS.items()}
    if kept.get("section_um") in (None, 1.0):
        kept.pop("section_um", None)
    return kept | {"version": 1, "written_by": None} if "written_by" in stored else kept


def is_released(earlier: Earlier) -> bool:
    """Tell whether that release made an output."""
    return bool(json.loads(earlier.recipe)["version"] == 1)


def to_finish(begun: Earlier) -> Recipe:
    """Return the recipe with which the remaining tiles match those that are finished."""
    recipe = Recipe.from_json(begun.recipe)
    if not is_released(begun):
        return recipe
    # It had one background for all frames, no PSF beyond its array, and no search for padding.
    psf = with_extend(recipe.psf, False)
    return replace(recipe, noise=_fixed(recipe.noise), psf=psf, padding=None)


def _fixed(noise: Any) -> Any:
    if isinstance(noise, tuple):
        return tuple(map(_fixed, noise))
    is_frozen = isinstance(noise, Poisson) and noise.is_resolved
    return replace(noise, background=float(noise.background)) if is_frozen else noise
