"""The restoring widgets, one for each function of `napari_restore.layers`."""

from __future__ import annotations

from .. import layers as functions
from ._blur import OPTICS
from ._choosers import belonging, groups
from ._restore import RestorePanel


class Deconvolve(RestorePanel):
    """Remove blur and noise from a fluorescence image."""

    method = functions.DECONVOLVE
    default_psf = OPTICS


class TotalVariation(RestorePanel):
    """Total variation under Gaussian, impulse or Poisson noise."""

    method = functions.TOTAL_VARIATION
    noises = ("gaussian", "impulse", "poisson")
    promoted = ("noise",)


class PartialTotalVariation(RestorePanel):
    """TV-L1 from only the pixels that impulse noise has spared."""

    method = functions.PARTIAL
    noises = ("impulse",)
    promoted = ("mask", "detect")

    def build(self) -> None:
        super().build()
        self._suggested: tuple[str, ...] = ()
        self.mask.changed.connect(self._trust_the_mask)

    def refresh(self) -> None:
        super().refresh()
        masks = groups(self.viewer, lambda layer: self.mask.offers((layer,)))
        own = belonging(masks.values(), [layer.name for layer in self.image.layers]) or ()
        suggested = tuple(layer.unique_id for layer in own)
        if own and suggested != self._suggested:
            self.mask.value = own
        self._suggested = suggested

    def _trust_the_mask(self) -> None:
        self.model.noise.fields["impulse"]["detect"].value = not self.mask.value


class HybridVariation(RestorePanel):
    """Total variation at edges and the Hessian in between: denoise, deblur, inpaint, despeckle."""

    method = functions.HYBRID
    promoted = ("noise", "mask")


class PowerVariation(RestorePanel):
    """Nonconvex TV-q, for objects made of flat regions."""

    method = functions.POWER
    promoted = ("noise", "q")


class MultichannelTGV(RestorePanel):
    """Total generalised variation over all channels, which may leak into each other."""

    method = functions.MULTICHANNEL
    promoted = ("noise", "leaks")
