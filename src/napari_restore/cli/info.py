"""Show the shape, axes, voxel size, channels and optics of files."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from .. import io
from ..batch.inputs import find_inputs
from ..batch.provenance import stored_fields
from ..io import find_datasets, read_dataset
from ..messages import explain, for_readers
from . import _files
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="files, folders or patterns; with none, describe this installation",
    )
    group = parser.add_argument_group("files")
    _files.add_overrides(group)
    _files.add_joining(group)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Describe every series of every input, and return the exit status."""
    if not arguments.inputs:
        print(*_installation(), sep="\n")
    status = 0
    for dataset in find_datasets(find_inputs(arguments.inputs), arguments.join):
        path = dataset.source
        try:
            found = read_dataset(dataset, arguments.axes, arguments.spacing, arguments.join)
        except io.FileError as error:
            console.say(error, "error: ")
            status = 1
            continue
        for index, series in enumerate(found):
            print(f"{path}, series {index}" if len(found) > 1 else path)
            for label, text in _describe(series):
                print(f"  {label + ':':<15}{explain(text, console.spell)}")
    return status


def _installation() -> Iterator[str]:
    from importlib import metadata

    names = ("napari-restore", "numpy", "numba", "dask", "distributed", "tifffile", "zarr")
    readers = ("diplib", "h5py", "liffile", "mrc", "mrcfile", "nd2", "openreadout", "tensorstore")
    for name in (*names, *readers):
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            yield f"{name} is not installed"


def _describe(series: io.Series) -> Iterator[tuple[str, str]]:
    if series.name:
        yield "name", series.name
    if series.members:
        yield "files", str(1 + len(series.members))
    yield "shape", f"{series.data.shape} {series.data.dtype}"
    yield "axes", series.axes
    sizes = ", ".join(f"{axis} {size:.6g}" for axis, size in series.voxel_size.items())
    yield (
        "voxel size",
        f"{sizes} {'µm' if series.calibrated else 'in no unit'}" if sizes else "not stored",
    )
    if series.towards_coverslip:
        yield "Z direction", "towards the coverslip"
    if series.time_interval:
        yield "time step", f"{series.time_interval:.6g} s"
    objective = {"NA {:.4g}": series.na, "immersion index {:.4g}": series.immersion_index}
    if text := _known(objective):
        yield "objective", text
    for index, channel in enumerate(series.channels):
        facts = {
            '"{}"': channel.name,
            "{}": channel.modality,
            "excitation {:.0f} nm": channel.excitation_nm,
            "emission {:.0f} nm": channel.emission_nm,
            "pinhole {:.3g} Airy units": channel.pinhole_au,
            "pinhole {:.3g} µm": channel.pinhole_um,
        }
        yield f"channel {index}", _known(facts)
    if series.recipe:
        yield "recipe", "stored; pass this file to --recipe to use it"
    made = stored_fields(series.provenance, series.source) if series.source else {}
    if units := made.get("units"):
        yield "units", ", ".join(units if len(set(units)) > 1 else units[:1])
    for note in series.result_notes:
        yield "when restored", for_readers(note)
    yield from (("note", text) for text in series.notes)


def _known(facts: dict) -> str:
    return ", ".join(template.format(value) for template, value in facts.items() if value)
