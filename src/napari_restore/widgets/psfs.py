"""The widgets that make PSFs: from the optics or a shape, and from beads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from .._parameters import Spec
from ..io import space_of
from ..layers import Stack, bead_layers, label_of, psf_layers, psf_sections
from ..psf import PSF, from_beads
from ..psf.bead_widths import list_widths
from ..workflow.optics import theory_for
from ._blur import OPTICS, BlurChooser
from ._choosers import VOXEL_SIZE, ImageChooser
from ._controls import Entry, Form, Section, Text
from ._evidence.pictures import Pictures
from ._optics.form import OpticsForm
from ._panel import Panel
from ._worker import Worker

_SHAPE = Spec("The PSF's length along each axis.", int, (None,), "voxels", low=1)
_SATURATION = Spec("Beads that reach this level are left out.", float, ("auto", None), "counts")
_BEAD = Spec("The blur of beads this wide is taken out of the PSF.", float, (None,), "µm", low=0)
_MOST_SHOWN = 6


class _PsfPanel(Panel):
    """Adds PSFs as layers, and shows their widths and sections."""

    def build(self) -> None:
        self.findings = self.form.add(Form())

    def _details(self, number: int) -> Sequence[str]:
        """Return what more there is to say of one channel's PSF."""
        return ()

    def _start(self, make: Any, stack: Stack | None, for_stack: bool) -> None:
        def work(job: Worker) -> Any:
            psfs = make(job)
            if job.cancelled:
                return None
            names = stack.channel_titles if stack and len(psfs) > 1 else [""] * len(psfs)
            shown = zip(names[:_MOST_SHOWN], psfs, strict=False)
            findings = [(_widths(name, psf), psf_sections(psf)) for name, psf in shown]
            layers = psf_layers(psfs, stack, for_stack)
            layers += bead_layers(psfs, stack) if stack and not for_stack else []
            return layers, findings, names

        self.start(work, self._present, [part.layer for part in stack.parts] if stack else ())

    def _present(self, made: Any) -> Iterator[None]:
        layers, findings, names = made
        yield from self.add_layers(layers)
        self.findings.clear()
        for number, (text, sections) in enumerate(findings):
            self.findings.add(Text(text))
            self.findings.add(Pictures((), [sections]))
            self.findings.add(Text()).say(self._details(number))
        self.widths = [text for text, _ in findings]
        self.scroll_to(self.findings)
        self.tell("The PSF is now a hidden layer, which Deconvolve offers.", names=names)


class MakePSF(_PsfPanel):
    """Compute a PSF from the optics, or make a simple kernel."""

    action = "Make PSF"
    purpose = "Add the PSF as a layer."

    def build(self) -> None:
        form = self.form
        self.image = form.add(ImageChooser(self, "For image", optional=True))
        self.spacing = form.add(Entry("Voxel size", VOXEL_SIZE, many=True))
        self.spacing.hint("Z, Y, X")
        self.psf = form.add(BlurChooser(self.viewer, self.image, OPTICS, none=None))
        self.image.changed.connect(self._ask_for_spacing)
        self.psf.changed.connect(self._ask_for_spacing)
        super().build()

    def begin(self) -> None:
        stack = self.image.stack() if self.image.layers else None
        blur = self.psf.blur(stack, self.spacing.value)

        def make(job: Worker) -> Sequence[Any]:
            job.report("computing the PSF")
            made = blur.make()
            return made if isinstance(made, tuple) else [made]

        self._start(make, stack, for_stack=True)

    def _ask_for_spacing(self) -> None:
        self.spacing.setHidden(bool(self.image.layers) or self.psf.choice.value != OPTICS)


class PSFFromBeads(_PsfPanel):
    """Measure a PSF from an image of beads."""

    action = "Measure PSF"
    purpose = "Find the beads, align and average them, and add the PSF as a layer."

    def build(self) -> None:
        self.image = self.form.add(ImageChooser(self, "Beads"))
        self.bead = self.form.add(Entry(label_of("bead_um"), _BEAD))
        self.bead.hint("far below the resolution")
        self.optics = Section("Optics, to compare with theory", self.form).add(OpticsForm())
        self.image.chosen.connect(self._fill_optics)
        advanced = Section("Advanced", self.form)
        self.shape = advanced.add(Entry("Shape", _SHAPE, many=True))
        self.saturation = advanced.add(Entry("Saturation", _SATURATION, "auto"))
        super().build()

    def begin(self) -> None:
        stack = self.image.stack()
        settings = {"shape": self.shape.value, "saturation": self.saturation.value}
        settings |= {"bead_um": self.bead.value, "axes": stack.axes, "skew": stack.skew}
        optics, space = self.optics.value, space_of(stack.axes)

        def make(job: Worker) -> list[PSF]:
            job.report("finding and averaging beads")
            theories = theory_for(stack.series(), optics)
            sizes = stack.spacing if stack.calibrated else None
            made = from_beads(stack.read(), sizes, **settings, theory=theories)
            psfs = made if isinstance(made, list) else [made]
            self._each_bead = [
                list_widths(p, space, t) for p, t in zip(psfs, theories, strict=True)
            ]
            return psfs

        self._start(make, stack, for_stack=False)

    def _details(self, number: int) -> Sequence[str]:
        return self._each_bead[number]

    def _fill_optics(self) -> None:
        if stack := self.image.peek():
            self.optics.fill(stack.series())


def _widths(name: str, psf: PSF) -> str:
    letters = "ZYX"[-psf.ndim :]
    widths = ", ".join(f"{a} {width:.3g}" for a, width in zip(letters, psf.widths, strict=True))
    unit = "µm" if psf.spacing else "pixels"
    return f"{name and name + ': '}{'w' if name else 'W'}idth at half maximum {widths} {unit}"
