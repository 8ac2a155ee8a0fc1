"""Fit a model to one frame: all that belongs to the frame, and that no recipe holds."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

from .._parameters import Estimated
from ..inputs.source import Source
from ..model.faults import Faults
from ..model.model import Model
from ..noise import Noise, Poisson
from ..progress import Monitor
from .background import find_background
from .faults import FrameReader, find_faults, steady_planes
from .sample import take_sample

# So many frames' findings are kept. More spares a long series a second look, and takes memory.
_MOST_REMEMBERED = 256


def for_frame(
    model: Model, source: Source, frame: tuple[int, ...], xp: Any, monitor: Monitor
) -> Model:
    """Return the model with this frame's own faults and backgrounds."""
    found = []
    for channel, noise in enumerate(model.noises):
        if isinstance(noise, Poisson) and isinstance(noise.background, Estimated):
            noise = replace(noise, background=Estimated(0))
        alone = replace(model.of_channel(channel), noises=(noise,), faults=())
        key = (frame, alone.channels.start, noise)
        found.append(
            source.remember(key, functools.partial(_fitted, alone, xp, monitor), _MOST_REMEMBERED)
        )
    noises, faults = zip(*found, strict=True)
    return replace(model, noises=noises, faults=faults)


def _fitted(
    model: Model, xp: Any, monitor: Monitor, source: Source, frame: tuple[int, ...], *_: Any
) -> tuple[Noise, Faults]:
    (noise,) = model.noises
    faults = model.camera or Faults(noise.dark_level)
    is_open = isinstance(noise, Poisson) and isinstance(noise.background, Estimated)
    if not (is_open or model.corrections):
        return noise, faults
    sample = take_sample(source, model, monitor, [frame]).unsaturated(model.saturations)
    reader = FrameReader(model, source, frame)
    if model.corrections and sample.blocks:
        faults = find_faults(reader, faults, sample.regions, xp, monitor)
    if is_open:
        model = replace(model, faults=(faults,))
        sample = sample.corrected({frame: model})
        noise = find_background(model, source, frame, sample, xp, monitor)
    # This comes last, so that a gain that is found wrongly cannot lift the background.
    if model.steady and model.corrections:
        faults = steady_planes(reader, faults, sample.regions)
    return noise, faults
