"""Read Nikon ND2 files through nd2."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import nd2
import numpy as np

from .. import _units
from .._datasets import Dataset
from .._series import Channel, Series
from .lazy import Opened, by_frame
from .whole import whole_frames

# These move each point's light back to where a closed pinhole would have put it.
_REASSIGNING = ("iSIM", "RCM", "sora")
# Nikon's flags, in the order in which they decide.
_MODALITIES = {
    **dict.fromkeys(("brightfield", "phaseContrast", "diContrast"), _units.BRIGHT_FIELD),
    "transmitDetector": _units.BRIGHT_FIELD,
    **dict.fromkeys(("SIM", "liveSR"), "StructuredIllumination"),
    **dict.fromkeys(_REASSIGNING, "confocal"),
    "multiphoton": _units.MODES["two_photon"],
    "spinningDiskConfocal": _units.MODES["spinning_disk"],
    **dict.fromkeys(("laserScanConfocal", "dsdConfocal"), "confocal"),
    **dict.fromkeys(("sweptFieldConfocalSlit", "sweptFieldConfocalPinhole"), "confocal"),
    **dict.fromkeys(("camera", "TIRF"), "widefield"),
}


def read(dataset: Dataset) -> list[Series]:
    """Read the file. Each stage position becomes a series."""
    path = dataset.source
    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        loops = {name: length for name, length in sizes.items() if name not in (*"CYXS",)}
        leading, frame = tuple(loops.values()), tuple(sizes.values())[len(loops) :]
        reader = Opened(partial(nd2.ND2File, path.absolute()), partial(_frame, leading))
        data = by_frame(path, reader, leading, frame, file.dtype)
        stored = file.attributes.sequenceCount
        fields = _optics(list(file.metadata.channels or ()))
        fields["time_interval"] = _interval(file, loops, stored) if "T" in loops else None
        fields["towards_coverslip"] = any(
            not loop.parameters.bottomToTop for loop in file.experiment if loop.type == "ZStackLoop"
        )
    axes = "".join(name if len(name) == 1 else "Q" for name in sizes)
    present = np.arange(math.prod(leading)).reshape(leading) < stored
    return whole_frames(Series(data, axes, source=path, **fields), present)


def _frame(leading: tuple[int, ...], file: Any, index: tuple[int, ...]) -> np.ndarray:
    return file.read_frame(int(np.ravel_multi_index(index, leading)) if leading else 0)


def _optics(channels: list[Any]) -> dict[str, Any]:
    if not channels:
        return {}
    volume, microscope = channels[0].volume, channels[0].microscope
    # An axis that was never calibrated is given a size of 1.
    triples = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {
        "voxel_size": _units.known({a: _units.positive(abs(n)) for a, n, real in triples if real}),
        "channels": tuple(map(_channel, channels)),
        "na": _units.positive(microscope.objectiveNumericalAperture),
        "immersion_index": _units.positive(microscope.immersionRefractiveIndex),
    }


def _channel(stored: Any) -> Channel:
    flags = stored.microscope.modalityFlags or ()
    return Channel(
        name=stored.channel.name or None,
        modality=next((kind for flag, kind in _MODALITIES.items() if flag in flags), None),
        emission_nm=_units.positive(stored.channel.emissionLambdaNm),
        excitation_nm=_units.positive(stored.channel.excitationLambdaNm),
        pinhole_au=_units.CLOSED_PINHOLE_AU if {*flags} & {*_REASSIGNING} else None,
        pinhole_um=_units.positive(stored.microscope.pinholeDiameterUm),
    )


def _interval(file: Any, loops: dict[str, int], stored: int) -> float | None:
    """Measure the time step, which is often longer than the one that was asked for."""
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    last = min(loops["T"] - 1, (stored - 1) // stride)
    if file.is_legacy or last < 1:
        return None
    start, end = (
        file.frame_metadata(n).channels[0].time.relativeTimeMs for n in (0, last * stride)
    )
    return _units.seconds((end - start) / last, "ms")
