"""Preview a region while the strength is moved, and sweep it along a slider."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from ..layers import (
    Area,
    LayerDataTuple,
    Record,
    Restoration,
    Slices,
    Stack,
    placement,
    preview_layers,
    scaled,
    sweep_layers,
    within,
)
from ..recipe.methods import state_units
from ..result import Recipe, Result
from ._choices import Choices, FormValues
from ._choosers import ImageChooser, groups
from ._controls import Choice, Form, Row, Switch
from ._display import LiveLayers, bring_forward
from ._panel import Panel
from ._recipes import PREVIEW, RecipeControls
from ._worker import Worker

_STEPS_PER_DOUBLING, _MOST_STEPS = 4, 12
SWEEP = (-8, -4, 0, 4, 8)
_PAUSE_MILLISECONDS = 200
_VIEW, _DRAW = "view", "draw"
_Ask = Callable[[], tuple[FormValues, Choices]]


def factor_at(step: int) -> float:
    """Return what a position of the slider multiplies the strength by."""
    return 2 ** (step / _STEPS_PER_DOUBLING)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A restored region: what to show of it, and what the next one can start from."""

    choices: Choices
    region: Slices
    part: Restoration
    result: Result
    recipe: Recipe
    layers: list[LayerDataTuple]
    whole: bool


