"""How much memory a run may take, and how much a block needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.devices import device_namespace, free_memory
from ..backend.limits import memory_below_cap
from ..messages import Note, warn
from ..model.joined_frames import grid_frames, window
from ..model.model import Setup
from ..noise import Noise
from ..priors import Prior
from ..solvers.fused_terms import PACKED_VOXELS


def memory_budget(memory: Any, device: str, remote: bool = False) -> int:
    """Return the budget in bytes: what was asked for, or else half of what is free.

    It keeps within this process's cap, unless it is for the `remote` workers of a cluster.
    """
    from dask.utils import parse_bytes

    if memory is None:
        return free_memory(device) // 2
    try:
        amount = parse_bytes(str(memory))
    except (ValueError, OverflowError):
        amount = 0
    # Dask takes a bare unit for one of it.
    if amount < 1 or not any(map(str.isdigit, str(memory))):
        raise ValueError(f"memory is {memory!r}, but must be a size such as '2GB' or '500MB'.")
    if remote or device == "gpu" or amount <= (allowed := memory_below_cap()):
        return amount
    amount = free_memory(device) // 2
    warn(Note("memory_capped", allowed_mb=allowed / 1e6, budget_mb=amount / 1e6))
    return amount


class Footprint:
    """Bounds the memory that solving a block takes. The tests hold runs to it."""

    def __init__(self, setup: Setup, noise: Noise, prior: Prior, dtype: Any, device: str) -> None:
        self._setup, self._itemsize = setup, dtype.itemsize
        ndim, channels, kernels = len(setup.scales), setup.channel_count, setup.blur.kernels
        # A block of joined frames has an axis more, with a whole window along it.
        core, overlap = window(ndim)
        self._frames = grid_frames(core + 2 * overlap) + 2 if setup.temporal else 1
        axes = ndim + bool(setup.temporal)
        components = prior.components(axes)
        fused = setup.solver.fuses(noise.likelihood().fidelity, device_namespace(device))
        is_closed = setup.blur.is_closed
        # The numbers for each voxel of a channel's grid, and those that a large grid does without.
        values = (components + 15 if fused else 7 * components + 24) + prior.other_values(axes)
        self._spared = components / 2 if fused and dtype == np.float32 else 0
        layers = max((len(kernel.layers) for kernel in kernels.values()), default=0)
        values += 16 * is_closed + setup.blur.has_haze + 2 * bool(setup.camera)
        values += 2 * layers + 9 if layers or setup.steady else 0
        values += 3 * channels if len(kernels) > channels else 0
        if device == "gpu":
            # Each FFT plan keeps a work area, and a transform has its own input and output.
            # Cosine transforms, and those of four axes, go axis by axis with a plan for each.
            values += 10 if is_closed or not kernels or axes > 3 else 5
        self._values = values
        self._layers = sum(layer.nbytes for each in kernels.values() for layer in each.layers)

    def voxels(self, shape: Sequence[int]) -> int:
        """Count the voxels of the largest grid on which a block of spatial `shape` is worked."""
        return math.prod(length + 2 for length in self._setup.blur.working_grid(shape))

    def bytes(self, shape: Sequence[int]) -> int:
        """Return the memory for a block of spatial `shape`."""
        voxels = self.voxels(shape) * self._frames
        # A smaller grid keeps everything in full precision.
        spared = self._spared * max(0, voxels - PACKED_VOXELS)
        values = (self._values * voxels - spared) * self._setup.channel_count
        return int(values * self._itemsize) + self._layers
