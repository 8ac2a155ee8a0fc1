"""A camera whose pixels differ, and the file that holds its maps."""

from __future__ import annotations

import base64
import functools
import json
import operator
import os
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import check_unused, write_atomically
from .._parameters import Estimated
from ..messages import Message
from .base import Noise
from .poisson import Poisson

_FORMAT, _VERSION = "napari-restore camera", 1
_MAPS = ("offset", "variance", "gain")
_MOST_PIXELS = 2**25
# A pixel with this many times the median variance is left out of the typical read noise, as the
# estimate of the gain leaves it out.
_NOISY = 20.0


@dataclass(frozen=True, eq=False, repr=False)
class Camera:
    """The offset, read variance and gain of each pixel, as `calibrate_camera` measures them.

    Parameters
    ----------
    offset : array of shape (Y, X)
        What each pixel reports in the dark, in counts.
    variance : array of shape (Y, X), or float
        Its variance in the dark, in counts squared.
    gain : array of shape (Y, X), float or None
        Its counts per photon, which is 0 if it is dead. None has one gain found from the image.
    """

    offset: np.ndarray
    variance: np.ndarray
    gain: np.ndarray | None = None

    def __post_init__(self) -> None:
        shape = np.shape(self.offset)
        if len(shape) != 2 or not 0 < shape[0] * shape[1] <= _MOST_PIXELS:
            raise ValueError(
                f"The camera's offset has shape {shape}, but must be a map with axes Y and X, of "
                f"at most {_MOST_PIXELS:,} pixels."
            )
        for name in _MAPS[: 2 if self.gain is None else 3]:
            values = np.array(getattr(self, name), np.float32)
            if values.shape not in ((), shape):
                raise ValueError(
                    f"The camera's {name} has shape {values.shape} and its offset {shape}. Give "
                    "maps of the same pixels."
                )
            if not np.isfinite(values).all() or (name != "offset" and values.min() < 0):
                raise ValueError(
                    f"The camera's {name} is negative or not finite in places. Calibrate it again."
                )
            # This view cannot be written to, so a recipe keeps the maps that it was made with.
            object.__setattr__(self, name, np.broadcast_to(values, shape))
        if self.gain is not None and not np.median(self.gain):
            raise ValueError("The camera's gain is 0 in most pixels. Calibrate it again.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The height and width of the maps."""
        return self.offset.shape

    def crop(self, y: int, x: int, height: int, width: int) -> Camera:
        """Return the maps of a region, for images that were recorded or cut to it.

        Parameters
        ----------
        y, x : int
            The region's first row and column in these maps, counted from 0.
        height, width : int

        Returns
        -------
        Camera
        """
        y, x, height, width = map(operator.index, (y, x, height, width))
        if not (0 <= y < y + height <= self.shape[0] and 0 <= x < x + width <= self.shape[1]):
            raise ValueError(
                f"A region of {height} × {width} pixels from row {y} and column {x} does not lie "
                f"within the camera's {self.shape[0]} × {self.shape[1]}. Check its place and size."
            )
        region = np.s_[y : y + height, x : x + width]
        gain = None if self.gain is None else self.gain[region]
        return Camera(self.offset[region], self.variance[region], gain)

    @functools.cached_property
    def typical(self) -> Poisson:
        """The noise of a typical pixel, in whose counts results are given."""
        variance = self.variance[self.variance <= _NOISY * np.median(self.variance)]
        return Poisson(
            "auto" if self.gain is None else float(np.median(self.gain)),
            float(np.median(self.offset)),
            float(np.sqrt(variance.mean(dtype=float))),
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps to a JSON file, whole or not at all.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Replace a file that exists. By default that is a `FileExistsError`.
        """
        if not overwrite:
            check_unused(Path(path))
        write_atomically(Path(path), json.dumps(self.as_stored, indent=2).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Camera:
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Camera
        """
        try:
            return cls.from_stored(json.loads(Path(path).read_bytes()))
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            raise ValueError(f"{path} is no camera file. Give one from a calibration.") from None
        except ValueError as error:
            raise ValueError(f"Cannot read the camera {path}: {error}") from None

    @functools.cached_property
    def as_stored(self) -> dict[str, Any]:
        """The maps as JSON data, which files and recipes hold."""
        maps = {name: _packed(getattr(self, name)) for name in _MAPS}
        return {"format": _FORMAT, "version": _VERSION, "shape": list(self.shape)} | maps

    @classmethod
    def from_stored(cls, stored: Any) -> Camera:
        """Read what `as_stored` gave."""
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise ValueError("It holds no camera's maps. Give a file from a calibration.")
        if stored.get("version") != _VERSION:
            raise ValueError(
                f"The camera has format version {stored.get('version')!r}, and this release reads "
                f"version {_VERSION}. Upgrade napari-restore."
            )
        try:
            return cls(*(_unpacked(stored[name], stored["shape"]) for name in _MAPS))
        except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
            raise ValueError("The camera's maps are damaged. Calibrate it again.") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _MAPS
        )

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        return f"<Camera: {self.summary}>"

    @property
    def summary(self) -> str:
        """The size and the typical values, in words."""
        typical = self.typical
        gain = "not measured" if self.gain is None else f"{typical.gain:.3g} counts/photon"
        return (
            f"{self.shape[0]} × {self.shape[1]} pixels, offset {typical.offset:.4g} counts, "
            f"read noise {typical.read_noise:.3g} counts, gain {gain}."
        )


def on_camera(noise: Noise, camera: Camera) -> Poisson:
    """Give a noise the values of the camera's typical pixel. Those from a run may be replaced."""
    if not isinstance(noise, Poisson):
        cause = f"A camera's maps describe photon noise, but the noise is {noise.name}."
        raise ValueError(Message(cause, "Use {noise}.", "Or leave {camera} out.", noise="poisson"))
    for name in ("gain", "offset", "read_noise"):
        if not isinstance(getattr(noise, name), Estimated | str):
            cause = f"The noise gives its own {name.replace('_', ' ')}, and a camera is given too."
            raise ValueError(Message(cause, "Leave it automatic.", "Or leave {camera} out."))
    typical = camera.typical
    gain = typical.gain if camera.gain is not None or noise.gain == "auto" else float(noise.gain)
    return replace(noise, gain=gain, offset=typical.offset, read_noise=typical.read_noise)


def _packed(values: np.ndarray | None) -> str | None:
    if values is None:
        return None
    # The values' first bytes come first, and so on. The high ones are alike, and compress well.
    planes = np.frombuffer(values.astype("<f4").tobytes(), np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _unpacked(text: str | None, shape: list[int]) -> Any:
    if text is None:
        return None
    content = zlib.decompressobj().decompress(base64.b64decode(text), 4 * _MOST_PIXELS + 1)
    planes = np.frombuffer(content, np.uint8).reshape(4, -1)
    return np.frombuffer(planes.T.tobytes(), "<f4").reshape(shape)
