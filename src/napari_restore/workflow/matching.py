"""Match a recipe to an image's channels, objective and voxel size."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from .. import io
from .._parameters import specs
from ..io import kind_of, space_of
from ..messages import Message, Note, warn
from ..psf import CrossChannelPSF
from ..recipe.acquisition import Acquisition, RecordedChannel
from ..recipe.settings import PER_CHANNEL
from ..result import Recipe
from ..skew import Skew
from .blurs import map_psfs, mirrored, of_channels
from .channels import describe_channel, pair_channels, saved_channels, with_channels
from .spacing import with_voxel_size
from .values import each_of, one_or_each, vary

# The words for each value, and the share by which two records of one microscope may differ.
_OPTICS = {
    "na": ("NA {:.3g}", 0.015),
    "immersion_index": ("immersion index {:.4g}", 0.015),
    "microscope": ("{}", 0.0),
    "pinhole_au": ("pinhole {:.2g} AU", 0.2),
}


def match_recipe(
    recipe: Recipe, series: io.Series, *, force_recipe: bool = False, keep: Collection[str] = ()
) -> Recipe:
    """Adapt a recipe to an image that was read from a file.

    Parameters
    ----------
    recipe : Recipe
    series : napari_restore.io.Series
        Only its metadata is read.
    force_recipe : bool
        Use the recipe even if the image records other optics. Channels that cannot be matched are
        then taken in the recipe's order.
    keep : collection of str
        Settings that were given for this very image, and are left as they are: "psf", "spacing",
        or one with a value for each channel, such as "strength" or the noise's "gain".

    Returns
    -------
    Recipe
        With the image's axes, voxel size and order of channels, to apply to ``series.data``.

    Raises
    ------
    ValueError
        If the image records another objective or kind of microscope, or other channels.
    """
    own = {name: getattr(recipe, name) for name in keep if name in (*PER_CHANNEL, "psf")}
    recipe = replace(recipe, **{name: getattr(Recipe, name) for name in own})
    noises = each_of(recipe.noise)
    of_noise = {n: [getattr(each, n) for each in noises] for n in keep if n in specs(noises[0])}
    found, stored = acquisition_of(replace(series, as_stored=None)), acquisition_of(series)
    recipe = _in_order(recipe, found, stored, force_recipe)
    _check_optics(recipe, found, force_recipe)
    if recipe.acquisition and recipe.acquisition.towards_coverslip != stored.towards_coverslip:
        depth = space_of((recipe.axes or "ZYX").upper()).find("Z")
        recipe = replace(recipe, psf=map_psfs(recipe.psf, lambda psf: mirrored(psf, depth)))
    recipe = with_voxel_size(recipe, series, given="spacing" in keep)
    if of_noise:
        own["noise"] = one_or_each(vary(each_of(recipe.noise), of_noise))
    known = _completed(stored, recipe.acquisition)
    skew = matched_skew(recipe, series.skew)
    return replace(recipe, **own, axes=series.axes, acquisition=known, skew=skew)


def matched_skew(recipe: Recipe, recorded: Skew | None) -> Skew | None:
    """Take an image's own scan if it records one, and the frame that the recipe asks for."""
    if recorded and recipe.skew:
        return replace(recorded, coverslip=recorded.coverslip or recipe.skew.coverslip)
    return recorded or recipe.skew


def acquisition_of(series: io.Series) -> Acquisition:
    """Describe an image as its file does."""
    stored = series.as_stored or series
    channels = stored.channels or (io.Channel(),) * series.length("C")
    # Colours have no names or wavelengths to match.
    is_rgb = series.length("C") == 1 < series.length("S")
    sizes = stored.voxel_size if stored.calibrated else {}
    index = stored.known_immersion
    z, y, x = (sizes.get(axis) if axis in space_of(series.axes) else None for axis in "ZYX")
    recorded = () if is_rgb else tuple(map(_recorded, channels))
    return Acquisition(stored.na or None, index, z, y, x, recorded, bool(stored.towards_coverslip))


def _recorded(channel: io.Channel) -> RecordedChannel:
    kind = channel.modality and (kind_of(channel) or channel.modality)
    numbers = (channel.emission_nm, channel.excitation_nm, channel.pinhole_au)
    return RecordedChannel(channel.name, kind, *(number or None for number in numbers))


