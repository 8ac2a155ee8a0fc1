"""Notes and errors in terms of the widgets' controls."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ..messages import explain
from ..workflow.values import plain

_LABELS = {
    "na": "NA",
    "psf": "PSF",
    "spacing": "Voxel size",
    "wavelength_nm": "Emission",
    "excitation_nm": "Excitation",
    "depletion_nm": "Depletion",
    "pinhole_au": "Pinhole",
    "depth_um": "Depth",
    "sheet_na": "Sheet NA",
    "thickness_um": "Sheet thickness",
    "from_beads": "PSF from beads",
    "bead_um": "Bead diameter",
    "refine": "Fit the PSF to the image",
    "psf_extend": "Extend the PSF",
    "correct": "Correct faults",
    "steady": "Steady the planes",
    "temporal": "Let frames inform each other",
    "dtype": "Save as type",
    "join": "Join planes",
    "force_microscope": "Use this microscope all the same",
    "leaks": "Channels leak into each other",
    "force_recipe": "Use on other optics or channels",
}
_NO_CONTROL = ("overwrite", "resume", "refine_each", "psf_centre", "psf_pedestal")


def label_of(name: str) -> str:
    """Return the label of a setting's control."""
    return _LABELS.get(name, name.replace("_", " ").capitalize() if len(name) > 1 else name)


def worded(what: Exception | str, lacking: Collection[str] = ()) -> str:
    """Put a note or an error in terms of the controls, other than those that are `lacking`."""

    def spell(name: str, value: Any) -> str | None:
        if name == "skip" and value is None:
            return "Its tick in the table of channels"
        text = label_of(name)
        if value is not ... and value is not True:
            text += f": {'off' if value is False else plain(value)}"
        return None if name in (*lacking, *_NO_CONTROL) else f"“{text}”"

    return explain(what, spell)
