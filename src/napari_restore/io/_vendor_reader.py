"""Read CZI, ND2 and LIF files through the optional bioio readers."""

from __future__ import annotations

import dataclasses
import importlib
import warnings
from pathlib import Path
from typing import Any

from napari_restore.io import _ome_xml, _units
from napari_restore.io._series import SPACE, Channel, FileError, Series

_EXTRAS = {".czi": "czi", ".nd2": "formats", ".lif": "formats"}
_LEICA_MODALITIES = {
    "ATLConfocalSettingDefinition": "confocal",
    "ATLCameraSettingDefinition": "widefield",
}


def read_vendor(path: Path) -> list[Series]:
    """Read every scene."""
    suffix = path.suffix.lower()
    try:
        plugin = importlib.import_module("bioio_" + suffix[1:])
    except ImportError as error:
        raise FileError(
            f"{path} needs a reader that is not installed. "
            f'Add it with: pip install "napari-restore[{_EXTRAS[suffix]}]"'
        ) from error
    # By default these readers load a whole stack at a time.
    options = {} if suffix == ".nd2" else {"chunk_dims": ["Y", "X", "S"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about metadata that we do not use
        reader = plugin.Reader(path.absolute(), **options)
        described = _from_leica(reader) if suffix == ".lif" else _from_ome(reader)
        found = []
        for index in range(len(reader.scenes)):
            reader.set_scene(index)
            fields = described[index] if len(described) == len(reader.scenes) else {}
            found.append(_scene(path, reader, fields))
    return found


def _from_leica(reader: Any) -> list[dict[str, Any]]:
    """Read each scene's objective. LIF does not tie wavelengths to channels in any one way."""
    described = []
    for image in reader.metadata.iterfind(".//Element/Data/Image"):
        settings = next((e for e in image.iter() if "NumericalAperture" in e.attrib), image)
        channel = Channel(
            modality=_LEICA_MODALITIES.get(settings.tag),
            pinhole_au=_units.positive(settings.get("PinholeAiry")),
        )
        described.append(
            {
                "na": _units.positive(settings.get("NumericalAperture")),
                "immersion_index": _units.positive(settings.get("RefractionIndex")),
                "channels": (channel,) * len(image.findall(".//ChannelDescription")),
            }
        )
    return described


def _from_ome(reader: Any) -> list[dict[str, Any]]:
    try:
        return _ome_xml.parse(reader.ome_metadata.to_xml())
    except Exception:  # the translation to OME fails on many sound files, in many ways
        return []


def _scene(path: Path, reader: Any, described: dict[str, Any]) -> Series:
    import dask.array

    array = reader.xarray_dask_data
    if array.sizes.get("M", 1) > 1:
        array = reader.mosaic_xarray_dask_data
    # These readers pad every image to a full set of axes.
    array = array.squeeze([a for a, n in array.sizes.items() if n == 1 and a not in ("Y", "X")])
    axes = "".join(axis if len(axis) == 1 else "Q" for axis in array.dims)
    lazy = array.data
    data = dask.array.Array(lazy.dask, lazy.name, lazy.chunks, meta=lazy._meta)

    sizes = {a: _units.positive(abs(getattr(reader.physical_pixel_sizes, a) or 0)) for a in SPACE}
    names = [str(name) for name in reader.channel_names or ()]
    channels = described.get("channels", ())
    if len(channels) != len(names):
        channels = (Channel(),) * len(names)
    channels = tuple(dataclasses.replace(c, name=n) for c, n in zip(channels, names, strict=True))
    if path.suffix.lower() == ".czi":
        stored = reader.metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
        if len(stored) == len(channels):
            channels = tuple(
                dataclasses.replace(c, pinhole_au=_units.positive(s.findtext("PinholeSizeAiry")))
                for c, s in zip(channels, stored, strict=True)
            )
    fields: dict[str, Any] = described | {
        "name": str(reader.current_scene),
        "voxel_size": {axis: size for axis, size in sizes.items() if size},
        "channels": channels,
    }
    if "T" in axes and not fields.get("time_interval") and reader.time_interval:
        fields["time_interval"] = reader.time_interval.total_seconds()
    return Series(data, axes, source=path, **fields)
