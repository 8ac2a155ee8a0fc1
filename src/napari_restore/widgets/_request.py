"""What a restoring widget asks for, read in the window and carried out in a thread."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from napari_restore.messages import Note

from ..backend.devices import choose_device
from ..common.blurs import mixing, with_extend
from ..common.optics import fitted_to, psf_to_restore
from ..layers import Restoration, Stack, least_lengths, read_mask, scaled
from ..psf.kernel import Blurs
from ..result import Recipe
from ._blur import Blur
from ._choosers import Group
from ._worker import Job


@dataclass
class MadePsf:
    """The PSF for a `key`, with what was said of it. `notes` is None until it has been made."""

    key: Any = None
    blurs: Blurs = None
    notes: list[Note] | None = None


@dataclass
class Choices:
    """The automatic choices for one request, kept so that Run uses what the preview showed.

    Fitting a PSF takes longest, so that outlasts a change of the other settings.
    """

    key: Any = None
    psf: MadePsf = field(default_factory=MadePsf)
    recipe: Recipe | None = None
    notes: list[Note] = field(default_factory=list)
    _least: dict[str, int] | None = None

    def kept_for(self, request: Request) -> Choices:
        """Return these choices if they hold for `request`, or else as much of them as does."""
        if self.key == request.key:
            return self
        same = self.psf.key == request.psf_key
        return Choices(request.key, self.psf if same else MadePsf(request.psf_key))

    def least_lengths(self, restoration: Restoration) -> dict[str, int]:
        """Say how much of each axis a preview with these choices must keep."""
        if self._least is None:
            self._least = least_lengths(restoration)
        return self._least


@dataclass(frozen=True, eq=False)
class Request:
    """The form's values. `blur` is None for a loaded recipe, which is matched to the image."""

    stack: Stack
    recipe: Recipe
    blur: Blur | None
    weights: list[list[float]] | None
    masks: Group
    machine: dict[str, Any]
    force_recipe: bool = False

    @property
    def psf_key(self) -> Any:
        """What the PSF depends on."""
        images, masks = ([layer.unique_id for layer in each] for each in (self.layers, self.masks))
        blur = self.blur and (self.blur.key, self.blur.refine)
        return images, self.stack.axes, self.stack.spacing, blur, masks

    @property
    def key(self) -> Any:
        """What the automatic choices depend on."""
        extend = self.blur and self.blur.extend
        matching = self.recipe.acquisition, self.force_recipe
        return self.psf_key, matching, self.recipe, self.weights, extend

    @property
    def layers(self) -> Group:
        return tuple(part.layer for part in self.stack.parts)

    def as_given(self, job: Job, choices: Choices) -> Restoration | None:
        """Prepare the restoration, with whatever is automatic left so. None if cancelled."""
        choose_device(self.machine["device"])  # refuses a missing GPU before the PSF is computed
        if self.blur is None:
            return self._restoration(self.recipe)
        made = choices.psf
        if made.notes is None:
            blurs = self._psf(job, self.blur)
            if job.cancelled:
                return None
            made.blurs, made.notes = blurs, list(job.notes)
        for note in made.notes:
            job.note(note)
        blurs = with_extend(made.blurs, self.blur.extend)
        blurs = mixing(blurs, self.weights) if self.weights else blurs
        return self._restoration(replace(self.recipe, psf=blurs))

    def settled(self, job: Job, choices: Choices, factor: float) -> Restoration | None:
        """Prepare it with every choice made and the strength multiplied. None if cancelled."""
        if choices.recipe is None:
            restoration = self.as_given(job, choices)
            recipe = restoration.estimate(job.watcher()) if restoration else None
            if recipe is None or job.cancelled:
                return None
            choices.recipe, choices.notes = recipe, list(job.notes)
        for note in choices.notes:
            job.note(note)
        return self._restoration(scaled(choices.recipe, factor))

    def _psf(self, job: Job, blur: Blur) -> Blurs:
        stack, watch = self.stack, job.watcher()
        if not (blur.optics or blur.refine):
            return blur.make()
        series = stack.series(stack.read())
        fit = {"mask": read_mask(self.masks or None, stack), "device": self.machine["device"]}
        if blur.optics:
            return psf_to_restore(series, blur.optics, watch, refine=blur.refine, **fit)
        return fitted_to(series, blur.make(), watch, **fit)

    def _restoration(self, recipe: Recipe) -> Restoration:
        loaded = {"stored": self.blur is None, "force_recipe": self.force_recipe}
        return Restoration.of(self.stack, recipe, self.masks or None, **loaded, **self.machine)
