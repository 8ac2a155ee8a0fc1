"""The widths of beads, beside each other and beside the theory's."""

from __future__ import annotations

from collections.abc import Iterator

from ..messages import Note
from .kernel import PSF

# Ratios of widths that are worth a note. Polarised light makes a sound spot up to about a fifth
# longer one way, and a sound objective's is often a quarter wider than the scalar theory's.
_ASYMMETRIC, _UNLIKE = 1.25, 1.3


def _by_axis(psf: PSF, axes: str) -> dict[str, float]:
    """Return the widths along the axes that the PSF spans."""
    sizes = zip(psf.axes or axes[-psf.ndim :], psf.widths, psf.shape, strict=False)
    return {axis: width for axis, width, length in sizes if length > 1}


def doubt_widths(psf: PSF, axes: str, theory: PSF | None) -> Iterator[Note]:
    """Yield a note if a measured PSF is asymmetric, and for each width unlike the theory's."""
    widths, unit = _by_axis(psf, axes), "µm" if psf.spacing else "pixels"
    y, x = widths.get("Y", 0.0), widths.get("X", 0.0)
    if max(y, x) > _ASYMMETRIC * min(y, x) > 0:
        yield Note("beads_asymmetric", y=y, x=x, unit=unit)
    for axis, expected in (_by_axis(theory, axes) if theory else {}).items():
        if not 1 / _UNLIKE < (found := widths.get(axis, expected)) / expected < _UNLIKE:
            yield Note(
                "beads_unlike_theory", along=axis, measured=found, theory=expected, unit=unit
            )


def list_widths(psf: PSF, axes: str, theory: PSF | None) -> list[str]:
    """Give a line for the theory's widths, and one for each bead's place and widths."""
    assert psf.beads is not None
    assert psf.bead_widths is not None
    spanned, unit = _by_axis(psf, axes), "µm" if psf.spacing else "pixels"

    def line(name: str, widths: dict[str, float]) -> str:
        return f"{name}: {', '.join(f'{a} {widths[a]:.3g}' for a in spanned if a in widths)} {unit}"

    lines = [line("Theory", _by_axis(theory, axes))] if theory else []
    for place, widths in zip(psf.beads, psf.bead_widths, strict=True):
        name = f"Bead at ({', '.join(f'{index:.0f}' for index in place)})"
        lines.append(line(name, dict(zip(axes, widths, strict=True))))
    return lines
