"""Choose the PSF: from the optics, a simple shape, or layers."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from psygnal import Signal

from ..layers import Record, label_of, read_psfs, recolour
from ..messages import listening
from ..noise import Camera
from ..psf.kernel import Blurs
from ..result import Recipe
from ..workflow.blurs import of_channels
from ..workflow.kernels import ARGUMENTS, KERNELS, PER_AXIS
from ..workflow.microscope import Microscope, MicroscopeChannel
from ..workflow.optics import GivenOptics, imagined, psfs_for
from ..workflow.request import Request
from ..workflow.skipping import transmitted
from ..workflow.values import one_or_each
from ._choosers import ImageChooser, LayerGroup, belonging, groups, is_image, looks_like_psf
from ._controls import Choice, Entry, Form, Switch
from ._optics.channels import ChannelRows
from ._optics.form import OpticsForm
from ._optics.microscopes import MicroscopeChooser

NONE, OPTICS, DEGRADED, EACH = "none", "optics", "degraded", "each"
_REFINE = (
    "Look in the stack for the aberrations that every real sample adds, and allow for those that "
    "it clearly shows. This is done once, before the first preview or run."
)


@dataclass(frozen=True)
class PsfChoice:
    """How to get the PSFs, which may take seconds, and a key that is equal while they would be."""

    key: Any
    make: Callable[[], Blurs]
    optics: GivenOptics = field(default_factory=dict)
    refine: bool = False


def _key(layers: LayerGroup) -> list[Any]:
    return [x and (x.unique_id, tuple(x.scale), x.units) for x in layers]


class BlurChooser(Form):
    """Offers every way to a PSF, and starts from the best one that the image allows."""

    changed = Signal()

    def __init__(
        self,
        viewer: Any,
        image: ImageChooser,
        default: str,
        none: str | None = "none (only denoise)",
        fits: bool = False,
    ) -> None:
        """`none` titles the choice of no PSF. Without that, only new PSFs are offered.

        With `fits`, a computed PSF can be fitted to the image.
        """
        super().__init__()
        self._viewer, self._image, self._default, self._none = viewer, image, default, none
        self._known: set[str] = set()
        self._fits, self._kind = fits, None
        tooltip = "The point spread function: how the instrument blurs a point."
        self.microscope = self.add(MicroscopeChooser())
        self.microscope.setHidden(not (fits and default == OPTICS))
        self.microscope.changed.connect(self._take_microscope)
        self.choice = self.add(Choice("PSF", {}, tooltip))
        self.refine = self.add(Switch(label_of("refine"), True, _REFINE, indented=True))
        self.optics = self.add(OpticsForm())
        self.channels = self.add(ChannelRows(self.optics.emission, skips=fits))
        self.add(self.optics.more)
        self.channels.changed.connect(self._show_refine)
        self._refine_optics = True
        self.shapes: dict[str, dict[str, Entry]] = {
            shape: {
                name: self.add(Entry(name.capitalize(), ARGUMENTS[name], example, name in PER_AXIS))
                for name, example in arguments.items()
            }
            for shape, (_, arguments) in KERNELS.items()
        }
        self.choice.changed.connect(self._show)
        self.refine.changed.connect(self._remember_refine)
        image.chosen.connect(self._suggest)
        image.changed.connect(self._follow_image)
        self._suggest()

    @property
    def layers(self) -> LayerGroup:
        if self.choice.value in (EACH, OPTICS):
            return tuple(x for row in self.channels.rows for x in row.psf.value if x is not None)
        return self.choice.value if isinstance(self.choice.value, tuple) else ()

    @property
    def blurred(self) -> bool:
        return self.choice.value != NONE

    def refresh(self) -> None:
        """Follow the viewer's layers, and take a PSF that has just been added."""
        self.microscope.refresh()
        options = self._options()
        lost = self.choice.value not in options.values()
        self.choice.offer(options)
        self._offer_each()
        new = [
            group
            for group in options.values()
            if isinstance(group, tuple)
            and group[-1].unique_id not in self._known
            and all(map(looks_like_psf, group))
        ]
        own = belonging(new, stack.channel_names) if (stack := self._image.peek()) else None
        anyones = [group for group in new if Record.of(group[-1]).made_for is None]
        self._known = {layer.unique_id for layer in self._viewer.layers}
        if (own or anyones) and self.choice.value != EACH:
            self.choice.value = own or anyones[0]
        elif lost:
            self.choice.value = self._default

    def blur(self, stack: Any, spacing: Any = None) -> PsfChoice:
        """Read the controls. With no `stack`, optics need a voxel size `spacing`."""
        kind, refine = self.choice.value, self.refine.value and not self.refine.isHidden()
        own = [row.psf.value for row in self.channels.rows]
        if kind == OPTICS:
            return self._from_optics(stack, spacing, own, refine)
        if kind in self.shapes:
            arguments = {name: entry.value for name, entry in self.shapes[kind].items()}
            return PsfChoice((kind, arguments), functools.partial(KERNELS[kind][0], **arguments))
        if kind == DEGRADED:
            blurs = self._degraded_with()
            return PsfChoice(blurs, lambda: blurs)
        chosen = self.layers
        if kind == EACH and chosen:
            chosen = tuple(next(iter(each), None) for each in own)
        return PsfChoice(_key(chosen), lambda: read_psfs(chosen) if chosen else None, refine=refine)

    def as_microscope(self, name: str, camera: Camera | None) -> Microscope:
        """Describe what the form holds."""
        stack, saved = self._image.stack(), self.microscope.value
        series, _ = self.microscope.describe(stack.series())
        with listening(lambda note: None):
            psfs = of_channels(self.blur(stack).make())
        return Microscope.like(
            name,
            series,
            self.optics.value if self.choice.value == OPTICS else {},
            psfs=[
                None if psf is None or psf.optics or psf.array.size == 1 else psf for psf in psfs
            ],
            skip=self.channels.skipped,
            camera=camera or (saved.camera if saved else None),
            skew=stack.skew if self._image.skew.value else None,
        )

    def _from_optics(
        self, stack: Any, spacing: Any, own: list[LayerGroup], refine: bool
    ) -> PsfChoice:
        """Compute the PSFs, but for the channels with their `own` layer or with none."""
        optics, skip = self.optics.value, self.channels.skipped
        request = Request(Recipe(), **self.microscope.settings())
        series = stack.series() if stack else imagined(spacing, optics)
        if series.spacing is None:
            self._image.unfold()

        def make() -> Blurs:
            described, saved = request.described(series)
            pairs = itertools.zip_longest(own, saved)
            measured: Any = [read_psfs(x[0]) if x else each and each.psf for x, each in pairs]
            without = [*skip, *(number for number, x in enumerate(own) if x == (None,))]
            return one_or_each(psfs_for(described, optics, measured, without))

        plain = not (any(own) or request.microscope)
        return PsfChoice((optics, request, *map(_key, own)), make, optics if plain else {}, refine)

    def _degraded_with(self) -> Blurs:
        records = [Record.of(layer) for layer in self._image.layers]
        if not records or not isinstance(records[0].blur, tuple) or records[0].family is None:
            return records[0].blur if records else None
        return one_or_each([records[0].blur[record.channel] for record in records])

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {self._none: NONE} if self._none else {}
        options["from the optics"] = OPTICS
        if self._none:
            if self._degraded_with() is not None:
                options["as used to degrade"] = DEGRADED
            usable = groups(
                self._viewer,
                lambda layer: (
                    is_image(layer)
                    and not layer.rgb
                    and layer not in self._image.layers
                    and Record.of(layer).role not in ("result", "truth")
                ),
            )
            ranked = sorted(usable.items(), key=lambda item: not looks_like_psf(item[1][0]))
            options |= {
                f"{title} (layer{'s' * (len(group) > 1)})": group for title, group in ranked
            }
            if usable and (stack := self._image.peek()) and len(stack.channel_names) > 1:
                options["a layer for each channel…"] = EACH
        return options | {f"{shape} kernel": shape for shape in KERNELS}

    def _fill(self) -> bool:
        """Show the image's optics, or the microscope's, and tell whether they make a PSF."""
        self.channels.follow((), ())
        self._image.skew.fill({})
        if not (stack := self._image.peek()):
            return False
        series, saved = self.microscope.describe(stack.series())
        microscope = self.microscope.value if saved else None
        if microscope and stack.several:
            recolour(self._image.layers, stack.series(), series)
        if microscope and (skew := microscope.skew_for(series)):
            self._image.skew.fill(skew)
        return self.optics.fill(series, microscope.unrecorded_optics if microscope else {})

    def _take_microscope(self) -> None:
        self._fill()
        self.choice.value = OPTICS
        self._show()

    def _suggest(self) -> None:
        """Start from a PSF that was made for this image, or else from what it says of itself."""
        before, options = self.choice.value, self._options()
        self.choice.offer(options)
        stack = self._image.peek()
        with self.microscope.force.changed.blocked():
            self.microscope.force.value = False
        complete = self._fill()
        named = [
            group
            for group in options.values()
            if isinstance(group, tuple)
            and all(looks_like_psf(x) and Record.of(x).made_for is None for x in group)
        ]
        candidates = [
            OPTICS if self.microscope.choice.value else None,
            DEGRADED,
            stack and belonging(options.values(), stack.channel_names),
            before if before in (*named, *self.shapes) else None,
            *named,
            OPTICS if complete and self._default == OPTICS else None,
            self._default,
        ]
        self.choice.value = next(each for each in candidates if each and self.choice.offers(each))
        self._known = {layer.unique_id for layer in self._viewer.layers}
        self._show()

    def _offer_each(self) -> None:
        """Offer each channel the single layers, starting from one that is named for it."""
        stack, kind, saved = self._image.peek(), self.choice.value, list[MicroscopeChannel]()
        names, skip = list[str](), set[int]()
        if stack:
            series, saved = self.microscope.describe(stack.series())
            names = stack.named(series.channels).channel_titles
            skip = {*transmitted(series), *(n for n, each in enumerate(saved) if each.skip)}
        is_new = self.channels.follow(names, skip) or kind != self._kind
        self._kind = kind
        layers = {
            g[0].name: g for g in self._options().values() if isinstance(g, tuple) and len(g) == 1
        }
        psfs = {"none": (), **layers} if kind == EACH else {}
        wavelengths = kind == OPTICS and not (stack and "S" in stack.axes)
        psfs = {"none": (None,), **layers} if wavelengths and self._none else psfs
        self.channels.offer(wavelengths, psfs, [n for n, each in enumerate(saved) if each.psf])
        if stack and is_new and psfs:
            for name, row in zip(names, self.channels.rows, strict=False):
                own = (g for title, g in layers.items() if name in title and looks_like_psf(g[0]))
                row.psf.value = next(own, ()) if kind == EACH else ()

    def _follow_image(self) -> None:
        self._offer_each()
        self._show_refine()

    def _show_refine(self) -> None:
        stack, made = self._image.peek(), [Record.of(layer).blur for layer in self.layers]
        computed = self.choice.value == OPTICS or any(getattr(x, "optics", None) for x in made)
        deep = stack is not None and stack.series().length("Z") > 1
        self.refine.setHidden(not (self._fits and computed and deep))

    def _remember_refine(self) -> None:
        if self.choice.value == OPTICS:
            self._refine_optics = self.refine.value

    def _show(self) -> None:
        kind = self.choice.value
        # A layer is used as it was made, unless the user asks for a fit.
        self.refine.value = kind == OPTICS and self._refine_optics
        self._follow_image()
        for form in (self.optics, self.optics.more):
            form.setHidden(kind != OPTICS)
        for shape, entries in self.shapes.items():
            for entry in entries.values():
                entry.setHidden(kind != shape)
        self.changed.emit()
