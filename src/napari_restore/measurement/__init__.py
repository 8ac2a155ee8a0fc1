"""Figures for a paper: the light of objects with its error, and the resolution gained."""

from .objects import measure, measure_restored
from .points import Resolution, resolution
from .table import Table

__all__ = ["Resolution", "Table", "measure", "measure_restored", "resolution"]
