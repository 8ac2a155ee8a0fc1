"""A report with its pictures: the result beside its input, and the PSF before and after its fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..psf import PSF
from ..result import Recipe
from ..workflow.blurs import of_channels
from ..workflow.report import Report
from ._pictures import Picture, before_and_after, psf_sections
from ._stack import Stack

_MOST_FITS_SHOWN = 6
Pairs = list[tuple[Picture, Picture]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the window shows of a result. It takes a while to draw, so a thread does that."""

    stack: Stack
    report: Report
    pictures: Pairs
    fits: list[tuple[str, Pairs]]
    # Of a region's result, the recipe for whole images.
    whole: Recipe | None = None

    @classmethod
    def of(cls, stack: Stack, report: Report, whole: Recipe | None = None) -> Evidence:
        image, recipe = report.result.image, report.result.recipe
        pictures = [] if stack.lazy else before_and_after(stack.deskewed(recipe), image)
        return cls(stack, report, pictures, list(_fits(report)), whole)


def _fits(report: Report) -> Iterator[tuple[str, Pairs]]:
    psfs = of_channels(report.result.recipe.psf)
    for name, psf in zip(report.names[:_MOST_FITS_SHOWN], psfs, strict=False):
        if psf is not None and psf.optics and psf.optics != psf.optics.nominal:
            nominal = PSF._from_optics(psf.optics.nominal, psf.axes)
            sections = (psf_sections(each, 3 * max(nominal.widths)) for each in (nominal, psf))
            yield name if len(psfs) > 1 else "", list(zip(*sections, strict=True))
