"""Check, repair, decompose and optimize over symplectic matrices (HᵀJH = J).

>>> import symparam as sp
>>> h = sp.random(3, seed=0)
>>> sp.check(h).symplectic, sp.check(h + 1e-4).symplectic
(True, False)
>>> sp.check(sp.repair(h + 1e-4)).symplectic
True

A function takes any array of numbers, nested lists included, and answers in the coordinates of its
input. These keywords say what those are:

order
    "xxpp" (all positions, then all momenta), "xpxp" (each position beside its momentum), or "aadag"
    (the complex basis a, a†). "auto" takes the order in which the matrix is nearly symplectic, and
    xxpp where the data does not tell.
planes
    The weights of the form Σ Wᵢ dqᵢ ∧ dpᵢ, such as [1, 1, -1] for a flipped longitudinal sign.

`check`, `repair` and the normal forms take a stack (..., 2d, 2d) too, and each field of their
result gains its axes. With `errors="nan"`, a matrix that is refused gives NaN.

`symparam.gaussian` has functions of Gaussian states for your losses, and `symparam.torch` keeps a
weight of a PyTorch module symplectic.
"""

import os as _os

from . import _core, gaussian
from ._core import Params
from ._decompose import (
    BlochMessiah,
    Bogoliubov,
    Iwasawa,
    NormalForm,
    Polar,
    Williamson,
    bloch_messiah,
    bogoliubov,
    iwasawa,
    normal_form,
    polar,
    williamson,
)
from ._matrices import Check, Factorization, check, factor, random, repair
from ._messages import RefusalError, SymparamError, SymparamWarning
from ._minimize import check_gradient, least_squares, minimax, minimize
from ._objectives import mean, nearest, psd, regression, symplectic_eigenvalues, trace
from ._problem import Iterate
from ._results import Fit, Result
from ._solver import Options
from ._variables import Covariance, Free, Passive

__version__: str = _core.VERSION
__all__ = [
    "BlochMessiah",
    "Bogoliubov",
    "Check",
    "Covariance",
    "Factorization",
    "Fit",
    "Free",
    "Iterate",
    "Iwasawa",
    "NormalForm",
    "Options",
    "Params",
    "Passive",
    "Polar",
    "RefusalError",
    "Result",
    "SymparamError",
    "SymparamWarning",
    "Williamson",
    "bloch_messiah",
    "bogoliubov",
    "check",
    "check_gradient",
    "factor",
    "gaussian",
    "iwasawa",
    "least_squares",
    "mean",
    "minimax",
    "minimize",
    "nearest",
    "normal_form",
    "polar",
    "psd",
    "random",
    "regression",
    "repair",
    "symplectic_eigenvalues",
    "trace",
    "williamson",
]

if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(after_in_child=_core.use_one_thread)
