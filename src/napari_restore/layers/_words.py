"""Notes and errors in terms of the widgets' controls."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from ..common.values import plain
from ..messages import Finding, Remark, explain

_LABELS = {
    "na": "NA",
    "psf": "PSF",
    "spacing": "Voxel size",
    "modality": "Microscope",
    "wavelength_nm": "Emission",
    "excitation_nm": "Excitation",
    "depletion_nm": "Depletion",
    "pinhole_au": "Pinhole",
    "depth_um": "Depth",
    "sheet_na": "Sheet NA",
    "thickness_um": "Sheet thickness",
    "bead_um": "Bead diameter",
    "refine": "Fit the PSF to the image",
    "extend": "Extend the PSF",
    "correct": "Correct faults",
    "steady": "Steady the planes",
    "temporal": "Let frames inform each other",
    "dtype": "Save as type",
    "join": "Join planes",
    "force_recipe": "Use on other optics or channels",
}
# Notes that spell a remedy in Python. Of the arguments of PSF, only `extend` has a control.
_ARGUMENT_OF_PSF = re.compile(r" [A-Z][^.]*PSF\(\.\.\., [^)]*\)[^.]*\.")
_EXTEND = re.compile(r"PSF\(\.\.\., extend=(True|False)\)")
_SWITCH = re.compile(r"\b(\w+)=True\b")


def label_of(name: str) -> str:
    """Return the label of a setting's control."""
    return _LABELS.get(name, name.replace("_", " ").capitalize() if len(name) > 1 else name)


def worded(what: Exception | str, lacking: Collection[str] = ()) -> str:
    """Put a note or an error in terms of the controls, other than those that are `lacking`."""

    def spell(name: str, value: Any) -> str | None:
        text = label_of(name)
        if value is not ... and value is not True:
            text += f": {'off' if value is False else plain(value)}"
        return None if name in (*lacking, "overwrite", "resume") else f"“{text}”"

    def extend(found: re.Match[str]) -> str:
        return f"“{label_of('extend')}: {'yes' if found[1] == 'True' else 'no'}”"

    text = _ARGUMENT_OF_PSF.sub("", _EXTEND.sub(extend, explain(what, spell)))
    text = _SWITCH.sub(lambda found: f"“{label_of(found[1])}”", text)
    text = text.replace("psf.from_beads", "“PSF from beads”")
    return type(what)(text) if isinstance(what, Remark | Finding) else text
