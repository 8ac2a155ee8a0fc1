"""What every operator offers, and the simplest one."""

from __future__ import annotations

from dataclasses import dataclass

from ..backend.arrays import Array, namespace, on_gpu

# A matrix at every frequency: an array, or a number, for each (row, column) that is not zero.
Matrix = dict[tuple[int, int], Array]


@dataclass(frozen=True)
class Columns:
    """Lateral frequencies at which an operator is a full matrix over channels and Z frequencies.

    `index` is flat within a plane's half spectrum, and `matrices` has one for each.
    """

    index: Array
    matrices: Array

    def take(self, spectrum: Array) -> Array:
        """Return a vector for each of these frequencies, from the channels' spectra."""
        return spectrum.reshape(self.matrices.shape[-1], -1)[:, self.index].T

    def put(self, spectrum: Array, vectors: Array) -> None:
        spectrum.reshape(self.matrices.shape[-1], -1)[:, self.index] = vectors.T

    def multiply(self, vectors: Array, adjoint: bool = False) -> Array:
        if not on_gpu(vectors):
            # Numba is slow to import.
            from ..backend.products import multiply_each

            return multiply_each(self.matrices, vectors, adjoint)
        xp = namespace(vectors)
        if adjoint:
            return xp.matmul(vectors.conj()[:, None], self.matrices)[:, 0].conj()
        return xp.matmul(self.matrices, xp.ascontiguousarray(vectors)[..., None])[..., 0]


class Operator:
    """A linear map from the unknowns. It needs `norm`, `apply` and `add_adjoint`.

    The rest tells a solver what else a data operator can do. The defaults promise nothing, so an
    operator that leaves them is solved for by conjugate gradients.
    """

    is_identity = False
    # Whether it has a `filter`.
    acts_on_spectra = False

    @property
    def norm(self) -> float:
        """An upper bound on the operator norm."""
        raise NotImplementedError

    def apply(self, unknowns: Array) -> Array:
        """Return the operator's values, which the caller must not modify."""
        raise NotImplementedError

    def add_adjoint(self, values: Array, total: Array) -> None:
        """Add the adjoint of `values` to `total`, which is shaped like the unknowns."""
        raise NotImplementedError

    def filter(self, spectrum: Array, adjoint: bool) -> Array:
        """Apply the operator or its adjoint to the channels' half spectra, and destroy them."""
        raise NotImplementedError

    def normal_symbol(self, periodic: bool, channels: int) -> Matrix:
        """Return adjoint times operator at each Fourier, or cosine, frequency.

        Unless the operator `is_diagonal` there, this is something near it, to precondition with.
        """
        return {(channel, channel): self.norm**2 for channel in range(channels)}

    def is_diagonal(self, periodic: bool) -> bool:
        """Tell whether `normal_symbol` is exact."""
        return False

    @property
    def confuses_channels(self) -> bool:
        """Whether channels are mixed beyond telling their means apart."""
        return False

    @property
    def transfer_function(self) -> Matrix | None:
        """The half spectra that multiply those of the channels, if that is all there is."""
        return None

    def plane_phases(self, channel: int) -> list[Array]:
        """List the factors that move each plane's own spectrum, after `transfer_function`."""
        return []

    @property
    def columns(self) -> Columns | None:
        """Where matrices take the place of `normal_symbol` and `transfer_function`."""
        return None


class Identity(Operator):
    """The image itself."""

    is_identity = True
    norm = 1.0

    def apply(self, unknowns: Array) -> Array:
        return unknowns[:1]

    def add_adjoint(self, values: Array, total: Array) -> None:
        total[:1] += values

    def is_diagonal(self, periodic: bool) -> bool:
        return True
