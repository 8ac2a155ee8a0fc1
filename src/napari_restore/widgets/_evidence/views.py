"""A result beside its input on the canvas, from the top or from the side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from napari.layers import Layer

from ...layers import Stack
from .._controls import Row, Switch
from .._display import bring_forward, versions


class Views(Row):
    """Switches that flip between before and after, show both, and turn the view."""

    def __init__(self, viewer: Any) -> None:
        self.show_input = Switch("Input", False, "Flip between before and after.")
        tooltip = "Show before and after at once. They pan and zoom together."
        self.side_by_side = Switch("Side by side", False, tooltip)
        tooltip = "Turn the view to Z and X, where false layers and shells would show."
        self.from_side = Switch("From the side", False, tooltip)
        super().__init__(None, self.show_input, self.side_by_side, self.from_side)
        self._viewer, self._axes, self._lazy = viewer, "", False
        self.inputs: Sequence[Layer] = ()
        self.results: Sequence[Layer] = ()
        self._set_aside: Sequence[Layer] = ()
        # What the grid has changed, as (owner, attribute, former value), and the layers it is for.
        self._changes: list[tuple[Any, str, Any]] = []
        self._gridded: list[Layer] = []
        self.show_input.changed.connect(self._flip)
        self.side_by_side.changed.connect(self._arrange)
        self.from_side.changed.connect(self._turn)

    def follow(self, stack: Stack, results: Sequence[Layer]) -> None:
        """Compare these results with the layers of `stack` from now on."""
        self.side_by_side.value = False
        self.inputs, self.results = [part.layer for part in stack.parts], results
        self._axes = stack.own_axes.removesuffix("S") if stack.series().length("Z") > 1 else ""
        with self.show_input.changed.blocked(), self.from_side.changed.blocked():
            self.show_input.value = False
            self.from_side.value = self._side_axes() == self._viewer.dims.order[-2:]
        self.from_side.setHidden(not self._axes)
        self._lazy = stack.lazy
        self.refresh()

    def refresh(self) -> None:
        """Let go of layers that are gone. The grid holds only while the list stays as it is."""
        layers = list(self._viewer.layers)
        self.inputs, self._set_aside, self.results = (
            [layer for layer in each if layer in layers]
            for each in (self.inputs, self._set_aside, self.results)
        )
        if layers != self._gridded:
            self.side_by_side.value = False
        for switch in (self.show_input, self.side_by_side):
            switch.setEnabled(bool(self.inputs and self.results) and not self._lazy)

    def _flip(self) -> None:
        if self.show_input.value:
            self.side_by_side.value = False
            # Earlier results and previews lie over the input too.
            self._set_aside = [x for x in versions(self._viewer, self.inputs) if x.visible]
            bring_forward(self.inputs, self._set_aside)
        else:
            bring_forward([*self._set_aside, *self.results], self.inputs)

    def _arrange(self) -> None:
        for owner, name, value in reversed(self._changes):
            setattr(owner, name, value)
        self._changes, self._gridded = [], []
        if self.side_by_side.value:
            self.show_input.value = False
            layers, shown = self._viewer.layers, [*self.inputs, *self.results]
            # A cell of napari's grid holds a run of layers: the results, and all that is below.
            if list(layers)[-len(self.results) :] != list(self.results):
                layers.move_multiple(list(map(layers.index, self.results)), len(layers))
            self._gridded, grid = list(layers), self._viewer.canvas.grid
            wanted: list[Any] = [(layer, "visible", layer in shown) for layer in layers]
            wanted += [
                (each[0].name_overlay, "visible", True) for each in (self.inputs, self.results)
            ]
            wanted += [
                (grid, "stride", len(layers) - len(self.results)),
                (grid, "shape", (2, 1) if self.from_side.value else (1, 2)),
                (grid, "enabled", True),
            ]
            for owner, name, value in wanted:
                if (former := getattr(owner, name)) != value:
                    self._changes.append((owner, name, former))
                    setattr(owner, name, value)
        self._viewer.fit_to_view()

    def _side_axes(self) -> tuple[int, ...]:
        """Find Z and X among the viewer's axes, if the result is a stack."""
        first = self._viewer.dims.ndim - len(self._axes)
        return tuple(first + self._axes.index(letter) for letter in "ZX" if self._axes)

    def _turn(self) -> None:
        dims, shown = self._viewer.dims, self._side_axes() if self.from_side.value else ()
        dims.ndisplay = 2
        dims.order = (*(axis for axis in range(dims.ndim) if axis not in shown), *shown)
        self._arrange()
