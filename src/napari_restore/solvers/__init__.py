"""The algorithms. Pass one as `solver` to `restore` to set its paper's parameters."""

from .admm import ADMM
from .irpamc import IRPAMC
from .ladmm import LADMM
from .pladmm import PLADMM
from .ppm import PPM
from .richardson_lucy import RichardsonLucy

__all__ = ["ADMM", "IRPAMC", "LADMM", "PLADMM", "PPM", "RichardsonLucy"]
