"""The axes of a ScanImage TIFF, whose pages are told apart only by its settings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tifffile

from .. import _units
from .._series import Channel


def arrange(file: tifffile.TiffFile) -> tuple[np.ndarray, str, dict[str, Any]]:
    """Return the number of each plane's page, the axes of that array, and fields of a Series."""
    settings = (file.scanimage_metadata or {}).get("FrameData") or (
        tifffile.matlabstr2py(file.pages.first.description)
    )

    def get(*names: str) -> Any:
        """Look a setting up under its names, from the newest version's to that of version 3."""
        found = (settings.get(start + n) for n in names for start in ("SI.", "scanimage.SI.", ""))
        return next((value for value in found if value not in (None, [])), None)

    unknown: tuple[np.ndarray, str, dict[str, Any]] = np.arange(len(file.pages)), "Q", {}
    saved = get("hChannels.channelSave") or [
        number for number in range(1, 5) if get(f"state.acq.savingChannel{number}")
    ]
    channels = [Channel(f"Channel {n}", _units.MODES["two_photon"]) for n in np.ravel(saved)]
    if not channels:
        return unknown
    slices = get("hStackManager.actualNumSlices", "hStackManager.numSlices")
    slices = slices or get("state.acq.numberOfZSlices") or 1
    slices = 1 if get("hStackManager.enable") is False else int(slices)
    averaged = get("hScan2D.logAverageFactor", "state.acq.numAvgFramesSave") or 1
    rate = _units.positive(get("hRoiManager.scanFrameRate", "state.acq.frameRate"))
    repeats = get("hStackManager.framesPerSlice", "state.acq.numberOfFrames") or 1

    frames, fields = math.ceil(len(file.pages) / len(channels)), {}
    if slices == 1 or get("hFastZ.enable"):
        # A fast scanner records a few frames more while it flies back to the first plane.
        names = "hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"
        period = int(get(*names) or slices) if slices > 1 else 1
        if slices > 1 and repeats not in (1, averaged):
            return unknown
        starts = np.arange(0, frames, period)[:, None] + np.arange(slices)
        axes, fields["time_interval"] = "TZC", rate and period * averaged / rate
    else:
        each = max(int(repeats // averaged), 1) if math.isfinite(repeats) else 1
        if frames > slices * each:
            return unknown
        starts, axes = np.arange(slices * each).reshape(slices, each), "ZTC"
    step = get("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")
    step = step or get("state.acq.zStepSize")
    fields["towards_coverslip"] = _units.falls(step)
    numbers = starts[..., None] * len(channels) + np.arange(len(channels))
    sizes = _units.known({"Z": _units.magnitude(step)}) if slices > 1 else {}
    return numbers, axes, {**fields, "channels": tuple(channels), "voxel_size": sizes}
