"""The sample data of File > Open Sample."""

from __future__ import annotations

from dataclasses import replace

from napari.layers import Layer

from .. import io
from .._sample import make_cell
from ._files import series_layers
from ._psfs import psf_layers
from ._record import KEY
from ._stack import LayerDataTuple, Stack


def cell() -> list[LayerDataTuple]:
    """Generate the three channels of a cell, above hidden layers of their truth and PSFs."""
    sample = make_cell()
    series = io.Series(
        sample.image,
        "CZYX",
        dict(zip("ZYX", sample.spacing, strict=True)),
        channels=tuple(
            io.Channel(name, "confocal", wavelength, pinhole_au=sample.pinhole_au)
            for name, wavelength in zip(sample.channel_names, sample.wavelengths_nm, strict=True)
        ),
        na=sample.na,
        immersion_index=sample.immersion_index,
    )
    images = series_layers(series, "cell")
    truths = series_layers(replace(series, data=sample.truth), "cell truth")
    for name, colormap, (_, image, _), (_, truth, _) in zip(
        sample.channel_names, sample.colormaps, images, truths, strict=True
    ):
        image.update(name=name, colormap=colormap)
        truth.update(name=f"{name} truth", colormap=colormap, visible=False)
        truth["metadata"][KEY]["role"] = "truth"
    psfs = psf_layers(sample.psfs, Stack.of([Layer.create(*image) for image in images]))
    return truths + psfs + images
