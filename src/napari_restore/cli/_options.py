"""Turn declared parameters into options, and typed words into their values."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._parameters import Spec, specs
from ..workflow.values import one_or_each, value, vary

# Left bare, these would take the next file name for their value.
_VALUE_IS_OPTIONAL = ("--temporal",)


def flag(name: str) -> str:
    """Spell a parameter as an option."""
    return "--" + name.replace("_", "-")


def values(text: str) -> list[Any]:
    """Read a list, which may have one entry."""
    return [value(part) for part in text.split(",")]


def join_numbers(words: Sequence[str]) -> list[str]:
    """Rewrite "--spacing 0.3 0.1 0.1" as "--spacing=0.3,0.1,0.1".

    argparse would take file names that follow a list into the list, and "-5,9" for an option.
    """
    joined: list[str] = []
    in_list = False
    for word in words:
        numeric = all(not isinstance(v, str) or v == "auto" for v in values(word.rstrip(",")))
        last = joined[-1] if joined else ""
        if numeric and in_list and not os.path.exists(word):
            joined[-1] = f"{last.rstrip(',')},{word}"
        elif numeric and last.startswith("--") and "=" not in last and not os.path.exists(word):
            joined[-1], in_list = f"{last}={word}", True
        else:
            joined.append(word)
            in_list = False
    return [f"{word}=yes" if word in _VALUE_IS_OPTIONAL else word for word in joined]


def add_parameter(group: Any, name: str, spec: Spec, default: Any, owners: str = "") -> None:
    """Add the option for one declared parameter. It is absent from the result unless given."""
    words = [str(choice).lower() for choice in spec.choices]
    kinds: dict[Any, list[str]] = {None: [], tuple: ["LOW,HIGH"], list: ["NAME,..."]}
    shown = ("yes" if default else "no") if isinstance(default, bool) else default
    facts = [
        owners,
        spec.unit,
        ", ".join(spec.names),
        "" if default is None else f"default: {shown}",
    ]
    text = f"{spec.help} ({'; '.join(filter(None, facts))})".removesuffix(" ()")
    form: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
    if spec.kind is not bool:
        form = {"type": value, "metavar": "|".join([*kinds.get(spec.kind, ["N"]), *words])}
    group.add_argument(flag(name), default=argparse.SUPPRESS, help=text.replace("%", "%%"), **form)


def add_family(
    parser: argparse.ArgumentParser,
    name: str,
    family: Mapping[str, type],
    summary: str,
    *,
    auto: bool = False,
    leave_out: Iterable[str] = (),
) -> None:
    """Add the option that picks a member of a family, and the parameters of every member."""
    group = parser.add_argument_group(name)
    choices = ["auto"] * auto + list(family)
    group.add_argument(
        flag(name), type=str.lower, choices=choices, default=argparse.SUPPRESS, help=summary
    )
    for parameter, owners in _owners(family).items():
        if parameter not in leave_out:
            kinds = [family[owner] for owner in owners]
            defaults = {str(getattr(kind, parameter)): getattr(kind, parameter) for kind in kinds}
            default = " or ".join(defaults) if len(defaults) > 1 else defaults.popitem()[1]
            names = "" if len(owners) == len(family) else ", ".join(owners)
            add_parameter(group, parameter, specs(kinds[0])[parameter], default, names)


def _owners(family: Mapping[str, type]) -> dict[str, list[str]]:
    owners: dict[str, list[str]] = {}
    for member, kind in family.items():
        for parameter in specs(kind):
            owners.setdefault(parameter, []).append(member)
    return owners


def choose(
    arguments: argparse.Namespace, name: str, family: Mapping[str, type], saved: Any = None
) -> Any:
    """Build the member that the options ask for, or one per channel, or None if they are silent.

    `saved` is what a recipe holds. Its parameters stay, unless another member is chosen.
    """
    owners = _owners(family)
    given = {key: item for key, item in vars(arguments).items() if key in owners}
    member = getattr(arguments, name, None)
    if not given and member in (None, "auto"):
        return member
    bases = list(saved) if isinstance(saved, list | tuple) else [saved]
    if member is None:
        # --gain needs no --noise beside it, since only one noise model has a gain.
        fitting = [m for m in family if all(m in owners[key] for key in given)]
        member = getattr(bases[0], "name", fitting[0] if len(fitting) == 1 else None)
    for key in given:
        if member not in owners[key]:
            raise ValueError(f"{flag(key)} needs {flag(name)} {' or '.join(owners[key])}.")
    kind = family[str(member)]
    return one_or_each(vary([base if isinstance(base, kind) else kind() for base in bases], given))