def _in_order(recipe: Recipe, found: Acquisition, stored: Acquisition, force: bool) -> Recipe:
    """Give each of the image's channels the settings that were made for it.

    `found` describes the image with the user's corrections, and `stored` without them.
    """
    saved = saved_channels(recipe)
    crossed = isinstance(recipe.psf, CrossChannelPSF)
    settings = (getattr(recipe, name) for name in (*PER_CHANNEL, "psf"))
    differ = crossed or recipe.skip or any(isinstance(value, tuple) for value in settings)
    # A lone PSF belongs to one dye, unless it was made to serve several.
    for_several = len(saved) > 1 if recipe.acquisition else "C" in (recipe.axes or "").upper()
    if not found.channels or not (differ or (recipe.psf is not None and not for_several)):
        return recipe
    order = pair_channels(saved, found.channels) or pair_channels(saved, stored.channels)
    ours, theirs = "; ".join(map(str, saved)), "; ".join(map(describe_channel, found.channels))
    cause = f"The recipe's channels are {ours}. The image's are {theirs}."
    if crossed and len(found.channels) < len(saved):
        raise ValueError(f"{cause} Undoing their bleed-through takes them all.")
    if order is None:
        remedies = ["Make a recipe on this image."]
        if len(saved) in (1, len(found.channels)):
            if force:
                warn(Note("channels_forced", recipe=ours, image=theirs))
                return recipe
            remedies.append("Or use {force_recipe} to take them in this order.")
        raise ValueError(Message(f"{cause} They cannot be matched.", *remedies, force_recipe=True))
    if len(saved) > 1 and order != list(range(len(saved))):
        warn(Note("channels_matched", recipe=ours, image=theirs))
    return with_channels(recipe, order)


def _check_optics(recipe: Recipe, found: Acquisition, force: bool) -> None:
    """Refuse to use a PSF on an image from other optics."""
    if recipe.psf is None or not (words := contrasted(_optics(recipe, found))):
        return
    ours, theirs = words
    cause = f"The recipe's PSF is for other optics ({ours}) than the image records ({theirs})."
    if not force:
        remedies = "Make a recipe on this image.", "If its record is wrong, use {force_recipe}."
        raise ValueError(Message(cause, *remedies, force_recipe=True))
    warn(Note("optics_forced", recipe=ours, image=theirs))


def contrasted(optics: Iterable[tuple[str, list[Any], Any]]) -> tuple[str, str] | None:
    """Word the saved optics and an image's, if they disagree. `_optics` shows the form."""
    values = [each for each in optics if each[1] and each[2]]
    if all(_agree(*each) for each in values):
        return None

    def words(pairs: Iterator[tuple[str, Any]]) -> str:
        texts = (_OPTICS[name][0].format(value).replace("_", " ") for name, value in pairs)
        return ", ".join(dict.fromkeys(texts))

    ours = words((name, saved[-1]) for name, saved, _ in values)
    return ours, words((name, value) for name, _, value in values)


def _optics(recipe: Recipe, found: Acquisition) -> Iterator[tuple[str, list[Any], Any]]:
    """Yield each value's name, what the recipe accepts for it, and what the image records."""
    computed = [psf.optics for psf in of_channels(recipe.psf) if psf and psf.optics]
    for name in ("na", "immersion_index"):
        sources = filter(None, (recipe.acquisition, *computed))
        yield name, [v for each in sources if (v := getattr(each, name))], getattr(found, name)
    saved = saved_channels(recipe)
    for old, new in zip(saved * len(found.channels), found.channels, strict=False):
        for name in ("microscope", "pinhole_au"):
            yield name, old.values(name) if old.psf else [], getattr(new, name)


def _agree(name: str, saved: list[Any], value: Any) -> bool:
    if isinstance(value, str):
        return value in saved
    return any(math.isclose(value, each, rel_tol=_OPTICS[name][1]) for each in saved)


def _completed(found: Any, earlier: Any) -> Any:
    """Keep what a recipe knew where the image is silent."""
    if earlier is None:
        return found
    known = {name: vars(earlier)[name] for name, value in vars(found).items() if value is None}
    if isinstance(found, Acquisition) and len(found.channels) == len(earlier.channels):
        known["channels"] = tuple(map(_completed, found.channels, earlier.channels))
    return replace(found, **known)
