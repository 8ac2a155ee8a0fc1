"""The options that say how to restore, which `run` and `estimate` share."""

from __future__ import annotations

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

from .. import io
from .._parameters import specs
from ..batch.files import Batch
from ..io import is_image
from ..noise import Camera
from ..recipe.choices import KINDS
from ..recipe.settings import PER_CHANNEL
from ..result import Recipe
from ..workflow.blurs import mixing
from ..workflow.microscope import Microscope, microscope_file
from ..workflow.request import Request
from ..workflow.values import one_or_each, value
from . import _blur, _files
from ._options import add_family, add_parameter, choose

_PLAIN = {name: spec for name, spec in specs(Recipe).items() if name != "masked"}


def add_mask_and_device(files: Any, computer: Any) -> None:
    """Declare --mask and --device in these groups."""
    files.add_argument(
        "--mask", type=Path, metavar="FILE", help="image that is not 0 where a voxel is untrusted"
    )
    computer.add_argument(
        "--device", choices=("auto", "cpu", "gpu"), default="auto", help="(default: auto)"
    )


def add_skip(group: Any) -> None:
    """Declare --skip in this group."""
    group.add_argument(
        "--skip",
        type=lambda text: [] if text.lower() == "none" else text.split(","),
        action="extend",
        metavar="CHANNEL,...|none",
        help="channels to leave as recorded, by name or from 0 (default: transmitted light)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> argparse._MutuallyExclusiveGroup:
    """Declare the settings, and return the group of those that say whether the PSF is fitted."""
    group = parser.add_argument_group(
        "restoration", "The strength, the saturation and noise values take one value per channel."
    )
    group.add_argument(
        "--recipe",
        type=Path,
        metavar="FILE",
        help="a saved recipe, or an earlier output; other options win over it",
    )
    group.add_argument(
        "--force-recipe",
        action="store_true",
        help="use the recipe even on files that record other optics or channels",
    )
    group.add_argument(
        "--camera", type=Path, metavar="FILE", help="each pixel's maps, from the calibrate command"
    )
    group.add_argument(
        "--microscope",
        metavar="FILE",
        help="a saved microscope, by its file or its name; other options win over it",
    )
    group.add_argument(
        "--force-microscope",
        action="store_true",
        help="use the microscope even on files that record other optics or channels",
    )
    add_skip(group)
    for name, spec in _PLAIN.items():
        if name != "temporal":
            add_parameter(group, name, spec, getattr(Recipe, name))
    text = f"{_PLAIN['temporal'].help} A number is the weight along time (default: no)"
    unset: dict[str, Any] = {"dest": "temporal", "default": argparse.SUPPRESS}
    group.add_argument("--temporal", nargs="?", type=value, metavar="N", help=text, **unset)
    group.add_argument("--no-temporal", action="store_false", help="frame by frame", **unset)
    _blur.add_psf_arguments(parser).add_argument(
        "--leaks", type=Path, metavar="FILE", help="unmix the channels, as the leaks command found"
    )
    fit = _blur.add_optics_arguments(parser).add_mutually_exclusive_group()
    fit.add_argument(
        "--no-refine",
        dest="refine",
        action="store_false",
        default=True,
        help="use the PSF as it is computed from the optics (default: fit it to the image)",
    )
    _blur.add_skew_arguments(parser)
    add_family(parser, "noise", KINDS["noise"], "(default: poisson)", leave_out=["density"])
    add_family(parser, "prior", KINDS["prior"], "(default: auto)", auto=True)
    add_family(parser, "solver", KINDS["solver"], "(default: auto)", auto=True)
    return fit


def request(arguments: argparse.Namespace) -> tuple[Batch, Request]:
    """Read the settings, and the files that they are for."""
    skew, given = _blur.given_skew(arguments), vars(arguments)
    images = {name: path for name in ("mask", "initial") if (path := given.get(name))}
    helpers = [*images.values(), *_blur.psf_files(arguments)]
    helpers += filter(None, [arguments.recipe, arguments.leaks, arguments.camera])
    microscope = Microscope.load(arguments.microscope) if arguments.microscope else None
    helpers += [microscope_file(arguments.microscope)] if microscope else []
    batch = dataclasses.replace(_files.batch(arguments, "restored", helpers), images=images)
    return batch, Request(
        _recipe(arguments),
        saved=bool(arguments.recipe),
        chosen=bool(arguments.psf),
        optics=_blur.given_optics(arguments),
        refine=arguments.refine,
        extend=arguments.psf_extend,
        leaks=_leaks(arguments.leaks) if arguments.leaks else None,
        listed=tuple(name for name, item in given.items() if _is_listed(name, item)),
        force_recipe=arguments.force_recipe,
        microscope=microscope,
        force_microscope=arguments.force_microscope,
        skip=arguments.skip,
        skew=skew,
    )


def _is_listed(name: str, item: Any) -> bool:
    """Tell whether an option gave a value for each channel, or for each axis."""
    of_noise = (specs(kind).get(name) for kind in KINDS["noise"].values())
    each = name in (*PER_CHANNEL, "spacing") or any(
        spec and spec.kind is not tuple for spec in of_noise
    )
    return each and isinstance(item, list)


def _recipe(arguments: argparse.Namespace) -> Recipe:
    """Lay the options over --recipe, or over the defaults."""
    saved = _load(arguments.recipe) if arguments.recipe else Recipe()
    changes: dict[str, Any] = {k: item for k, item in vars(arguments).items() if k in _PLAIN}
    for name, family in KINDS.items():
        if chosen := choose(arguments, name, family, getattr(saved, name)):
            changes[name] = chosen
    if arguments.camera:
        changes["camera"] = Camera.load(arguments.camera)
    if arguments.psf:
        changes["psf"] = one_or_each(_blur.load_psfs(arguments))
    return dataclasses.replace(saved, **changes)


def _leaks(path: Path) -> list[list[float]]:
    try:
        weights = mixing(None, json.loads(path.read_bytes())).weights
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(
            f"{path} holds no leaks ({error}). Give the file that the leaks command wrote."
        ) from None
    return weights.tolist()


def _load(path: Path) -> Recipe:
    if not path.exists():
        raise ValueError(f"The recipe {path} does not exist. Check the name.")
    if not is_image(path):
        return Recipe.load(path)
    if (text := io.read(path)[0].recipe) is None:
        raise ValueError(f"{path} holds no recipe. Give a saved recipe, or a restored image.")
    return Recipe.from_json(text)
