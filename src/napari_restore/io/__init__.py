"""Read and write microscopy files with their axes, voxel size, channels and optics."""

from napari_restore.io._optics import psfs_from_optics
from napari_restore.io._read import read
from napari_restore.io._series import Channel, FileError, Series
from napari_restore.io._write import write

__all__ = ["Channel", "FileError", "Series", "psfs_from_optics", "read", "write"]
