"""One restoration of layers, from its settings to its output layers."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer

from .. import io
from ..backend.arrays import is_lazy
from ..estimate.haze import Surroundings
from ..io import space_of
from ..messages import warn
from ..progress import Callback
from ..psf import CrossChannelPSF
from ..result import Recipe, Result
from ..run import Restorer
from ..workflow.channels import saved_channels, with_channels
from ..workflow.report import Report
from ..workflow.request import Request
from ..workflow.values import each_of
from ._geometry import finest
from ._impulses import impulse_advice
from ._masks import Masks, read_mask
from ._stack import LayerDataTuple, Stack, contrast_limits, join


@dataclass(frozen=True, eq=False)
class Restoration:
    """An image with its settings. It changes no layer, so any thread may run it."""

    stack: Stack
    recipe: Recipe
    mask: Any = None
    initial: Any = None
    device: str = "auto"
    memory: str | int | None = None
    surroundings: Surroundings | None = None

    @classmethod
    def of(
        cls,
        stack: Stack,
        request: Request,
        mask: Masks = None,
        initial: Any = None,
        callback: Callback = None,
        device: str = "auto",
        memory: str | int | None = None,
    ) -> Restoration:
        """Settle a request on the layers, which takes long if the PSF is to be fitted."""
        mask = read_mask(mask, stack)
        request = replace(request, listed=("spacing",) if stack.as_stored else ())
        stack = stack.with_skew(request.skew_for(stack.skew))
        recipe = request.recipe_for(_as_series(stack, request), callback, mask, device)
        starts = list(initial) if isinstance(initial, list | tuple) else [initial]
        if starts and all(isinstance(each, Layer) for each in starts):
            initial = join([finest(each) for each in starts])
        return cls(stack, recipe, mask, initial, device, memory)

    def _on_arrays(self, callback: Callback) -> Restorer[Recipe]:
        passed = ("mask", "initial", "device", "memory", "surroundings")
        of_run = {name: getattr(self, name) for name in passed}
        return Restorer(self.stack.read(), self.recipe, callback=callback, **of_run)

    def estimate(self, callback: Callback) -> Recipe:
        """Make every automatic choice on the whole image, without restoring it."""
        return self._on_arrays(callback).estimate()

    def run(self, callback: Callback = None, residuals: np.ndarray | None = None) -> Report:
        """Restore the whole image, fill in any `residuals`, and judge the result."""
        start, stack = time.monotonic(), self.stack
        notes = [*stack.notes, *stack.file_notes, *impulse_advice(stack, self.recipe.noise)]
        for note in notes:
            warn(note)
        result = Result._of(self._on_arrays(callback), residuals)
        return Report(result, notes + result.notes, time.monotonic() - start, stack.channel_titles)

    def blank_residuals(self) -> np.ndarray | None:
        """Make room for the residuals, which a lazy image does not have."""
        return None if self.stack.lazy else np.zeros(self.stack.shape, np.float32)

    def images(self, data: Any, suffix: str, **options: Any) -> list[LayerDataTuple]:
        """Make layers of a result, or of one on its way. `options` go to `Stack.outputs`."""
        recipe = options.get("recipe", self.recipe)
        grid = self.stack.upright(recipe.skew, recipe.spacing)
        layers = grid.outputs(data, suffix, blur=None, **options)
        for values, attributes, _ in layers:
            if is_lazy(values):
                # Showing one plane restores a whole tile, and the window would wait for it.
                attributes["visible"] = False
            elif self.recipe.psf is not None and not attributes["rgb"]:
                # Sharpened peaks are brighter, and would be shown as flat patches.
                low, high = attributes["contrast_limits"]
                attributes["contrast_limits"] = (low, max(high, contrast_limits(values)[1]))
        return layers

    def layers(self, report: Report, suffix: str) -> list[LayerDataTuple]:
        """Make the result's layers, each with its recipe and summary."""
        result = report.result
        suffix += " (cancelled)" if result.stop_reason == "cancelled" else ""
        layers = self.images(
            result.image,
            suffix,
            role="result",
            recipe=result.recipe,
            result_notes=tuple(report.notes),
        )
        for number, (_, attributes, _) in enumerate(layers):
            attributes["metadata"] |= {
                "recipe": _of_layer(result.recipe, number) if len(layers) > 1 else result.recipe,
                "summary": "\n".join(report.summary),
                "warnings": list(map(str, report.notes)),
                "units": result.units[number : number + 1] if len(layers) > 1 else result.units,
                "history": result.history,
            }
        return layers

    def deskewed_layers(self, recipe: Recipe) -> list[LayerDataTuple]:
        """Make hidden layers of a skewed input, on the grid of the result with this recipe."""
        stack = self.stack.deskewed(recipe)
        layers = stack.outputs(stack.read(), "deskewed", role="aid") if recipe.skew else []
        return [(values, looks | {"visible": False}, kind) for values, looks, kind in layers]

    def residual_layers(self, residuals: np.ndarray | None) -> list[LayerDataTuple]:
        """Make hidden layers of what the result leaves unexplained, in standard deviations."""
        if residuals is None:
            return []
        layers = []
        for values, attributes, kind in self.stack.outputs(residuals, "residuals", role="aid"):
            if attributes["rgb"]:
                values = values[..., :3].sum(axis=-1) / np.float32(np.sqrt(3))
            layers.append((values, attributes | signed_looks(4.0), kind))
        return layers


def signed_looks(limit: float) -> dict[str, Any]:
    """Return the attributes of a hidden layer that shows values on either side of zero."""
    return {
        "colormap": "twilight_shifted",
        "contrast_limits": (-limit, limit),
        "blending": "translucent_no_depth",
        "gamma": 1.0,
        "opacity": 1.0,
        "rgb": False,
        "visible": False,
    }


def _of_layer(recipe: Recipe, number: int) -> Recipe:
    """Return the recipe for one of several layers alone, unless they were solved together."""
    coupled = any(getattr(prior, "coupled", False) for prior in each_of(recipe.prior))
    if coupled or isinstance(recipe.psf, CrossChannelPSF):
        return recipe
    return replace(with_channels(recipe, [number]), axes=recipe.axes and recipe.axes[1:])


def _as_series(stack: Stack, request: Request) -> io.Series:
    """Describe the layers. A layer's own name counts only where a saved recipe knows it."""
    series = (stack.as_stored or stack).series(stack.read() if request.fits_psf else None)
    if request.saved and stack.several and not any(part.record.channels for part in stack.parts):
        known = {saved.recorded.label for saved in saved_channels(request.recipe)}
        channels = (each if each.name in known else io.Channel() for each in series.channels)
        series = replace(series, channels=tuple(channels))
    sizes = dict(zip(space_of(stack.axes), stack.spacing or (), strict=False))
    given = replace(series, voxel_size=sizes, calibrated=stack.calibrated, as_stored=series)
    return io.with_skew(given, stack.skew) if stack.calibrated else replace(given, skew=stack.skew)
