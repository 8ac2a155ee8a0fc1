"""The options that describe a skewed stack."""

from __future__ import annotations

import argparse

from .._parameters import specs
from ..io import space_of
from ..skew import Skew
from ..workflow.skews import GivenSkew
from ._options import add_parameter, values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that complete or correct what a file says of its skew."""
    group = parser.add_argument_group("skewed stacks", "A Zeiss lattice file records its skew.")
    group.add_argument(
        "--skew",
        type=values,
        metavar="ANGLE,STEP[,AXIS]",
        help="the stage moves by STEP µm a plane, at ANGLE degrees to the planes, which displaces "
        "them along X, or along Y if that is given; --spacing may then leave Z out",
    )
    add_parameter(group, "skew_direction", specs(Skew)["direction"], "check")
    add_parameter(group, "coverslip", specs(Skew)["coverslip"], False)


def given(arguments: argparse.Namespace) -> GivenSkew:
    """Collect the options that were given, and fill in the Z step of a --spacing that has none."""
    names = {"skew_direction": "direction", "coverslip": "coverslip"}
    found = {names[option]: item for option, item in vars(arguments).items() if option in names}
    if arguments.skew is None:
        return found
    if len(arguments.skew) not in (2, 3):
        raise ValueError("--skew takes an angle, a step and perhaps an axis, such as 31.5,0.3,X.")
    skew = Skew(*arguments.skew, **found)
    if vars(arguments).get("spacing") and len(arguments.spacing) == 2:
        space = space_of((arguments.axes or "ZYX").upper())
        arguments.spacing = list(skew.voxel_size(arguments.spacing, space))
    return found | {name: getattr(skew, name) for name in list(specs(Skew))[: len(arguments.skew)]}
