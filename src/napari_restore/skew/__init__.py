"""Stacks whose planes are displaced from each other, as in a stage-scanned light sheet."""

from .geometry import Shear, Skew

__all__ = ["Shear", "Skew"]
