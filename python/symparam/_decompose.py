"""Normal forms, each of a matrix or of a stack (..., 2d, 2d)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import TOLERANCE, Array, Planes, reading
from ._stacks import ask


class Williamson(NamedTuple):
    """SᵀMS = diag(ν, ν). A semidefinite M may have no such S; it is then None, with a warning."""

    nu: Array
    s: Array


class BlochMessiah(NamedTuple):
    """H = left·diag(eʳ, e⁻ʳ)·right."""

    left: Array
    squeezings: Array
    right: Array


class Polar(NamedTuple):
    """H = orthogonal·positive."""

    orthogonal: Array
    positive: Array


class Iwasawa(NamedTuple):
    """H = k·a·n: orthogonal, diagonal and triangular."""

    k: Array
    a: Array
    n: Array


@dataclass(slots=True)
class NormalForm:
    """A figure for each plane, in the sequence of the input; NaN where a plane has none."""

    #: In [0, 1).
    tunes: Array
    beta: Array
    alpha: Array
    stable: Array
    #: The logarithm of the growth, or of the decay, in a turn.
    growth_rates: Array
    damping_rates: Array
    #: A⁻¹HA is block diagonal.
    a: Array
    #: The two eigenvalues of each plane.
    multipliers: Array = field(default_factory=lambda: np.empty((0, 2), complex))
    #: The order in which the map was read.
    order: str = "xxpp"


@dataclass(slots=True)
class Bogoliubov:
    """tᴴσt = σ and tᴴht = diag(energies, partners), for σ = diag(I, −I)."""

    #: Those of the modes of positive norm, ascending. They may be negative.
    energies: Array
    #: Those of the modes of negative norm, ascending: in a crystal, the energies at −k.
    partners: Array
    #: None, or NaN in a stack, where a zero mode moves like a free particle.
    t: Array
    order: str


def bogoliubov(h: ArrayLike, *, order: str = "aadag", errors: str = "raise") -> Bogoliubov:
    """The energies and the modes of a Hermitian Hamiltonian of bosons, such as spin waves.

    It need not be positive. One with a mode that grows is refused with its complex frequency.

    >>> bogoliubov([[5, 3j], [-3j, 5]]).energies.round(12)
    array([4.])
    """
    return Bogoliubov(**ask("h", h, "bogoliubov", reading(order, None), errors))


def williamson(
    m: ArrayLike, *, order: str = "auto", planes: Planes = None, errors: str = "raise"
) -> Williamson:
    """The symplectic eigenvalues ν of a covariance matrix, ascending, and its modes S.

    A covariance matrix seldom shows its order, so give that.

    >>> nu, s = williamson([[4, 0], [0, 1]])
    >>> nu.round(12)
    array([2.])
    """
    found = ask("m", m, "williamson", reading(order, planes), errors)
    return Williamson(found["symplectic_eigenvalues"], found["s"])


def bloch_messiah(
    h: ArrayLike,
    *,
    order: str = "auto",
    planes: Planes = None,
    tol: float = TOLERANCE,
    errors: str = "raise",
) -> BlochMessiah:
    """The squeezings r, descending, between two orthogonal symplectic matrices.

    >>> import numpy as np
    >>> left, r, right = bloch_messiah([[2, 0], [0, 0.5]])
    >>> np.exp(r).round(12)
    array([2.])
    """
    how = reading(order, planes, tol)
    found = ask("h", h, "bloch-messiah", how, errors)
    return BlochMessiah(*(found[key] for key in BlochMessiah._fields))


def polar(
    h: ArrayLike,
    *,
    order: str = "auto",
    planes: Planes = None,
    tol: float = TOLERANCE,
    errors: str = "raise",
) -> Polar:
    """An orthogonal symplectic matrix times a positive definite one.

    >>> polar([[0, 2], [-0.5, 0]]).positive.diagonal().round(12)
    array([0.5, 2. ])
    """
    found = ask("h", h, "polar", reading(order, planes, tol), errors)
    return Polar(*(found[key] for key in Polar._fields))


def iwasawa(
    h: ArrayLike,
    *,
    order: str = "auto",
    planes: Planes = None,
    tol: float = TOLERANCE,
    errors: str = "raise",
) -> Iwasawa:
    """Three symplectic factors: orthogonal, diagonal, and triangular.

    >>> import numpy as np
    >>> k, a, n = iwasawa([[2, 6], [0, 0.5]])
    >>> np.allclose(k @ a @ n, [[2, 6], [0, 0.5]])
    True
    """
    found = ask("h", h, "iwasawa", reading(order, planes, tol), errors)
    return Iwasawa(*(found[key] for key in Iwasawa._fields))


def normal_form(
    h: ArrayLike, *, order: str = "auto", planes: Planes = None, errors: str = "raise"
) -> NormalForm:
    """The tunes, Twiss parameters and damping of a one-turn map, which may have radiation.

    >>> found = normal_form([[0, 10], [-0.1, 0]])
    >>> found.tunes.round(12), found.beta.round(12)
    (array([0.25]), array([10.]))
    """
    return NormalForm(**ask("h", h, "normal", reading(order, planes), errors))
