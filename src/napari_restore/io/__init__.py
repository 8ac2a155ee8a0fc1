"""Read and write microscopy files with their axes, voxel size, channels and optics."""

# The other packages may use every name here. Those in `__all__` alone are promised to programs.
# ruff: noqa: F401
from ._axes import (
    GUESSED_AXES,
    GUESSED_SIZE,
    complete_axes,
    has_guessed_axes,
    missing_size,
    noted,
    rename_axes,
    set_spacing,
    with_skew,
    without,
)
from ._datasets import TIFF_SUFFIXES, Dataset, dataset_of
from ._describe import channel_colours, is_transmitted
from ._errors import unwritable
from ._optics import TAKEN_BY, kind_of, psfs_from_optics
from ._paths import canonical, reachable, split_name
from ._planes import look_like_planes
from ._read import find_datasets, is_image, read, read_dataset
from ._record import from_record, to_record
from ._series import SPACE, Channel, FileError, Series, blank, space_of
from ._staging import UNFINISHED, Staging, Watch, fingerprint
from ._storage import Storage
from ._units import BRIGHT_FIELD
from ._write import FORMATS, WRITERS, Protected, check_format, check_output, check_writable, write

__all__ = ["Channel", "FileError", "Series", "psfs_from_optics", "read", "write"]
