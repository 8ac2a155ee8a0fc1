"""The microscope's numbers, filled in from the image, that a PSF is computed from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .. import io
from .._parameters import Spec
from ..layers._geometry import blank
from ._controls import Choice, Entry, Form, Section

_MODALITIES = {"widefield": "widefield", "confocal": "confocal", "light sheet": "light_sheet"}
_STORED = "as stored"


def _positive(help: str, unit: str = "") -> Spec:
    return Spec(help, choices=(None,), unit=unit, low=0, above_low=True)


class OpticsForm(Form):
    """Completes or corrects the optics that an image came with."""

    def __init__(self) -> None:
        super().__init__()
        self.modality = self.add(Choice("Microscope", _MODALITIES, "How the image was taken."))
        self.na = self.add(
            Entry("NA", _positive("The numerical aperture, written on the objective after the /."))
        )
        self.emission = self.add(
            Entry("Emission", _positive("Each channel's wavelength.", "nm"), many=True)
        )
        more = Section("More optics", self)
        self.immersion = more.add(
            Entry(
                "Immersion index",
                _positive("1.0 for air, 1.33 for water, 1.515 for oil. auto goes by the NA."),
            )
        )
        self.pinhole = more.add(
            Entry("Pinhole", _positive("A confocal's pinhole in Airy units.", "AU"), many=True)
        )
        self.excitation = more.add(
            Entry("Excitation", _positive("Each channel's laser line.", "nm"), many=True)
        )
        self.sample_index = more.add(
            Entry("Sample index", _positive("The mounting medium's. auto is the immersion's."))
        )
        self.depth_um = more.add(
            Entry(
                "Depth",
                Spec("From the coverslip. It matters if the indices differ.", unit="µm", low=0),
                0.0,
            )
        )
        self.na.hint("such as 1.4")
        self.emission.hint("such as 520")
        self._per_channel = {
            "emission_nm": self.emission,
            "excitation_nm": self.excitation,
            "pinhole_au": self.pinhole,
        }
        self.modality.changed.connect(self._enable)
        self._enable()

    def fill(self, series: io.Series) -> bool:
        """Show what an image says of its optics, and tell whether that is enough for a PSF.

        Numbers that were typed for one image stay for the next, unless that has its own.
        """
        channels = series.channels
        kinds = list(dict.fromkeys(channel.modality for channel in channels))
        known = bool(series.na and any(c.emission_nm or c.excitation_nm for c in channels))
        mixed = any(kinds) and (len(kinds) > 1 or kinds[0] not in _MODALITIES.values())
        stored = {", ".join(c.modality or "unknown" for c in channels): _STORED} if mixed else {}
        self.modality.offer(stored | _MODALITIES)
        if any(kinds):
            self.modality.value = _STORED if mixed else kinds[0]
        self._put(self.na, series.na)
        # Acquisition software often leaves the index at 1, whatever the objective.
        sound = (series.immersion_index or 0) > (series.na or 0)
        self._put(self.immersion, series.immersion_index if sound else None)
        for name, entry in self._per_channel.items():
            values = tuple(getattr(channel, name) for channel in channels) or (None,)
            self._put(entry, values if len(set(values)) > 1 else values[0])
        return known

    def completed(self, series: io.Series | None, spacing: Any = None) -> io.Series:
        """Return `series` with these optics, or make one up for the voxel size `spacing`."""
        values = {name: entry.value for name, entry in self._per_channel.items()}
        if self.na.value is None or not (values["emission_nm"] or values["excitation_nm"]):
            raise ValueError(
                "To compute the PSF, enter the objective's NA and the emission wavelength. Or "
                "choose another PSF."
            )
        if self.immersion.value is not None and self.immersion.value <= self.na.value:
            raise ValueError("The immersion index, under More optics, must be above the NA.")
        lists = [len(value) for value in values.values() if isinstance(value, tuple)]
        series = series or _imagined(spacing, max(lists, default=1))
        count = series.length("C")
        if any(length != count for length in lists):
            raise ValueError(
                f"The image has {count} channel(s). Give one wavelength and pinhole, or one for "
                "each channel."
            )
        if self.modality.value != _STORED:
            values["modality"] = self.modality.value
        channels = tuple(
            replace(
                channel,
                **{name: v[number] if isinstance(v, tuple) else v for name, v in values.items()},
            )
            for number, channel in enumerate(series.channels or [io.Channel()] * count)
        )
        return replace(
            series, channels=channels, na=self.na.value, immersion_index=self.immersion.value
        )

    def sample(self) -> dict[str, Any]:
        """Return what no file stores: the arguments that describe the sample."""
        return {"sample_index": self.sample_index.value, "depth_um": self.depth_um.value}

    @staticmethod
    def _put(entry: Entry, value: Any) -> None:
        if value is not None or not entry.edited:
            entry.value = value

    def _enable(self) -> None:
        self.pinhole.setEnabled(self.modality.value in ("confocal", _STORED))
        self.excitation.setEnabled(self.modality.value != "widefield")


def _imagined(spacing: Any, channels: int) -> io.Series:
    if not isinstance(spacing, tuple) or len(spacing) not in (2, 3):
        raise ValueError("Choose an image, or enter the voxel size as Z, Y, X or as Y, X.")
    space = "ZYX"[-len(spacing) :]
    data = blank((channels, *(2,) * len(space)))
    return io.Series(data, "C" + space, dict(zip(space, spacing, strict=True)))
