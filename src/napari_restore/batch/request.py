"""How a batch is to be restored, and how that meets each file."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from .. import io
from ..common.blurs import mixing, of_channels, with_extend
from ..common.matching import acquisition_of, match_recipe
from ..common.optics import Optics, fitted_to, psf_to_restore, with_optics
from ..common.spacing import saved_spacing, without_resampling
from ..io._axes import has_guessed_axes, rename_axes, set_spacing
from ..io._staging import fingerprint
from ..messages import Message, Note, as_message, warn
from ..progress import Callback
from ..psf.kernel import SWITCH, Blurs, CrossChannelPSF
from ..result import Recipe
from .files import Batch
from .fits import Fits


@dataclass(frozen=True)
class Request:
    """A recipe, with what the user gave beside it.

    A `saved` recipe is matched to each file, with `force_recipe`, but for the settings that were
    `listed` beside it for each channel. Neither it nor one whose PSF was `chosen` takes a PSF
    from a file's optics. `images` holds the files of the mask and the start image, by argument.
    A PSF that the batch computes is fitted to the first file with its optics if `refine` is True,
    and to every file if it is "each". `extend` overrides that of every PSF. `leaks` are the
    weights between channels, in place of any that the recipe has.
    """

    batch: Batch
    recipe: Recipe
    saved: bool = False
    chosen: bool = False
    optics: Optics = field(default_factory=dict)
    images: dict[str, Path] = field(default_factory=dict)
    refine: bool | Literal["each"] = True
    extend: bool | str | None = None
    leaks: list[list[float]] | None = None
    listed: tuple[str, ...] = ()
    force_recipe: bool = False

    def __post_init__(self) -> None:
        if self.extend is not None:
            SWITCH.check("psf_extend", self.extend)

    @property
    def computes_psf(self) -> bool:
        """Whether the PSF comes from the optics, if there are any, and not from the recipe."""
        return bool(self.optics) or not (self.chosen or self.recipe.psf is not None)

    def options(self) -> dict[str, Any]:
        """List as JSON data all that decides an output, other than its recipe and its input.

        Outputs store this. An option that is not used is left out, so a new one needs no migration.
        """
        batch, storage = self.batch, self.batch.storage
        options = {
            "axes": batch.axes,
            "spacing": batch.spacing,
            "chosen": self.chosen or None,
            "saved": self.saved or None,
            "optics": dict(self.optics) or None,
            "images": {name: fingerprint(path) for name, path in self.images.items()} or None,
            # Compression changes no value.
            "storage": None
            if storage.dtype == "auto"
            else [storage.dtype, storage.intensity_scale],
            "join": batch.join or None,
            "refine": self.refine if self.refine is not True and self.computes_psf else None,
            "extend": self.extend,
            "leaks": self.leaks or None,
        }
        used = {name: item for name, item in options.items() if item is not None}
        return dict(json.loads(json.dumps(used)))

    def complete(self, series: io.Series) -> io.Series:
        """Fill in the axes and the voxel size that a file lacks, and the optics that were given."""
        axes = (self.recipe.axes or "").upper()
        if not self.batch.axes and len(axes) == len(series.axes):
            if has_guessed_axes(series):
                series = rename_axes(series, axes)
            elif ("Z" in axes) != ("Z" in series.axes):
                cause = f"The file's axes are {series.axes} and the recipe's are {axes}."
                raise ValueError(Message(cause, "Say which is right with {axes}."))
        spacing = saved_spacing(self.recipe, series.axes)
        # A recipe that was made from these proportions does not give them a unit.
        if not (series.calibrated and series.spacing) and spacing not in (None, series.spacing):
            series = set_spacing(series, spacing)
        return with_optics(series, self.optics)

    def recipe_for(
        self, series: io.Series, fits: Fits, callback: Callback, mask: Any, device: str
    ) -> Recipe:
        """Give the recipe the axes, the voxel size and the PSF for one series."""
        recipe = self._matched(series)
        spacing = recipe.spacing
        psf = self._computed(series, callback) if self.computes_psf else recipe.psf
        # The fit takes the noise for that of photons, which impulses are nothing like.
        if self.computes_psf and self.refine and "impulse" not in self._noises:
            psf = fits.fitted(series, psf, partial(fitted_to, series, psf, callback, mask, device))
        psf = with_extend(psf, self.extend)
        if not series.calibrated and spacing == series.spacing:
            psf = without_resampling(psf, spacing)
        kernels = psf if isinstance(psf, tuple) else (psf,)
        stacked = any(getattr(each, "ndim", 0) > 2 for each in kernels)
        if stacked and "Z" not in series.axes and len(series.axes) > 2:
            warn(Note("psf_without_z", found=series.axes))
        if self.leaks:
            count = series.length("C") if series.length("C") > 1 else min(series.length("S"), 3)
            if len(self.leaks) != count:
                cause = f"The leaks are for {len(self.leaks)} channels, but the image has {count}."
                raise ValueError(Message(cause, "Give {leaks} that were measured for these."))
            own = of_channels(psf) if isinstance(psf, CrossChannelPSF) else psf
            psf = mixing(own, self.leaks)
        return replace(recipe, axes=series.axes, psf=psf)

    def _matched(self, series: io.Series) -> Recipe:
        if not self.saved:
            return replace(self.recipe, spacing=series.spacing, acquisition=acquisition_of(series))
        given = {"psf": self.chosen or self.optics, "spacing": self.batch.spacing}
        keep = [*self.listed, *filter(given.get, given)]
        return match_recipe(self.recipe, series, force_recipe=self.force_recipe, keep=keep)

    def _computed(self, series: io.Series, callback: Callback) -> Blurs:
        """Compute the PSF from the optics, or say why only noise is removed."""
        if self.optics:
            return psf_to_restore(series, self.optics, callback, refine=False)
        reason: str | ValueError
        if self.saved:
            reason = "The recipe has no PSF."
        elif "speckle" in self._noises:
            reason = "Speckle is removed without a PSF."
        elif series.recipe:
            reason = "The file has been restored already, so its optics do not describe its blur."
        else:
            try:
                psf = psf_to_restore(series, {}, callback, refine=False)
            except ValueError as error:
                reason = error
            else:
                warn(Note("psf_from_file", na=series.na))
                return psf
        warn(Note("no_psf", reason=as_message(reason)))
        return None

    @property
    def _noises(self) -> set[str]:
        noise = self.recipe.noise
        return {each.name for each in (noise if isinstance(noise, tuple) else (noise,))}
