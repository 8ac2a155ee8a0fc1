"""The restoring functions: one for microscopy, and one for each paper's model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..noise import Impulse, Noise
from ..priors import TGV, Prior
from ..psf.kernel import Blurs
from ..result import Recipe
from ..workflow.blurs import mixing
from ..workflow.request import Request
from ._impulses import shows_impulses
from ._masks import Masks
from ._psfs import Psfs, channel_count, read_psfs
from ._restoration import Restoration
from ._stack import Images, LayerDataTuple, Stack

Noises = str | Noise | Sequence[Noise]
Priors = str | Prior | Sequence[Prior]
Strengths = float | str | Sequence[float]


@dataclass(frozen=True)
class Method:
    """What sets one function, and its widget, apart: the name of its output and its model."""

    suffix: str
    noise: str
    prior: str | Prior
    # Steers a guess at the axes towards a channel axis.
    channels: int | None = None


DECONVOLVE = Method("restored", "poisson", "auto")
TOTAL_VARIATION = Method("TV", "gaussian", "tv")
PARTIAL = Method("partial TV-L1", "impulse", "tv")
HYBRID = Method("hybrid", "gaussian", "hybrid")
POWER = Method("TV-q", "gaussian", "tvq")
MULTICHANNEL = Method("TGV", "gaussian", TGV(coupled=True), channels=1)


def _restore(
    method: Method, image: Images, blurs: Blurs, mask: Masks, model: tuple, options: dict[str, Any]
) -> list[LayerDataTuple]:
    axes, spacing, callback, residuals = (
        options.pop(name, None) for name in ("axes", "spacing", "callback", "residuals")
    )
    skew = Recipe(skew=options.pop("skew", None)).skew
    stack = Stack.of(
        image, axes, spacing, channel_count(blurs) or method.channels, vars(skew) if skew else None
    )
    noise, prior, strength = model
    if noise is None:
        noise = "impulse" if shows_impulses(stack) else method.noise
    recipe, of_run = Recipe(blurs, noise, prior, strength)._with(options)
    restoration = Restoration.of(stack, Request(recipe, chosen=True, refine=False), mask, **of_run)
    unexplained = restoration.blank_residuals() if residuals else None
    layers = restoration.layers(restoration.run(callback, unexplained), method.suffix)
    return layers + restoration.residual_layers(unexplained)


def deconvolve(
    image: Images,
    psf: Psfs = None,
    *,
    weights: ArrayLike | None = None,
    noise: Noises = DECONVOLVE.noise,
    prior: Priors = DECONVOLVE.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Remove blur and noise from a fluorescence image.

    Parameters
    ----------
    image : Image layer, or list of them
        Several layers are the channels of one image. Of a multiscale layer the finest level is
        taken, and a lazy layer gives a lazy result.
    psf : Image layer, array, PSF, list of these, or CrossChannelPSF, optional
        A layer with a unit of length is resampled to the image's voxel size. None only denoises.
    weights : C x C array, optional
        ``weights[i][j]`` is the share of true channel j that reaches observed channel i, blurred
        by channel i's PSF. `napari_restore.measure_leaks` measures them.
    noise, prior, strength
        As for `napari_restore.restore`.
    mask : Labels layer, list of one for each image layer, or array, optional
        Painted where voxels are not to be trusted.
    **options
        Any other keyword of `napari_restore.restore`. `axes`, `spacing` and `skew` come from the
        layer unless they are given, and `initial` may be a layer. ``residuals=True`` adds a layer
        of residuals for each layer that is in memory.

    Returns
    -------
    list of LayerDataTuple
        One for each layer, lying exactly on it, or upright if it is skewed. Its metadata holds
        "recipe", "summary", "warnings", "units" and "history".
    """
    blurs = read_psfs(psf) if weights is None else mixing(read_psfs(psf), weights)
    return _restore(DECONVOLVE, image, blurs, mask, (noise, prior, strength), options)


def restore_tv(
    image: Images,
    psf: Psfs = None,
    *,
    noise: Noises | None = None,
    prior: Priors = TOTAL_VARIATION.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Restore with total variation under Gaussian, impulse or Poisson noise (Wu, Zhang and Tai).

    The arguments and the result are as for `deconvolve`. By default the noise is impulse noise if
    the image shows that, and otherwise Gaussian.
    """
    return _restore(TOTAL_VARIATION, image, read_psfs(psf), mask, (noise, prior, strength), options)


def restore_partial(
    image: Images,
    psf: Psfs = None,
    *,
    noise: Noises | None = None,
    prior: Priors = PARTIAL.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Restore with TV-L1 from only the pixels that impulse noise has spared (Shen and Ji).

    The arguments and the result are as for `deconvolve`. By default `mask` alone says which
    pixels are corrupted, and without one they are detected.
    """
    noise = Impulse(detect=mask is None) if noise is None else noise
    return _restore(PARTIAL, image, read_psfs(psf), mask, (noise, prior, strength), options)


def restore_hybrid(
    image: Images,
    psf: Psfs = None,
    *,
    noise: Noises | None = None,
    prior: Priors = HYBRID.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Restore with total variation at edges and the Hessian in between (Shi, Pang and Yang).

    The arguments and the result are as for `restore_tv`. It denoises, deblurs with a `psf`,
    inpaints with a `mask`, and removes speckle with ``noise="speckle"``.
    """
    return _restore(HYBRID, image, read_psfs(psf), mask, (noise, prior, strength), options)


def restore_tvq(
    image: Images,
    psf: Psfs = None,
    *,
    noise: Noises | None = None,
    prior: Priors = POWER.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Restore an object made of flat regions with nonconvex TV-q (Sun, Li, Jiang and Quan).

    The arguments and the result are as for `restore_tv`. ``prior=TVq(q=0.7)`` sets the power.
    """
    return _restore(POWER, image, read_psfs(psf), mask, (noise, prior, strength), options)


def restore_tgv(
    image: Images,
    psf: Psfs = None,
    *,
    weights: ArrayLike | None = None,
    noise: Noises | None = None,
    prior: Priors = MULTICHANNEL.prior,
    strength: Strengths = "auto",
    mask: Masks = None,
    **options: Any,
) -> list[LayerDataTuple]:
    """Restore all channels together with total generalised variation (He, Hu and Li).

    The arguments and the result are those of `deconvolve`, and the default noise is that of
    `restore_tv`. The channels are the colours of an RGB layer,
    an axis of one layer, or several layers.
    """
    blurs = read_psfs(psf) if weights is None else mixing(read_psfs(psf), weights)
    return _restore(MULTICHANNEL, image, blurs, mask, (noise, prior, strength), options)
