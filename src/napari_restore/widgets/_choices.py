"""The form's values, which a thread carries out, and the choices that are kept between runs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..backend.devices import choose_device
from ..layers import Restoration, Stack, least_lengths, read_mask, scaled
from ..messages import Note
from ..progress import Callback
from ..psf.kernel import Blurs
from ..result import Recipe
from ..workflow.request import Request
from ._blur import PsfChoice
from ._choosers import LayerGroup
from ._worker import Worker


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

    def kept_for(self, form: FormValues) -> Choices:
        """Return these choices if they hold for `form`, or else as much of them as does."""
        if self.key == form.key:
            return self
        same = self.psf.key == form.psf_key
        return Choices(form.key, self.psf if same else MadePsf(form.psf_key))

    def least_lengths(self, restoration: Restoration) -> dict[str, int]:
        """Say how much of each axis a preview with these choices must keep."""
        if self._least is None:
            self._least = least_lengths(restoration)
        return self._least


@dataclass(frozen=True, eq=False)
class FormValues:
    """A request on layers. `psf` is None for a loaded recipe, which has its own."""

    stack: Stack
    request: Request
    psf: PsfChoice | None
    masks: LayerGroup
    machine: dict[str, Any]

    @property
    def psf_key(self) -> Any:
        """What the PSF depends on."""
        images, masks = ([layer.unique_id for layer in each] for each in (self.layers, self.masks))
        psf = self.psf and (self.psf.key, self.request.fits_psf, self.request.skip)
        return images, self.stack.axes, self.stack.spacing, self.stack.skew, psf, masks

    @property
    def key(self) -> Any:
        """What the automatic choices depend on."""
        return self.psf_key, self.request, self.request.recipe.acquisition

    @property
    def layers(self) -> LayerGroup:
        return tuple(part.layer for part in self.stack.parts)

    def as_given(self, job: Worker, choices: Choices) -> Restoration | None:
        """Prepare the restoration, with whatever is automatic left so. None if cancelled."""
        choose_device(self.machine["device"])  # refuses a missing GPU before the PSF is computed
        if self.psf is None:
            return self._restoration(self.request)
        made = choices.psf
        if made.notes is None:
            request = replace(self.request, extend=None, leaks=None)
            if not request.optics:
                request = request.with_psf(self.psf.make(), request.fits_psf)
            blurs = self._restoration(request, job.watcher()).recipe.psf
            if job.cancelled:
                return None
            made.blurs, made.notes = blurs, list(job.notes)
        job.note(*made.notes)
        return self._restoration(self.request.with_psf(made.blurs))

    def settled(self, job: Worker, choices: Choices, factor: float) -> Restoration | None:
        """Prepare it with every choice made and the strength multiplied. None if cancelled."""
        if choices.recipe is None:
            restoration = self.as_given(job, choices)
            recipe = restoration.estimate(job.watcher()) if restoration else None
            if recipe is None or job.cancelled:
                return None
            choices.recipe, choices.notes = recipe, list(job.notes)
        job.note(*choices.notes)
        mask = read_mask(self.masks or None, self.stack)
        return Restoration(self.stack, scaled(choices.recipe, factor), mask, **self.machine)

    def _restoration(self, request: Request, callback: Callback = None) -> Restoration:
        return Restoration.of(
            self.stack, request, self.masks or None, None, callback, **self.machine
        )
