"""The microscope's numbers, filled in from the image, for its PSF and for its skew."""

from __future__ import annotations

from typing import Any

from psygnal import Signal

from ... import io
from ..._parameters import specs
from ...io import TAKEN_BY, kind_of
from ...layers import label_of
from ...skew import Skew
from ...workflow.optics import OF_CHANNEL, OPTICS, PAIRS, GivenOptics
from ...workflow.skews import GivenSkew
from .._controls import Choice, Entry, Form, Section, Switch

_TITLES = {"two_photon": "two-photon", "sted": "STED"}
_MODALITIES = {_TITLES.get(n, n.replace("_", " ")): n for n in OPTICS["modality"].choices}
_STORED = "as stored"
_DEFAULTS = {"depth_um": 0.0}


class OpticsForm(Form):
    """Completes or corrects the optics that an image came with."""

    def __init__(self) -> None:
        super().__init__()
        self.modality = self.add(Choice(label_of("modality"), _MODALITIES, OPTICS["modality"].help))
        self.fields = {
            name: Entry(label_of(name), spec, _DEFAULTS.get(name), name in (*OF_CHANNEL, *PAIRS))
            for name, spec in OPTICS.items()
            if name != "modality"
        }
        self._kinds: list[str | None] = []
        self._filled_kind = self.modality.value
        self.na, self.emission, *others = self.fields.values()
        self.add(self.na).hint("such as 1.4")
        self.add(self.emission).hint("such as 520")
        # The owner places this, below the table of channels.
        self.more = Form()
        more = Section("More optics", self.more)
        for entry in others:
            more.add(entry)
        self.modality.changed.connect(self._show)
        self._show()

    def fill(self, series: io.Series, unrecorded: GivenOptics | None = None) -> bool:
        """Show what an image says of its optics, and tell whether that is enough for a PSF.

        What the user typed or chose for one image stays for the next, unless that has its own.
        `unrecorded` are a saved microscope's values that no file holds.
        """
        channels, is_chosen = series.channels, self.modality.value != self._filled_kind
        # A channel that gets no PSF has no say in the kind of microscope.
        lit = [c for c in channels if (c.modality or c.emission_nm) and not io.is_transmitted(c)]
        self._kinds = [kind_of(channel) for channel in lit or channels]
        kinds = list(dict.fromkeys(self._kinds)) or ["widefield"]
        mixed = len(kinds) > 1 or kinds[0] is None
        titles = (kind_of(channel) or str(channel.modality) for channel in lit or channels)
        self.modality.offer(({", ".join(titles): _STORED} if mixed else {}) | _MODALITIES)
        if not is_chosen or any(c.modality or c.pinhole_au or c.pinhole_um for c in channels):
            self.modality.value = self._filled_kind = _STORED if mixed else kinds[0]
        self._show()
        known: dict[str, Any] = {name: (unrecorded or {}).get(name) for name in self.fields}
        known |= {"na": series.na, "immersion_index": series.known_immersion}
        for name in OF_CHANNEL.keys() & self.fields.keys():
            values = tuple(getattr(channel, OF_CHANNEL[name]) for channel in channels) or (None,)
            known[name] = values if len(set(values)) > 1 else values[0]
        for name, value in known.items():
            if value is not None or not self.fields[name].edited:
                self.fields[name].value = _DEFAULTS.get(name) if value is None else value
        return bool(series.na and any(c.emission_nm or c.excitation_nm for c in channels))

    @property
    def value(self) -> GivenOptics:
        values = {name: entry.value for name, entry in self.fields.items() if self._applies(name)}
        kind = self.modality.value
        return values if kind == _STORED else values | {"modality": kind}

    def _show(self) -> None:
        for name in TAKEN_BY:
            self.fields[name].setHidden(not self._applies(name))

    def _applies(self, name: str) -> bool:
        kinds = self._kinds if self.modality.value == _STORED else [self.modality.value]
        return name not in TAKEN_BY or any(kind in TAKEN_BY[name] for kind in kinds)


class SkewControls(Section):
    """Completes or corrects the skew that an image came with."""

    changed = Signal()

    def __init__(self, parent: Form) -> None:
        super().__init__(label_of("skew"), parent)
        declared = specs(Skew)
        self.angle = Entry("Angle", declared["angle_deg"])
        self.step = Entry("Stage step", declared["step_um"])
        self.axis, self.direction = (
            Choice(label, {"default": None} | {each: each for each in spec.choices}, spec.help)
            for label, spec in (("Along", declared["axis"]), ("Direction", declared["direction"]))
        )
        self.coverslip = Switch("Turn to the coverslip", False, declared["coverslip"].help)
        parts = self.angle, self.step, self.axis, self.direction, self.coverslip
        self._fields: dict[str, Any] = dict(zip(declared, parts, strict=True))
        self._filled: GivenSkew = {}
        for part in parts:
            self.add(part).changed.connect(self.changed)

    @property
    def value(self) -> GivenSkew:
        return {name: part.value for name, part in self._fields.items() if part.value}

    def reset(self) -> None:
        """Go back to what the image records."""
        with self.changed.blocked():
            self._set({})

    def fill(self, saved: GivenSkew) -> None:
        """Show a saved microscope's skew, unless one was typed."""
        if self.value in ({}, self._filled) and (saved or self.value):
            with self.changed.blocked():
                self._set(saved)
            self._filled = self.value
            self.changed.emit()

    def _set(self, values: GivenSkew) -> None:
        for name, part in self._fields.items():
            part.value = values.get(name, False if part is self.coverslip else None)

    def hint(self, skew: Skew | None) -> None:
        """Say what the empty entries stand for."""
        self.angle.hint(f"{skew.angle_deg:.4g}" if skew else "such as 31.5")
        self.step.hint(f"{skew.step_um:.4g}" if skew else "such as 0.3")
