"""Checking, factoring, repairing and drawing one matrix."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import TOLERANCE, Array, Planes, dense, floats, reading, whole
from ._messages import respell
from ._stacks import ask


@dataclass(slots=True)
class Check:
    """What `check` found. It is true where the matrix, or each of a stack, is symplectic."""

    symplectic: bool
    #: The largest entry of HᵀJH − J in balanced units, over the lengths of its columns.
    defect: float
    absolute_defect: float
    d: int
    positive_definite: bool
    #: Whether det(H − I) = 0.
    singular: bool
    order: str
    #: "given", "detected" or "assumed".
    order_source: str
    #: The `order`, `planes` and `scale` in which a matrix that is not symplectic would be.
    diagnosis: dict[str, Any] | None
    #: What to do about a matrix that is not symplectic.
    advice: str | None

    def __bool__(self) -> bool:
        return bool(np.all(self.symplectic))


@dataclass(slots=True)
class Factorization:
    """What `factor` found."""

    #: The 2d×2d factors from left to right, in the coordinates of the input.
    factors: list[Array]
    #: For each, "upper", "lower" or "diagonal", and its d×d block in canonical coordinates.
    kinds: list[str]
    blocks: list[Array]
    #: ‖product − H‖ / ‖H‖.
    residual: float
    order: str
    #: For four or five real shears, their 2d² + 3d numbers.
    params: _core.Params | None = None


def check(
    h: ArrayLike,
    *,
    order: str = "auto",
    planes: Planes = None,
    tol: float = TOLERANCE,
    field: str | int = "real",
    errors: str = "raise",
) -> Check:
    """Says whether a matrix is symplectic, in any units, and if it is not, what it may mean.

    `tol` is the largest defect that passes. `field` is "real", "complex" (HᵀJH = J), "conjugate"
    (H*JH = J), or a prime such as 2.

    >>> check([[1, 5], [0, 1]]).symplectic
    True
    >>> check([[2, 0], [0, 2]]).diagnosis["scale"]
    4.0
    """
    found = ask("h", h, "check", reading(order, planes, tol, field), errors)
    advice = found["advice"]
    if advice is not None:
        found["advice"] = np.frompyfunc(lambda text: text and respell(text), 1, 1)(advice)
    return Check(**found)


def factor(
    h: ArrayLike,
    form: str = "five",
    *,
    order: str = "auto",
    planes: Planes = None,
    tol: float = TOLERANCE,
    field: str | int = "real",
) -> Factorization:
    """Factors a symplectic matrix into shears.

    `form` is "five", "four", "ldu", "ulu", or "positive" for the factors of L in H = LᵀL. The
    keywords are those of `check`.

    >>> import numpy as np
    >>> h = random(2, seed=1)
    >>> found = factor(h)
    >>> np.allclose(np.linalg.multi_dot(found.factors), h), np.allclose(found.params.matrix(), h)
    (True, True)
    """
    return Factorization(
        **_core.factor(dense("h", h), str(form), reading(order, planes, tol, field))
    )


def repair(
    h: ArrayLike, *, order: str = "auto", planes: Planes = None, errors: str = "raise"
) -> Array:
    """Makes a nearly symplectic map symplectic, and keeps its tunes.

    >>> repair([[0, 0.98], [-0.98, 0]]).round(12) + 0
    array([[ 0.,  1.],
           [-1.,  0.]])
    """
    matrix: Array = ask("h", h, "repair", reading(order, planes), errors)["matrix"]
    return matrix


def random(
    d: int,
    k: int | None = None,
    *,
    seed: int | None = None,
    squeezing: float | None = None,
    set: str = "general",
    order: str = "xxpp",
    planes: Planes = None,
) -> Array:
    """A random 2d×2d symplectic matrix, or its first k column pairs.

    Its squeezings are uniform up to `squeezing` (1), so 0 gives an orthogonal one. `set` may be
    "passive", "positive" or "singular". Without a `seed`, each call gives another.

    >>> random(5, 2, seed=0).shape
    (10, 4)
    """
    sizes = whole("d", d), whole("k", d if k is None else k)
    seed = secrets.randbits(63) if seed is None else whole("seed", seed)
    return _core.random(sizes, set, squeezing, seed, str(order), floats("planes", planes))
