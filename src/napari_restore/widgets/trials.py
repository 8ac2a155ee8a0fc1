"""The widgets for trying methods out: degrade an image, find its impulses, score a result."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Layer

from .. import layers as functions
from .._parameters import Spec, specs
from ..layers import DATA_RANGE, LayerDataTuple, Record
from ..noise import NOISES, Impulse
from ..result import Recipe
from ..workflow.blurs import mixing
from ._blur import NONE, BlurChooser
from ._choosers import ImageChooser, groups, is_image
from ._controls import Choice, Entry, Form, Section, Switch, Text, control
from ._display import cover
from ._leaks import LeakControls
from ._model import KindControls
from ._panel import Panel
from ._worker import Worker

_SEED = Spec("The same seed gives the same noise.", int, low=0)


class Degrade(Panel):
    """Blur an image and add noise."""

    action = "Degrade"
    purpose = "Add a blurred and noisy copy of the image."

    def build(self) -> None:
        form = self.form
        self.image = form.add(ImageChooser(self, roles=(None, "image", "truth")))
        self.psf = form.add(BlurChooser(self.viewer, self.image, NONE, none="none (no blur)"))
        self.leaks = form.add(LeakControls(self, self.image))
        basic = form.add(Form())
        advanced = Section("Advanced", form)
        promoted = ("noise", "sigma", "kind", "density", "looks", "gain")
        names, omitted = ["none", *NOISES], ("detect", "hot_pixels")
        self.noise = KindControls("noise", names, "gaussian", (basic, advanced), promoted, omitted)
        self.boundary = advanced.add(control("boundary", specs(Recipe)["boundary"], "reflect"))
        self.boundary.refuse(lambda name: "Nothing is known of it here." if name == "open" else "")
        self.seed = advanced.add(Entry("Seed", _SEED, 0))
        fields = self.noise.fields
        fields["impulse"]["density"].value, fields["speckle"]["looks"].value = 0.3, 10.0
        fields["impulse"]["kind"].value = "salt-and-pepper"
        fields["poisson"]["gain"].hint("1")
        for name in ("offset", "read_noise", "background"):
            fields["poisson"][name].hint("0")
        self.image.chosen.connect(self._suggest_sigma)
        self.followers += [self.psf, self.leaks]

    def begin(self) -> None:
        stack, inputs = self.image.stack(), self.image.layers
        crossed, noise = self.leaks.crossed(), self.noise.value
        blur, weights = crossed or self.psf.blur(stack), None if crossed else self.leaks.weights
        settings = {
            "noise": None if noise == "none" else noise,
            "axes": stack.axes,
            "spacing": stack.spacing if stack.calibrated else None,
            "boundary": self.boundary.value,
            "seed": self.seed.value,
        }

        def work(job: Worker) -> list[LayerDataTuple] | None:
            job.report("degrading")
            blurs = mixing(blur.make(), weights) if weights else blur.make()
            outputs = functions.degrade(inputs, blurs, **settings)
            return None if job.cancelled else outputs

        def done(outputs: list[LayerDataTuple]) -> Iterator[None]:
            added = yield from self.add_layers(outputs)
            cover(added, inputs)
            self.image.overlook(added)

        self.start(work, done, inputs)

    def _suggest_sigma(self) -> None:
        sigma = self.noise.fields["gaussian"]["sigma"]
        if self.image.layers and not sigma.edited:
            sigma.value = float(f"{0.04 * np.ptp(self.image.layers[0].contrast_limits):.2g}")


class DetectImpulses(Panel):
    """Mark impulse noise in a Labels layer."""

    action = "Detect"
    purpose = "Add a Labels layer that marks the corrupted pixels."

    def build(self) -> None:
        self.image = self.form.add(ImageChooser(self))
        self.kind = self.form.add(control("kind", specs(Impulse)["kind"], "auto"))

    def begin(self) -> None:
        axes, inputs, kind = self.image.stack().axes, self.image.layers, self.kind.value

        def work(job: Worker) -> tuple[list[LayerDataTuple], float] | None:
            job.report("detecting impulses")
            masks = functions.detect_impulses(inputs, kind, axes=axes)
            share = float(np.mean([np.count_nonzero(data) / data.size for data, *_ in masks]))
            return None if job.cancelled else (masks, share)

        def done(found: tuple[list[LayerDataTuple], float]) -> Iterator[None]:
            yield from self.add_layers(found[0])
            self.message.say(
                [
                    f"{found[1]:.1%} of the pixels are marked. Paint on the new layer to mark "
                    "more, or erase, and then restore the image with Partial TV-L1."
                ]
            )

        self.start(work, done, inputs)


class Compare(Panel):
    """Score an image against a reference."""

    action = "Compare"
    purpose = "Measure SNR, PSNR and SSIM against the reference."

    def build(self) -> None:
        form = self.form
        self.image = form.add(ImageChooser(self, roles=(None, "image", "result")))
        self.reference = form.add(Choice("Reference", {}, "The true image."))
        advanced = Section("Advanced", form)
        self.data_range = advanced.add(control("data_range", DATA_RANGE, "auto"))
        self.difference = advanced.add(
            Switch("Add a layer of the difference", False, "The image less the reference.")
        )
        self.scores = form.add(Text())
        self._rows: list[str] = []
        self.image.chosen.connect(self._new_image)

    def refresh(self) -> None:
        super().refresh()
        self._offer_references()

    def begin(self) -> None:
        axes, inputs, reference = self.image.stack().axes, self.image.layers, self.reference.value
        if not reference:
            raise ValueError("There is no other layer of this shape. Open the reference image.")
        peak = self.data_range.value

        def work(job: Worker) -> list[LayerDataTuple] | None:
            watch = functools.partial(job.report, "comparing")
            found = functions.compare(inputs, reference, axes=axes, data_range=peak, callback=watch)
            return found or None

        def done(outputs: list[LayerDataTuple]) -> Iterator[None]:
            rows = []
            for layer, true, (_, attributes, _) in zip(inputs, reference, outputs, strict=True):
                figures = "SNR {snr:.2f} dB, PSNR {psnr:.2f} dB, SSIM {ssim:.4f}"
                scores = figures.format(**attributes["metadata"])
                rows.append(f"{layer.name} against {true.name}: {scores}")
            self._rows = rows + [row for row in self._rows if row not in rows]
            self.scores.say(self._rows)
            if self.difference.value:
                for layer in (yield from self.add_layers(outputs)):
                    layer.visible = True

        self.start(work, done, (*inputs, *reference))

    def _new_image(self) -> None:
        self._offer_references()
        self.reference.box.setCurrentIndex(0)

    def _offer_references(self) -> None:
        """List what has the image's shape: truths, then what it was made from, oldest first."""
        chosen, by_id = self.image.layers, {str(x.unique_id): x for x in self.viewer.layers}
        ancestors = list(chosen[:1])
        while ancestors and (parent := by_id.get(Record.of(ancestors[-1]).made_from or "")):
            ancestors.append(parent)

        def shapes(group: tuple[Layer, ...]) -> list[Any]:
            return [tuple(layer.data.shape) for layer in group]

        fitting = [
            (title, group)
            for title, group in reversed(groups(self.viewer, is_image).items())
            if shapes(group) == shapes(chosen) and group != chosen
        ]
        channels = [Record.of(layer).channel for layer in chosen]
        ranked = sorted(
            fitting,
            key=lambda item: (
                [Record.of(layer).channel for layer in item[1]] != channels,
                Record.of(item[1][0]).role != "truth",
                item[1][0] not in ancestors,
            ),
        )
        self.reference.offer(dict(ranked))
