"""Migrations of what the first two releases stored of a run. Nothing here grows with the settings.

Their outputs hold only a SHA-256 of the request, so it is recovered by trying the present one.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from typing import Any

from ..noise import Poisson
from ..recipe.migrations import Stored
from ..result import Recipe
from ..workflow.blurs import of_channels, with_extend

# Every key of a version 2 recipe: of the whole, of the PSFs, and of each noise, prior and solver.
_RECIPE = (
    "format noise prior strength axes spacing saturation boundary bounds solver max_iterations "
    "tolerance masked padding steady temporal psf"
)
_PSF = "weights kernels optics axes spacing centre pedestal shape dtype mirrored data extend"
_OPTICS = (
    "kind na wavelength_nm immersion_index spacing shape sample_index depth_um excitation_nm "
    "pinhole_au sheet_na thickness_um pinhole_spacing depletion_nm saturation_factor effective_na "
    "spherical coma astigmatism plane_fill"
)
_CONVEX = "coupled scale adaptive grain axial thin"
_PARAMETERS = {
    "poisson": "gain offset read_noise background hot_pixels",
    "gaussian": "sigma",
    "impulse": "kind density range detect",
    "speckle": "looks",
    "tv": f"{_CONVEX} isotropic",
    "hessian": _CONVEX,
    "hybrid": f"{_CONVEX} blend",
    "tgv": f"{_CONVEX} ratio",
    "tvq": "coupled scale q",
    "sparse": f"{_CONVEX} sparsity relief axial_grain",
    "admm": "prior_penalty data_penalty relaxation fused",
    "ladmm": "prior_penalty data_penalty proximal_ratio extension extension_factor",
    "ppm": "step_ratio",
    "pladmm": "prior_penalty data_penalty step_ratio",
    "irpamc": "warm penalty growth max_penalty damping",
}
_OPTIONS = "axes spacing chosen saved optics images storage join refine extend leaks"
# The digest left out these keys of version 2 while they had these values.
_UNUSED = {"extend": "auto", "padding": "auto", "steady": False, "temporal": False, "thin": False}


def recovered(digest: str, recipe_version: int, request: Stored) -> Stored | None:
    """Return what those releases knew of `request`, if that is what the digest was made from."""
    recipe = _only(request["recipe"], _RECIPE) | {"version": 2}
    recipe |= {name: _of_version_2(recipe[name]) for name in ("noise", "prior", "solver", "psf")}
    options = _only(request["options"], _OPTIONS)
    old = {"version": 1, "recipe": recipe, "options": options}
    # Neither release skipped a channel, and the first neither fitted nor extended a PSF.
    implied: Stored = {"refine": False, "extend": False} if recipe_version == 1 else {}
    return old | {"implied": implied | {"skip": []}} if _digest(recipe, options) == digest else None


def _only(stored: Stored, keys: str) -> Stored:
    return {key: stored[key] for key in keys.split() if key in stored}


def _of_version_2(item: Any) -> Any:
    """Drop the later keys from a noise, a prior, a solver or a PSF."""
    if isinstance(item, list):
        return [_of_version_2(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "name" in item:
        name = item["name"]
        return _only(item, f"name {_PARAMETERS[name]}") if name in _PARAMETERS else item
    psf = _only(item, _PSF)
    if "kernels" in psf:
        psf["kernels"] = _of_version_2(psf["kernels"])
    if "optics" in psf:
        psf["optics"] = _only(psf["optics"], _OPTICS)
    return psf


def _digest(recipe: Stored, options: Stored) -> str:
    def plain(stored: Stored) -> Any:
        kept = {key: item for key, item in stored.items() if (key, item) not in _UNUSED.items()}
        return kept.get("estimated", kept)

    facts = [
        json.loads(json.dumps(recipe), object_hook=plain) | {"version": 1, "written_by": None},
        [options.get("axes"), options.get("spacing"), "chosen" in options, "saved" in options],
        options.get("optics", {}),
        options.get("images", {}),
        *(options[name] for name in ("storage", "join") if name in options),
        *({name: options[name]} for name in ("refine", "extend", "leaks") if name in options),
    ]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def to_finish(text: str) -> Recipe | None:
    """Return the recipe whose tiles match those that were made with `text`, if there is one."""
    recipe, version = Recipe.from_json(text), json.loads(text)["version"]
    if version > 2:
        return recipe
    optics = [psf.optics for psf in of_channels(recipe.psf) if psf and psf.optics]
    # Depths that fall now mirror the PSF.
    if any(each.at(0).towards_coverslip for each in optics):
        return None
    if version == 2:
        return recipe
    # It had one background for all frames, no PSF beyond its array, and no search for padding.
    psf = with_extend(recipe.psf, False)
    return replace(recipe, noise=_fixed(recipe.noise), psf=psf, padding=None)


def _fixed(noise: Any) -> Any:
    if isinstance(noise, tuple):
        return tuple(map(_fixed, noise))
    is_frozen = isinstance(noise, Poisson) and noise.is_resolved
    return replace(noise, background=float(noise.background)) if is_frozen else noise