class PreviewControls(Form):
    """The smoother and sharper slider, the region that it is tried on, and the sweep."""

    def __init__(
        self, panel: Panel, image: ImageChooser, recipes: RecipeControls, ask: _Ask
    ) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self._image, self._recipes, self._ask = image, recipes, ask
        self._live = LiveLayers(panel.viewer)
        self._last: _Trial | None = None
        self._sweeping = self._on_show = False
        self._under_way: Choices | None = None
        self.area = self.add(Choice("Preview area", {}, "The part that Preview and Sweep restore."))
        tooltip = "Make the result of the rectangle alone, in all planes, frames and channels."
        self.only_area = self.add(Switch("Run only there", False, tooltip, indented=True))
        self.only_area.hide()
        self.slider, self._factor = QSlider(Qt.Orientation.Horizontal), QLabel()
        self.slider.setRange(-_MOST_STEPS, _MOST_STEPS)
        self.slider.setPageStep(_STEPS_PER_DOUBLING)
        self._factor.setMinimumWidth(self.fontMetrics().horizontalAdvance("×0.00"))
        self._factor.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        tooltip = (
            "Multiplies the strength, for Preview and for Run. The middle is the automatic one."
        )
        ends = QLabel("Sharper"), QLabel("Smoother")
        self.add(Row(None, ends[0], self.slider, ends[1], self._factor, tooltip=tooltip))
        self.preview_button = panel.button("Preview", "Restore the preview area.", self._preview)
        tooltip = "Restore the preview area at five strengths, along a new slider below the image."
        self.sweep_button = panel.button("Sweep", tooltip, self._sweep)
        self._pause = panel.timer(_PAUSE_MILLISECONDS, self._follow_slider)
        self.slider.valueChanged.connect(lambda _: self._moved())
        self.area.changed.connect(self._draw)
        self._viewer.dims.events.current_step.connect(self._follow_sweep)
        self._label()

    @property
    def factor(self) -> float:
        return factor_at(self.slider.value())

    def run_region(self, stack: Stack) -> Slices | None:
        """Return the part of the image that Run is to restore, or None for the whole."""
        if not self.only_area.value:
            return None
        return Area.of(self._viewer, stack, self.area.value[0]).column(stack)

    def refresh(self) -> None:
        """Follow the viewer's layers."""
        shapes = groups(self._viewer, lambda layer: isinstance(layer, Shapes))
        named = {f"rectangle in {name}": group for name, group in shapes.items()}
        self.area.offer({"what is in view": _VIEW, **named, "draw a rectangle…": _DRAW})
        if not self._live.layers:
            self._last = None
        if self._on_show != any(layer.visible for layer in self._live.layers):
            self._offer()

    def _offer(self) -> None:
        """Let Save recipe and Apply take the preview's recipe for as long as it is on show."""
        self._on_show = any(layer.visible for layer in self._live.layers)
        if self._on_show and self._last:
            factor = self.factor if self._sweeping else 1.0
            self._recipes.offer(PREVIEW, scaled(self._last.recipe, factor))
        else:
            self._recipes.withdraw(PREVIEW)

    def clear(self) -> None:
        """Take the preview away."""
        self._pause.stop()
        self._sweeping, self._last = False, None
        self._live.remove()
        self._offer()

    def reset(self, step: int = 0) -> None:
        """Move the slider, by default to the strength as it was chosen, and preview nothing."""
        self.slider.blockSignals(True)
        self.slider.setValue(step)
        self.slider.blockSignals(False)
        self._label()

    def _label(self) -> None:
        self._factor.setText(f"×{self.factor:.2g}")

    def _moved(self) -> None:
        self._label()
        self._pause.start()

    def _follow_slider(self) -> None:
        panel, choices = self._panel, self._under_way
        if not panel.busy:
            panel.attempt(self._preview)
        elif choices is not None:
            # A preview that is out of date gives way, but not while it makes the choices.
            if choices.recipe is not None:
                panel.cancel()
            self._pause.start()

    def _follow_sweep(self) -> None:
        """Let Run use the strength that the sweep shows."""
        if self._sweeping and self._last and self._live.layers and self._panel.exists():
            index = round(self._live.layers[0].world_to_data(self._viewer.dims.point)[0])
            self.reset(SWEEP[min(max(index, 0), len(SWEEP) - 1)])
            self._offer()

    def _draw(self) -> None:
        drawn = isinstance(self.area.value, tuple)
        self.only_area.value &= drawn
        self.only_area.setHidden(not drawn)
        if self.area.value != _DRAW:
            return
        layers = self._image.layers
        if not layers:
            self.area.value = _VIEW
            return
        # On the two last axes alone, the rectangle stays in sight on every plane.
        place = {
            name: placement(layers[0])[name][-2:] for name in ("scale", "units", "axis_labels")
        }
        shapes = self._viewer.add_shapes(
            ndim=2,
            name="preview area",
            face_color="transparent",
            edge_color="yellow",
            edge_width=max(layers[0].data.shape[layers[0].ndim - 1] / 300, 0.3),
            metadata=Record("aid").as_metadata(),
            **place,
        )
        shapes.mode = "add_rectangle"
        self.refresh()
        self.area.value = (shapes,)
        self._panel.message.say(["Drag a rectangle on the image, then press Preview."])

    def _start(
        self,
        restore: Callable[[Worker, Restoration], tuple[Result, list[LayerDataTuple]] | None],
        factor: float,
        done: Callable[[_Trial], str],
    ) -> None:
        """Restore the region with `restore`, from the last preview if that was of the same."""
        self._pause.stop()
        panel, last, (request, choices) = self._panel, self._last, self._ask()
        shapes = self.area.value[0] if isinstance(self.area.value, tuple) else None
        area = Area.of(self._viewer, request.stack, shapes)

        def work(job: Worker) -> _Trial | None:
            restoration = request.settled(job, choices, factor)
            if restoration is None:
                return None
            region, whole = area.region(request.stack, choices.least_lengths(restoration))
            part = within(restoration, region)
            if last and last.choices is choices and last.region == region and not part.recipe.skew:
                part = replace(part, initial=last.result.image, surroundings=last.part.surroundings)
            made = restore(job, part)
            if made is None:
                return None
            return _Trial(choices, region, part, made[0], restoration.recipe, made[1], whole)

        def show(trial: _Trial) -> Iterator[None]:
            self._sweeping = False
            if last is None or last.choices is not trial.choices:
                self._live.remove()
            selection = self._viewer.layers.selection
            active = selection.active
            yield from self._live.show(trial.layers)
            self._under_way = None
            if isinstance(active, Shapes) and active in self._viewer.layers:
                selection.active = active
            bring_forward(self._live.layers, ())
            self._last = trial
            self._offer()
            text = done(trial)
            text += "" if trial.whole else " The area was cut down, to keep this quick."
            lines, names = [text, *state_units(trial.result.units)], request.stack.channel_titles
            panel.tell(*lines, names=names, brief=True)

        def undo() -> None:
            self._under_way = None

        self._under_way = choices
        panel.start(work, show, request.layers, undo=undo)

    def _preview(self) -> None:
        def restore(job: Worker, restoration: Restoration) -> Any:
            result = restoration.run(job.watcher()).result
            if job.cancelled:
                return None
            return result, preview_layers(restoration, result.image, "preview")

        def done(trial: _Trial) -> str:
            used = np.ravel(np.array(trial.recipe.strength, object))
            strengths = ", ".join("-" if each == "auto" else f"{each:.3g}" for each in used)
            return f"Preview at strength {strengths}. Run restores like this."

        self._start(restore, self.factor, done)

    def _sweep(self) -> None:
        def restore(job: Worker, restoration: Restoration) -> Any:
            results: list[Result] = []
            for number, step in enumerate(SWEEP[::-1]):

                def watch(progress: Any, number: int = number) -> bool:
                    stage = f"strength {number + 1} of {len(SWEEP)}"
                    return job.report(stage, (number + progress.fraction) / len(SWEEP))

                # A start image lies on the data's grid, and a skewed stack's result does not.
                follows = results and not restoration.recipe.skew
                each = replace(
                    restoration,
                    recipe=scaled(restoration.recipe, factor_at(step)),
                    initial=results[0].image if follows else restoration.initial,
                )
                results.insert(0, each.run(watch).result)
                if job.cancelled:
                    return None
            images = [result.image for result in results]
            return results[len(results) // 2], sweep_layers(restoration, images)

        def done(trial: _Trial) -> str:
            self._sweeping = True
            dims = self._viewer.dims
            dims.set_point(dims.ndim - self._live.layers[0].ndim, len(SWEEP) // 2)
            self._follow_sweep()
            return "Move the strength slider below the image. Run uses the strength that it shows."

        self._start(restore, 1.0, done)
