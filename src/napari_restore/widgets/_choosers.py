"""Choose layers from the viewer, one at a time or as the channels of one image."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable
from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from .._parameters import Spec
from ..io import space_of
from ..layers import Record, Stack, mismatch, worded
from ._controls import Choice, Entry, Form, Row, Switch, Text, button
from ._optics.form import SkewControls
from ._panel import Panel

LayerGroup = tuple[Any, ...]

VOXEL_SIZE = Spec(
    "The size of a voxel along each of Z, Y and X that the image has, in the order of its axes.",
    unit="µm",
    low=0,
    above_low=True,
)
AXES = Spec(
    "A letter for each axis of the layer. Z, Y and X are space, C is channel, T is time, and S is "
    "the colours of an RGB image.",
    str,
)
_MOST_PLANES_IN_DOUBT = 4


def groups(viewer: Any, accept: Callable[[Layer], bool]) -> dict[str, LayerGroup]:
    """List the accepted layers from the top down, each family of channels before its members."""
    layers = [layer for layer in viewer.layers if accept(layer)]
    families = collections.defaultdict(list)
    for layer in layers:
        families[Record.of(layer).family].append(layer)
    found: dict[str, LayerGroup] = {}
    for layer in reversed(layers):
        family = Record.of(layer).family
        members = tuple(sorted(families[family], key=lambda each: Record.of(each).channel))
        if family and len(members) > 1 and members not in found.values():
            noun = "PSFs" if Record.of(layer).role == "psf" else "channels"
            title = f"{len(members)} {noun} of {family[1]}"
            found[f"{title} from {members[0].name}" if title in found else title] = members
        found[layer.name] = (layer,)
    return found


def belonging(offered: Iterable[Any], names: list[str]) -> LayerGroup | None:
    """Find the group that was made for the layers or channels of these names."""
    layer_groups = (group for group in offered if isinstance(group, tuple))
    return next((g for g in layer_groups if [Record.of(x).made_for for x in g] == names), None)


def is_image(layer: Layer) -> bool:
    """Tell whether a layer is an image, other than one that only helps to judge another."""
    return isinstance(layer, Image) and Record.of(layer).role != "aid"


def looks_like_psf(layer: Layer) -> bool:
    """Tell a PSF by its record or its name."""
    return Record.of(layer).role == "psf" or any(
        word in layer.name.lower() for word in ("psf", "kernel")
    )


class ImageChooser(Form):
    """The image to work on, with its axes and voxel size for the user to check."""

    # `chosen` is for other layers, and `changed` for a new reading of the same ones too.
    chosen = Signal()
    changed = Signal()

    def __init__(
        self,
        panel: Panel,
        label: str = "Image",
        *,
        optional: bool = False,
        roles: tuple[str | None, ...] = (None, "image"),
        channels: int | None = None,
    ) -> None:
        super().__init__()
        panel.followers.append(self)
        self._viewer, self._optional = panel.viewer, optional
        self._roles, self._channels = roles, channels
        self._selected: LayerGroup = ()
        self._known: set[Any] = set()
        tooltip = "To take several layers as channels, select them together in the layer list."
        self.choice = self.add(Choice(label, {}, tooltip))
        self._facts = Text()
        edit = button("Edit", "Correct the axes or the voxel size, or give a skew.", self._toggle)
        edit.native.setStyleSheet("padding: 1px 4px")
        self._summary = self.add(Row("", self._facts, edit))
        self._summary.line.setStretch(1, 1)
        self._summary.line.setStretch(2, 0)
        self.notes = self.add(Text())
        self._details = self.add(Form())
        self.axes = self._details.add(Entry("Axes", AXES))
        self.spacing = self._details.add(Entry("Voxel size", VOXEL_SIZE, many=True))
        self.skew = SkewControls(self._details)
        self.confirmed = self.add(
            Switch(
                "These guessed axes are right",
                False,
                "The layer does not name its axes. Mistaking channels or frames for depth would "
                "mix them, so tick this or type the right letters.",
            )
        )
        self.choice.changed.connect(self._start_afresh)
        self.axes.changed.connect(self._describe)
        self.spacing.changed.connect(self._describe)
        self.skew.changed.connect(self._describe)
        self._start_afresh()

    @property
    def layers(self) -> LayerGroup:
        return self.choice.value or ()

    def refresh(self) -> None:
        """Follow the viewer's layers. Take a new selection of several, or a newly opened image."""
        viewer, before = self._viewer, self.layers
        selected = tuple(x for x in viewer.layers if x in viewer.layers.selection and is_image(x))
        fresh = len(selected) > 1 and not any(mismatch(selected[0], x) for x in selected)
        fresh = fresh and selected != self._selected
        self._selected = selected
        options: dict[str, LayerGroup] = groups(viewer, is_image)
        custom = selected if fresh else before
        if len(custom) > 1 and custom not in options.values() and {*custom} <= {*viewer.layers}:
            names = ", ".join(layer.name for layer in custom)
            options = {f"{len(custom)} layers: {names}": custom} | options
        suited = [group for group in options.values() if all(map(self._suits, group))]
        arrived = [
            group
            for group in suited
            if group[-1].unique_id not in self._known and self._is_news(group[-1])
        ]
        if fresh:
            wanted = selected
        elif before in options.values() and not arrived:
            wanted = before
        else:
            active = [group for group in suited if viewer.layers.selection.active in group]
            wanted = next(iter(active + arrived + suited), ())
            if self._optional and not before and self._known and not arrived:
                wanted = ()
        # A result on its way is an aid, and is news once it is finished.
        self._known = {x.unique_id for x in viewer.layers if Record.of(x).role != "aid"}
        if self._optional or not wanted:
            options["none" if self._optional or options else "open an image first"] = ()
        with self.choice.changed.blocked():
            self.choice.offer(options)
            self.choice.value = wanted
        if wanted != before:
            self._start_afresh()
        else:
            self._describe()

    def stack(self, confirmed: bool = True) -> Stack:
        """Read the chosen layers. A doubtful guess at the axes must have been `confirmed`."""
        if not self.layers:
            raise ValueError("There is no image to work on. Open one, and choose it above.")
        stack = Stack.of(
            self.layers, self.axes.value, self.spacing.values, self._channels, self.skew.value
        )
        if confirmed and _in_doubt(stack) and not self.confirmed.value:
            raise ValueError(
                f"The axes {stack.own_axes} are a guess. Tick the box if they are right, or type "
                "the right ones under Axes."
            )
        return stack

    def peek(self) -> Stack | None:
        """Read the chosen layers, if they can be read as things stand."""
        try:
            return self.stack(confirmed=False)
        except (ValueError, TypeError):
            return None

    def overlook(self, layers: Iterable[Layer]) -> None:
        """Keep new layers from being taken as the image."""
        self._known |= {layer.unique_id for layer in layers}

    def unfold(self) -> None:
        """Show the axes and the voxel size."""
        self._details.show()

    def _suits(self, layer: Image) -> bool:
        return Record.of(layer).role in self._roles and not looks_like_psf(layer)

    def _is_news(self, layer: Image) -> bool:
        """Tell whether to turn to a new layer. Where results are scored, a file is a reference."""
        return bool(Record.of(layer).role or (layer.source.path and "result" not in self._roles))

    def _toggle(self) -> None:
        self._details.setHidden(not self._details.isHidden())

    def _start_afresh(self) -> None:
        with self.axes.changed.blocked(), self.spacing.changed.blocked():
            self.axes.value = self.spacing.value = None
        self.skew.reset()
        self.confirmed.value = False
        stack = self.peek()
        self._details.setHidden(not (stack and stack.guessed))
        self.chosen.emit()
        self._describe()

    def _describe(self) -> None:
        stack = self.peek()
        self._summary.setHidden(not self.layers)
        self.confirmed.setHidden(not (stack and _in_doubt(stack)))
        self.notes.say(warnings=[worded(note) for note in stack.file_notes] if stack else [])
        if stack is None:
            self._facts.say(
                ["Check the skew." if self.skew.value else "Check the axes and the voxel size."]
            )
        else:
            sizes = [f"{size:.3g}" for size in stack.spacing or ()] if stack.calibrated else []
            shape = "×".join(map(str, stack.parts[0].data.shape))
            voxel = f"{'×'.join(sizes)}\N{NO-BREAK SPACE}µm" if sizes else "no voxel size"
            if skew := stack.skew:
                voxel += f", skewed {skew.angle_deg:.4g}° along {skew.axis}"
            self.skew.hint(skew)
            guess = " (guessed)" if stack.guessed else ""
            self._facts.say([f"{stack.own_axes}{guess} {shape}, {voxel}{', lazy' * stack.lazy}"])
            self.axes.hint(stack.own_axes)
            self.spacing.hint(", ".join(sizes or space_of(stack.own_axes)))
        self.changed.emit()


def _in_doubt(stack: Stack) -> bool:
    plain = stack.own_axes == "ZYX" and stack.parts[0].data.shape[0] > _MOST_PLANES_IN_DOUBT
    return stack.guessed and not plain
