"""Restore an image, or only make the choices for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .noise import Camera, Noise
from .priors import Prior
from .progress import Progress
from .result import Recipe, Result
from .run import Restorer
from .skew import Skew
from .solvers.base import Solver


def restore(
    image: Any,
    psf: Any = None,
    *,
    noise: str | Noise | Sequence[Noise] = "poisson",
    prior: str | Prior | Sequence[Prior] = "auto",
    strength: float | str | Sequence[float] = "auto",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    skew: Skew | None = None,
    mask: Any = None,
    saturation: float | str | Sequence[float | None] | None = "auto",
    padding: str | None = "auto",
    camera: Camera | None = None,
    correct: str | Sequence[str] | None = "auto",
    skip: Sequence[int] = (),
    steady: bool = False,
    temporal: bool | float | Sequence[float] = False,
    psf_error: float | str = "auto",
    section_um: float | None = 1.0,
    boundary: str = "open",
    bounds: tuple[float | None, float | None] | str | None = "auto",
    solver: str | Solver = "auto",
    initial: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    local: bool = True,
    device: str = "auto",
    memory: str | int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Remove blur and noise from an image, by minimising ``data + strength * prior``.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        Of any real dtype. It is never modified. A Dask array gives a lazy result.
    psf : array, PSF, list or CrossChannelPSF, optional
        The blur, with the image's spatial axes in the same order, or a list of one a channel.
        None only denoises.
    noise : {"poisson", "gaussian", "impulse", "speckle"}, noise object or list of them
        Whatever an object leaves at "auto" is estimated for each channel.
    prior : {"auto", "tv", "hessian", "hybrid", "tgv", "tvq", "sparse"}, prior object or list
        "auto" is chosen along with an automatic strength. With any other strength it is
        ``Hessian(adaptive=True, grain=0.55)`` under Poisson noise, and ``TV()`` otherwise.
    strength : float, list of float, "auto" or "discrepancy"
        Larger is smoother. "auto" aims at the least error. "discrepancy" smooths until the data
        term is at the level of the noise.
    axes : str, optional
        A letter for each axis. Z, Y and X are space, C is channel, S is RGB, and any other is
        looped over. It can be left out for YX and ZYX.
    spacing : sequence of float, optional
        The voxel size in µm along each spatial axis, in the order of `axes`.
    skew : Skew, optional
        The scan of a raw stack whose planes are displaced from each other. The PSF is the upright
        one, and so is the result. `spacing` is needed, and may leave Z out.
    mask : array, optional
        True where a voxel is not to be trusted. It has the image's shape, or that of its space.
    saturation : float, list, "auto" or None
        Voxels at or above this level say only "at least this" under Poisson noise, and are masked
        under any other. "auto" looks for a pile-up at the maximum, under Poisson noise only.
    padding : "auto" or None
        "auto" masks the zeros round a mosaic or a deskewed stack, under Poisson or Gaussian
        noise, and they stay zero in the result. None takes every zero for a measurement.
    camera : Camera, optional
        The offset, read variance and gain of each pixel, from `calibrate_camera`. They hold for
        every channel. The noise must be Poisson, with no gain, offset or read noise of its own.
    correct : "auto", list of str or None
        The faults to allow for where a frame plainly shows them, under Poisson or Gaussian noise:
        "stripes", "scan_lines", "bleaching", "flicker", "shake" and "dark_planes". "auto" is all
        of them. The data is not resampled, and a warning says what was done.
    skip : list of int
        The channels, from 0, that come back untouched, such as one of transmitted light. A list
        of PSFs or settings still has an entry for each. Channels that are coupled or unmixed are
        all solved together, and the skipped ones are then put back.
    steady : bool
        Allow for planes that flicker or shake on slight evidence too, whatever `correct` is.
    temporal : bool, float or list of float
        Let the prior run along the axis T too. True chooses its weight from the data. A number
        is that weight: at 1, a step to the next frame counts as one to the next pixel.
    psf_error : float or "auto"
        The share by which each frequency of the blurred image may be wrong, which then counts as
        noise. It needs Poisson noise, an adaptive prior and ADMM. "auto" is 0.22 for a widefield
        stack's PSF that was computed from the optics, and 0 for any other.
    section_um : float or None
        Sets the units of a widefield stack's result, in which every plane holds light from every
        other: a voxel gives the counts from a layer of the specimen this thick. None takes the
        depth of the PSF's array.
    boundary : {"open", "periodic", "reflect", "zero"}
        What lies beyond the frame. "open" means more of the specimen, which is unknown.
    bounds : (low, high), "auto" or None
        Limits on the result in input units; either may be None. "auto" is a floor at the offset
        plus the background under Poisson noise, and otherwise none.
    solver : {"auto", "admm", "ladmm", "ppm", "pladmm", "irpamc", "richardson-lucy"} or object
        "auto" is ADMM, which takes every problem and is the fastest. "richardson-lucy" is the
        plain method, with no prior and no strength, for `max_iterations` iterations.
    initial : array, optional
        An image to start from.
    max_iterations : int, optional
        The default is the solver's own: 500 for ADMM, and 50 for Richardson-Lucy.
    tolerance : float, optional
        Stop when iterations change the image by less than this fraction of its contrast. The
        default is the solver's own, and 1.5 times that for an adaptive prior. 0 runs exactly
        `max_iterations`.
    local : bool
        Judge each region by its own brightness, when stopping and when giving back lost light, so
        that a bright object does not affect dim ones. False judges by the whole image.
    device : {"auto", "cpu", "gpu"}
        "auto" takes a GPU if CuPy finds one that works.
    memory : str or int, optional
        The working memory allowed, such as "2GB"; by default half of what is free. A larger job
        is cut into tiles.
    callback : callable, optional
        Called with a progress object that has `stage`, `iteration`, `fraction` and `image()`.
        Returning True stops the run and keeps the result so far.

    Returns
    -------
    Result
        Its `image` has the input's shape, offset and background. Above those it is in the input's
        counts, or for a widefield stack in counts per µm of depth, as `units` says.

    Raises
    ------
    ValueError, TypeError
        For bad input, before any long work.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> truth = np.pad(np.full((24, 24), 200.0), 20, constant_values=10)
    >>> psf = nr.psf.gaussian(9, 1.5)
    >>> image = nr.degrade(truth, psf, noise="poisson", seed=0)
    >>> result = nr.restore(image, psf)
    >>> bool(np.std(result.image - truth) < np.std(image - truth) / 2)
    True
    """
    return Recipe().apply(**locals())


def estimate(image: Any, psf: Any = None, **arguments: Any) -> Recipe:
    """Choose every "auto" of `restore` for an image, and restore nothing.

    It reads a bounded sample, so the time does not grow with the image.

    Parameters
    ----------
    image, psf, **arguments
        As for `restore`. If the callback cancels, the recipe holds first guesses.

    Returns
    -------
    Recipe
        Applied to this image, it gives what `restore` gives.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(np.pad(np.full((24, 24), 90), 20) + 10)
    >>> round(nr.estimate(image).noise.gain)
    1
    """
    recipe, of_run = Recipe(psf)._with(arguments)
    return Restorer(image, recipe, **of_run).estimate()
