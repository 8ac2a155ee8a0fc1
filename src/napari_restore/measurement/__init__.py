"""Figures for a paper: the light of objects with its error, and the resolution gained."""

from .objects import measure, measure_restored
from .points import Resolution, resolution

__all__ = ["Resolution", "measure", "measure_restored", "resolution"]
