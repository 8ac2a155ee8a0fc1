"""The functions behind the widgets: layers in, a list of `LayerDataTuple` out, and no window."""

from ._compare import compare
from ._degrade import degrade, detect_impulses
from ._restore import (
    deconvolve,
    restore_hybrid,
    restore_partial,
    restore_tgv,
    restore_tv,
    restore_tvq,
)

__all__ = [
    "compare",
    "deconvolve",
    "degrade",
    "detect_impulses",
    "restore_hybrid",
    "restore_partial",
    "restore_tgv",
    "restore_tv",
    "restore_tvq",
]
