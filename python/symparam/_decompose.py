"""Normal forms."""

from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from . import _core
from ._arrays import TOLERANCE, Array, Planes, dense, reading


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


def williamson(m: ArrayLike, *, order: str = "auto", planes: Planes = None) -> Williamson:
    """The symplectic eigenvalues ν of a covariance matrix, ascending, and its modes S.

    A covariance matrix seldom shows its order, so give that.

    >>> nu, s = williamson([[4, 0], [0, 1]])
    >>> nu.round(12)
    array([2.])
    """
    found = _core.decompose("m", dense("m", m), "williamson", reading(order, planes))
    return Williamson(found["symplectic_eigenvalues"], found["s"])


def bloch_messiah(
    h: ArrayLike, *, order: str = "auto", planes: Planes = None, tol: float = TOLERANCE
) -> BlochMessiah:
    """The squeezings r, descending, between two orthogonal symplectic matrices.

    >>> import numpy as np
    >>> left, r, right = bloch_messiah([[2, 0], [0, 0.5]])
    >>> np.exp(r).round(12)
    array([2.])
    """
    how = reading(order, planes, tol)
    return BlochMessiah(**_core.decompose("h", dense("h", h), "bloch-messiah", how))


def polar(
    h: ArrayLike, *, order: str = "auto", planes: Planes = None, tol: float = TOLERANCE
) -> Polar:
    """An orthogonal symplectic matrix times a positive definite one.

    >>> polar([[0, 2], [-0.5, 0]]).positive.diagonal().round(12)
    array([0.5, 2. ])
    """
    return Polar(**_core.decompose("h", dense("h", h), "polar", reading(order, planes, tol)))


def iwasawa(
    h: ArrayLike, *, order: str = "auto", planes: Planes = None, tol: float = TOLERANCE
) -> Iwasawa:
    """Three symplectic factors: orthogonal, diagonal, and triangular.

    >>> import numpy as np
    >>> k, a, n = iwasawa([[2, 6], [0, 0.5]])
    >>> np.allclose(k @ a @ n, [[2, 6], [0, 0.5]])
    True
    """
    return Iwasawa(**_core.decompose("h", dense("h", h), "iwasawa", reading(order, planes, tol)))


def normal_form(h: ArrayLike, *, order: str = "auto", planes: Planes = None) -> NormalForm:
    """The tunes, Twiss parameters and damping of a one-turn map, which may have radiation.

    >>> found = normal_form([[0, 10], [-0.1, 0]])
    >>> found.tunes.round(12), found.beta.round(12)
    (array([0.25]), array([10.]))
    """
    return NormalForm(**_core.decompose("h", dense("h", h), "normal", reading(order, planes)))
