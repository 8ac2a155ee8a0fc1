"""Linear operators on the unknowns: each has an adjoint, a norm bound and a spectral form.

The unknowns have axes (field, channel, *grid), the image being field 0. An operator's values have
axes (component, channel, *grid).
"""

from .base import Identity, Operator
from .convolution import Convolution
from .stencil import Stencil, gradient, gradient_less_field, hessian, symmetrised_gradient

__all__ = [
    "Convolution",
    "Identity",
    "Operator",
    "Stencil",
    "gradient",
    "gradient_less_field",
    "hessian",
    "symmetrised_gradient",
]
