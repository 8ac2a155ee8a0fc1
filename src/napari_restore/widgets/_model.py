"""Controls for the noise, the prior, the solver and the other settings of a recipe."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence
from typing import Any

from psygnal import Signal

from .._parameters import Spec, specs
from ..io import Storage
from ..layers import Method, label_of
from ..noise import Poisson
from ..recipe.choices import KINDS, named, refusal
from ..recipe.settings import PER_CHANNEL
from ..result import Recipe
from ..workflow.report import prior_name
from ..workflow.values import one_or_each, vary
from ._controls import Choice, Entry, Form, Switch, control
from .camera import CameraChooser

_HELP = {
    "noise": "What disturbs the image. Fluorescence has Poisson (photon) noise.",
    "prior": "What a good image looks like. auto picks the one that predicts the image best.",
    "solver": "The algorithm. auto is the fastest. Those that do not fit are greyed out.",
}
_DEVICE = Spec("auto takes a GPU if there is one that works.", None, ("auto", "cpu", "gpu"))
_MEMORY = Spec("Such as 2GB. A larger job is cut into tiles. auto is half of what is free.", str)
_PATTERN = Spec(
    "Such as *_z{Z}_{C}.tif, with {Z} for the plane, {C} the channel, {T} the frame.", str
)


class KindControls:
    """A choice of noise, prior or solver, with the parameters of whichever is chosen."""

    changed = Signal()

    def __init__(
        self,
        setting: str,
        names: Sequence[str],
        default: Any,
        forms: tuple[Form, Form],
        promoted: Collection[str] = (),
        omitted: Collection[str] = (),
    ) -> None:
        """Put what is `promoted`, the choice or parameters, in the first form of the two."""
        kinds = KINDS[setting]
        titles = {_title(setting, name): name for name in names}
        self.choice = Choice(setting.capitalize(), titles, _HELP[setting])
        forms[setting not in promoted].add(self.choice).setHidden(len(names) == 1)
        self.choice.value = getattr(default, "name", default)
        self._kinds = kinds
        self.fields: dict[str, dict[str, Any]] = {}
        for name in filter(kinds.__contains__, names):
            start = default if isinstance(default, kinds[name]) else kinds[name]()
            self.fields[name] = {
                key: forms[key not in promoted].add(
                    control(key, spec, getattr(start, key), many=setting == "noise")
                )
                for key, spec in specs(start).items()
                if key not in omitted
            }
            for field in self.fields[name].values():
                field.changed.connect(self.changed)
        self.choice.changed.connect(self._show)
        self._show()

    @property
    def value(self) -> Any:
        """The chosen object, or one for each channel if a parameter lists several values."""
        name = self.choice.value
        if name not in self.fields:
            return name
        values = {key: field.value for key, field in self.fields[name].items()}
        return one_or_each(vary([self._kinds[name]()], values))

    def _show(self) -> None:
        for name, fields in self.fields.items():
            for field in fields.values():
                field.setHidden(name != self.choice.value)
        self.changed.emit()


def _title(setting: str, name: str) -> str:
    if name not in KINDS[setting]:
        return name
    if setting == "solver":
        return name.title() if name == "richardson-lucy" else name.upper()
    return name.capitalize() if setting == "noise" else prior_name(name)


class ModelControls:
    """Every setting of a recipe but the PSF and the geometry."""

    def __init__(
        self,
        method: Method,
        noises: Sequence[str],
        forms: tuple[Form, Form],
        promoted: Collection[str],
    ) -> None:
        defaults = Recipe()
        prior: Any = getattr(method.prior, "name", method.prior)
        priors = ["auto", *KINDS["prior"]] if prior == "auto" else [prior]
        declared = {name: spec for name, spec in specs(Recipe).items() if name != "masked"}

        def add(name: str) -> Any:
            made = control(name, declared[name], getattr(defaults, name), name in PER_CHANNEL)
            return forms[name != "temporal"].add(made)

        self.fields = {"strength": add("strength")}
        self.noise = KindControls("noise", noises, method.noise, forms, promoted, ["density"])
        self.camera = forms[1].add(CameraChooser())
        self.camera.setHidden("poisson" not in noises)
        self.prior = KindControls("prior", priors, method.prior, forms, promoted)
        self.fields |= {name: add(name) for name in declared if name != "strength"}
        self.solver = KindControls("solver", ["auto", *KINDS["solver"]], "auto", forms)
        self._blurred = self._masked = self._is_series = False
        for part in (self.noise, self.prior, self.fields["bounds"]):
            part.changed.connect(self._refuse)

    def settings(self) -> dict[str, Any]:
        """Read the controls as arguments of `Recipe`."""
        parts = {**self.fields, "noise": self.noise, "prior": self.prior, "solver": self.solver}
        values = {name: part.value for name, part in parts.items()}
        values["camera"] = self.camera.value
        return values | {"temporal": values["temporal"] and self._is_series}

    def offer_temporal(self, is_series: bool) -> None:
        """Offer to join frames only where there are some."""
        self._is_series = is_series
        self.fields["temporal"].setHidden(not is_series)

    def fit_to(self, blurred: bool, masked: bool) -> None:
        """Grey out the noise models and solvers that cannot take such a problem."""
        self._blurred, self._masked = blurred, masked
        self._refuse()

    def _refuse(self) -> None:
        blurred = self._blurred
        self.noise.choice.refuse(
            lambda name: refusal("auto", named("noise", name), "auto", blurred=blurred)
        )
        # While a number is half typed, the list stays as it was.
        with contextlib.suppress(ValueError):
            noise, prior, bounds = self.noise.value, self.prior.value, self.fields["bounds"].value
            noise = noise[0] if isinstance(noise, tuple) else noise
            traits = {
                "blurred": blurred,
                "masked": self._masked,
                "bounded": isinstance(noise, Poisson) if bounds == "auto" else bool(bounds),
            }
            self.solver.choice.refuse(
                lambda name: (
                    None
                    if name == "auto"
                    else refusal(named("solver", name), noise, prior, **traits)
                )
            )


class StorageControls(Form):
    """How the values of a file are stored."""

    def __init__(self) -> None:
        super().__init__()
        self.fields = {
            name: self.add(control(name, spec, getattr(Storage, name)))
            for name, spec in specs(Storage).items()
        }
        self.fields["dtype"].changed.connect(self._show)
        self._show()

    @property
    def value(self) -> Storage:
        shown = {name: field for name, field in self.fields.items() if not field.isHidden()}
        return Storage(**{name: field.value for name, field in shown.items()})

    def _show(self) -> None:
        self.fields["intensity_scale"].setHidden(self.fields["dtype"].value != "uint16")


class JoinControls(Form):
    """Whether and how to join a file for each plane into stacks."""

    def __init__(self) -> None:
        super().__init__()
        tooltip = "Join files that hold a plane each into stacks, by their names."
        self.join = self.add(Switch(label_of("join"), False, tooltip))
        self.pattern = self.add(Entry("Pattern", _PATTERN))
        self.pattern.hint("usual names")
        self.pattern.hide()
        self.join.changed.connect(lambda: self.pattern.setHidden(not self.join.value))

    @property
    def value(self) -> bool | str:
        return self.join.value and (self.pattern.value or True)


class MachineControls(Form):
    """Where a job runs, which no recipe stores."""

    def __init__(self) -> None:
        super().__init__()
        self.device = self.add(control("device", _DEVICE, "auto"))
        self.memory = self.add(Entry("Memory", _MEMORY))
        self.memory.hint("auto")

    def settings(self) -> dict[str, Any]:
        """Read the controls as arguments of `restore`."""
        memory = self.memory.value
        return {"device": self.device.value, "memory": None if memory == "auto" else memory}
