"""What the user asks for, and how it meets an image. Every front end prepares its PSF here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from .. import io
from ..io import has_guessed_axes, rename_axes, set_spacing, with_skew
from ..messages import Message, Note, as_message, listening, warn, warn_of_channels
from ..progress import Callback, Monitor
from ..psf.kernel import PSF, SWITCH, Blurs, CrossChannelPSF
from ..psf.render import undersampling
from ..result import Recipe
from ..skew import Skew
from .blurs import mixing, of_channels, with_extend
from .matching import acquisition_of, match_recipe, matched_skew
from .microscope import Microscope, MicroscopeChannel
from .optics import GivenOptics, fitted_to, psfs_for, with_optics
from .skews import GivenSkew, merged_skew
from .skipping import channel_numbers, transmitted
from .spacing import saved_spacing, without_resampling
from .values import each_of, one_or_each

# Is given an image, its PSFs and the function that fits them, and may reuse an earlier fit.
Fitter = Callable[[io.Series, Blurs, Callable[[], Blurs]], Blurs]


@dataclass(frozen=True)
class Request:
    """A recipe, with what the user gave beside it.

    A `saved` recipe is matched to each image, with `force_recipe`, but for the settings that are
    `listed` as given for that image. Neither it nor one whose PSF was `chosen` takes a PSF from a
    file's optics. With `refine`, a PSF from optics is fitted to the image; a batch fits it to its
    first file unless that is "each". `extend` overrides that of every PSF. `leaks` are the weights
    between channels, in place of any that the recipe has. `skew` corrects the image's own, or else
    the recipe's.

    A `microscope` gives what the file lacks and the user did not give. A file that disagrees with
    it is refused, unless `force_microscope` is set. `skip` has channels' numbers or names. None
    leaves that to the recipe and the microscope, and skips transmitted light unless it is `saved`.
    """

    recipe: Recipe
    saved: bool = False
    chosen: bool = False
    optics: GivenOptics = field(default_factory=dict)
    refine: bool | Literal["each"] = True
    extend: bool | str | None = None
    leaks: list[list[float]] | None = None
    listed: tuple[str, ...] = ()
    force_recipe: bool = False
    microscope: Microscope | None = None
    force_microscope: bool = False
    skip: Sequence[int | str] | None = None
    skew: GivenSkew = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.extend is not None:
            SWITCH.check("psf_extend", self.extend)

    @property
    def computes_psf(self) -> bool:
        """Whether the PSF comes from the optics, if there are any, and not from the recipe."""
        return self._has_optics or not (self.chosen or self.recipe.psf is not None)

    @property
    def _has_optics(self) -> bool:
        from_microscope = self.microscope and self.microscope.gives_psf and not self.chosen
        return bool(self.optics or from_microscope)

    @property
    def fits_psf(self) -> bool:
        """Whether a PSF from optics is fitted. The fit models photons, and not impulse noise."""
        is_new = self.computes_psf or not self.saved
        return bool(self.refine) and is_new and "impulse" not in self._noises

    def with_psf(self, psf: Blurs, refine: bool = False) -> Request:
        """Return this request with a PSF that has been made."""
        recipe = replace(self.recipe, psf=psf)
        return replace(self, recipe=recipe, chosen=True, optics={}, refine=refine)

    def complete(self, series: io.Series, axes_are_given: bool = False) -> io.Series:
        """Fill in the axes and the voxel size that a file lacks, and the optics that were given."""
        axes = (self.recipe.axes or "").upper()
        if not axes_are_given and len(axes) == len(series.axes):
            if has_guessed_axes(series):
                series = rename_axes(series, axes)
            elif ("Z" in axes) != ("Z" in series.axes):
                cause = f"The file's axes are {series.axes} and the recipe's are {axes}."
                raise ValueError(Message(cause, "Say which is right with {axes}."))
        spacing = saved_spacing(self.recipe, series.axes)
        # A recipe that was made from these proportions does not give them a unit.
        if not (series.calibrated and series.spacing) and spacing not in (None, series.spacing):
            series = set_spacing(series, spacing)
        series = with_skew(series, self._skew_of(series))
        with listening(lambda note: None):  # `recipe_for` says it all
            return self.described(series)[0]

    def skew_for(self, recorded: Skew | None) -> Skew | None:
        """Return the skew of an image that records this one."""
        return merged_skew(matched_skew(self.recipe, recorded), self.skew)

    def _skew_of(self, series: io.Series) -> Skew | None:
        if not (self.microscope and (saved := self.microscope.skew_for(series))):
            return self.skew_for(series.skew)
        if "step_um" not in {**saved, **self.skew}:
            cause = (
                f"The file's Z step of {series.voxel_size['Z']:.4g} µm does not fit the stage's "
                f"step in {self.microscope.name}."
            )
            raise ValueError(Message(cause, "Give this stack's angle and step as {skew}."))
        return merged_skew(None, {**saved, **self.skew})

    def described(self, series: io.Series) -> tuple[io.Series, list[MicroscopeChannel]]:
        """Lay the microscope and the given optics over a file's. List the microscope's channels."""
        channels: list[MicroscopeChannel] = []
        if self.microscope:
            series, channels = self.microscope.applied_to(
                series, self.force_microscope, self.optics
            )
        return with_optics(series, self.optics), channels

    def recipe_for(
        self,
        series: io.Series,
        callback: Callback = None,
        mask: Any = None,
        device: str = "auto",
        fitter: Fitter = lambda series, blurs, fit: fit(),
    ) -> Recipe:
        """Give the recipe the axes, the voxel size and the PSF for one series.

        If `callback` cancels, the channels that are not yet fitted keep the PSF as computed.
        """
        series, channels = self.described(series) if self.microscope else (series, [])
        recipe, monitor = self._matched(series), Monitor(callback, stage="computing the PSF")
        recipe = replace(recipe, skip=self._skipped(series, recipe, channels))
        recipe = self._with_camera(recipe, series)
        spacing, psf = recipe.spacing, recipe.psf
        if self.computes_psf:
            monitor()
            psf = self._computed(series, [each.psf for each in channels], recipe.skip)
        else:
            optics = [each and each.optics for each in of_channels(psf)]
            notes = (each and undersampling(each.nominal) for each in optics)
            warn_of_channels([[note] if note else [] for note in notes])
        if self.fits_psf and not monitor.cancelled:
            of_run = {"mask": mask, "device": device, "camera": recipe.camera, "skip": recipe.skip}
            psf = fitter(series, psf, partial(fitted_to, series, psf, callback, **of_run))
        psf = with_extend(psf, self.extend)
        if not series.calibrated and spacing == series.spacing:
            psf = without_resampling(psf, spacing)
        stacked = any(getattr(each, "ndim", 0) > 2 for each in each_of(psf))
        if stacked and "Z" not in series.axes and len(series.axes) > 2:
            warn(Note("psf_without_z", found=series.axes))
        if self.leaks:
            count = series.length("C") if series.length("C") > 1 else min(series.length("S"), 3)
            if len(self.leaks) != count:
                cause = f"The leaks are for {len(self.leaks)} channels, but the image has {count}."
                raise ValueError(Message(cause, "Give {leaks} that were measured for these."))
            own = of_channels(psf) if isinstance(psf, CrossChannelPSF) else psf
            psf = mixing(own, self.leaks)
        if isinstance(psf, CrossChannelPSF) and (self.leaks or self.saved):
            warn(Note("unmixed"))
        return replace(recipe, axes=series.axes, psf=psf, skew=series.skew)

    def _matched(self, series: io.Series) -> Recipe:
        if not self.saved:
            return replace(self.recipe, spacing=series.spacing, acquisition=acquisition_of(series))
        keep = [*self.listed, "psf"] if self.chosen or self._has_optics else self.listed
        return match_recipe(self.recipe, series, force_recipe=self.force_recipe, keep=keep)

    def _skipped(
        self, series: io.Series, recipe: Recipe, channels: Sequence[MicroscopeChannel]
    ) -> tuple[int, ...]:
        if self.skip is not None:
            return channel_numbers(series, self.skip)
        skip = {*recipe.skip, *(number for number, each in enumerate(channels) if each.skip)}
        found = set() if self.saved or recipe.skip else set(transmitted(series)) - skip
        # An image that has nothing else was opened to be restored.
        for number in sorted(found) if len(skip | found) < series.length("C") else ():
            warn(Note("transmitted_light", number))
            skip.add(number)
        return tuple(sorted(skip))

    def _with_camera(self, recipe: Recipe, series: io.Series) -> Recipe:
        """Give a recipe the microscope's camera, or say why its maps do not fit."""
        camera = self.microscope and self.microscope.camera
        if not camera or recipe.camera:
            return recipe
        if camera.shape != (frame := (series.length("Y"), series.length("X"))):
            reason = f"They have shape {camera.shape}, and the image's planes {frame}."
        else:
            try:
                return replace(recipe, camera=camera)
            except ValueError as error:
                reason = as_message(error).cause
        warn(Note("camera_unused", reason=reason))
        return recipe

    def _computed(
        self, series: io.Series, measured: Sequence[PSF | None], skip: Sequence[int]
    ) -> Blurs:
        """Compute the PSF from the optics, or say why only noise is removed."""
        if self._has_optics:
            saved = self.microscope.unrecorded_optics if self.microscope else {}
            return one_or_each(psfs_for(series, {**saved, **self.optics}, measured, skip))
        reason: str | ValueError
        if self.saved:
            reason = "The recipe has no PSF."
        elif "speckle" in self._noises:
            reason = "Speckle is removed without a PSF."
        elif series.recipe:
            reason = "The file has been restored already, so its optics do not describe its blur."
        else:
            try:
                psf = one_or_each(psfs_for(series, {}, (), skip))
            except ValueError as error:
                reason = error
            else:
                if any(each_of(psf)):
                    warn(Note("psf_from_file", na=series.na))
                return psf
        warn(Note("no_psf", reason=as_message(reason)))
        return None

    @property
    def _noises(self) -> set[str]:
        return {each.name for each in each_of(self.recipe.noise)}
