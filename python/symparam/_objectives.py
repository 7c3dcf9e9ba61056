"""The built-in objectives. They run without the GIL, and take the keywords of `Options`.

Their `x0` is a symplectic start, a result, "identity" or "random". The default is the best that the
objective knows.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, Planes, Sparse, dense, dense_or_sparse, floats, whole
from ._decompose import williamson
from ._errors import Errors
from ._messages import SymparamError, warn
from ._origin import Origin
from ._results import Fit, Result, common_fields, lazy_params
from ._solver import Options, Unpack, config, robust_keys
from ._study import Found, Solve, Start, solved
from ._variables import Layout

#: Beyond this d, even printing a result would take long if that found its errors.
_LARGEST_ERRORS = 32
_MAX_D = 4096
_NO_LIMIT = 2**31 - 1

Arrays: TypeAlias = dict[str, Array | Sparse]


def _run_start(
    request: dict[str, Any], arrays: Arrays, x0: Any, options: Mapping[str, Any], start: Start
) -> Found:
    x0 = "auto" if x0 is None else x0 if isinstance(x0, str) else dense("x0", x0)
    return _core.run(request, list(arrays.items()), x0, config(options, start.number), start.watch)


def _run(
    objective: dict[str, Any],
    arrays: Arrays,
    x0: Any,
    planes: Planes,
    options: Mapping[str, Any],
) -> Result:
    origin = Origin.of(x0, objective["order"], planes)
    start, inherited = origin.of_one_matrix()
    options = {**inherited, **options}
    own = {key: value for key, value in options.items() if key != "workers"}
    request = objective | {
        "order": origin.order,
        "planes": origin.planes,
        "complete": False,
        "defers_params": True,
        # A dense matrix is in memory already. For a sparse one, the limit on d stays.
        "max_d": _MAX_D if isinstance(arrays.get("m"), tuple) else _NO_LIMIT,
    }

    def finish(found: Found) -> Result:
        fields = common_fields(found)
        fields["x"], fields["_origin"] = found["x"].copy(), origin.kept(None, own)
        if fields["params"] is None:
            fields["params"] = lazy_params([found["x"]], None, found["order"], origin.planes, own)
        return Result(
            **fields, **({} if found["errors"] is None else _errors(found["errors"], found["x"]))
        )

    def revisit(result: Result) -> Found:
        return _run_start(request, arrays, result.x, own | {"maxiter": 0}, Start())

    run = partial(_run_start, request, arrays, start, own)
    return solved(Solve(run, finish, revisit, takes_threads=True), Start(), options)


def _errors(found: _core.Errors, x: Array) -> dict[str, Any]:
    """The fields of a result that has errors. They are found when they are first read."""

    def tunes(part: int) -> Array | None:
        both = found.tunes()
        return None if both is None else np.array(both)[:, part]

    errors = Errors(found, Layout(x))
    if len(x) > 2 * _LARGEST_ERRORS:
        return {"_errors": errors}
    lazy = {"std": errors.std, "tunes": lambda: tunes(0), "tunes_std": lambda: tunes(1)}
    return {"_errors": errors} | lazy


def nearest(
    a: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    x0: ArrayLike | Result | Fit | None = None,
    order: str = "auto",
    planes: Planes = None,
    **options: Unpack[Options],
) -> Result:
    """The symplectic matrix nearest to `a`, which is 2d×2d or 2d×2k.

    With an error bar for each entry in `sigma`, the loss is Σ((x − a)/σ)², and the result has
    the errors of the fit: `std`, `tunes_std`, `error` and `sample`. `loss` and `f_scale` play down
    wrong entries, as in `least_squares`.

    >>> nearest([[1.001, 0], [0, 1.001]]).x.round(9) + 0
    array([[1., 0.],
           [0., 1.]])
    """
    loss, f_scale = robust_keys(loss, f_scale)
    objective = {"kind": "nearest", "order": order, "loss": loss, "f_scale": f_scale}
    arrays: Arrays = {"a": dense("a", a)}
    if sigma is not None:
        arrays["sigma"] = dense("sigma", sigma)
    return _run(objective, arrays, x0, planes, options)


def mean(
    matrices: ArrayLike,
    *,
    x0: ArrayLike | Result | Fit | None = None,
    order: str = "auto",
    planes: Planes = None,
    **options: Unpack[Options],
) -> Result:
    """The symplectic matrix with the least mean square distance to a list or a stack of matrices.

    >>> mean([[[1, 1], [0, 1]], [[1, 3], [0, 1]]]).x.round(9) + 0
    array([[1., 2.],
           [0., 1.]])
    """
    objective = {"kind": "mean", "order": order}
    return _run(objective, {"matrices": dense("matrices", matrices)}, x0, planes, options)


def regression(
    inputs: ArrayLike,
    outputs: ArrayLike,
    *,
    samples: str | None = None,
    offset: bool = False,
    loss: str = "linear",
    f_scale: float = 1.0,
    x0: ArrayLike | Result | Fit | None = None,
    order: str = "auto",
    planes: Planes = None,
    **options: Unpack[Options],
) -> Result:
    """The symplectic H with the least ‖H·inputs + b − outputs‖².

    Each column is a sample, unless `samples` is "rows". With `offset`, b is fitted too. The result
    has the errors of the fit (`std`, `tunes_std`, `error`, `sample`), by the outputs' scatter.
    `loss` plays down wrong outputs, as in `least_squares`; `f_scale` is then their noise.

    >>> import numpy as np
    >>> x = np.array([[1, 0, 1], [0, 1, 1]])
    >>> regression(x, [[1, 2], [0, 1]] @ x + 5, offset=True).offset.round(9)
    array([5., 5.])
    """
    loss, f_scale = robust_keys(loss, f_scale)
    objective = {
        "kind": "regression",
        "order": order,
        "samples": samples,
        "offset": bool(offset),
        "loss": loss,
        "f_scale": f_scale,
    }
    arrays: Arrays = {
        "inputs": dense("inputs", inputs),
        "outputs": dense("outputs", outputs),
    }
    return _run(objective, arrays, x0, planes, options)


def trace(
    m: Any,
    k: int | None = None,
    *,
    weights: Iterable[float] | None = None,
    x0: ArrayLike | Result | Fit | None = None,
    order: str = "auto",
    planes: Planes = None,
    **options: Unpack[Options],
) -> Result:
    """The 2d×2k symplectic X with the least tr(XᵀMX), and its k symplectic `eigenvalues`.

    M is dense, or of scipy.sparse. With distinct positive `weights` for the column pairs
    (Brockett's form), the columns are the eigenvectors.

    >>> import numpy as np
    >>> round(trace(np.diag([1, 9, 4, 1]), 1, order="xxpp").fun, 9)
    4.0
    """
    objective: dict[str, Any] = {"kind": "trace", "k": k, "order": order}
    if weights is not None:
        objective |= {"kind": "brockett", "weights": floats("weights", weights)}
    return _run(objective, {"m": dense_or_sparse("m", m)}, x0, planes, options)


def symplectic_eigenvalues(
    m: Any,
    k: int | None = None,
    *,
    order: str = "auto",
    planes: Planes = None,
    errors: str = "raise",
    **options: Unpack[Options],
) -> Array:
    """The k smallest symplectic eigenvalues of a dense or sparse matrix, ascending; by default all.

    `trace` also gives their eigenvectors.

    >>> import numpy as np
    >>> symplectic_eigenvalues(np.diag([1, 9, 4, 1]), order="xxpp").round(9)
    array([2., 3.])
    """
    if not hasattr(m, "tocoo"):
        m = dense("m", m)
        if m.ndim > 2 or errors != "raise" or (k is None and not options):
            nu = williamson(m, order=order, planes=planes, errors=errors).nu
            if k is not None and whole("k", k, 1) > nu.shape[-1]:
                raise SymparamError(f"k is {k}; expected 1 to d = {nu.shape[-1]}")
            return nu if k is None else nu[..., : int(k)]
    found = trace(m, k, order=order, planes=planes, **options)
    if found.eigenvalues is None:
        raise SymparamError(f"m: no eigenvalues were found; {found.message}")
    if not found.success:
        warn(f"m: the eigenvalues are only upper bounds; {found.message}")
    return found.eigenvalues


def psd(
    snapshots: ArrayLike,
    k: int,
    *,
    samples: str | None = None,
    x0: ArrayLike | Result | Fit | None = None,
    order: str = "auto",
    planes: Planes = None,
    **options: Unpack[Options],
) -> Result:
    """Model reduction: the 2d×2k symplectic basis X with the least ‖S − XX⁺S‖², for X⁺ = JᵀXᵀJ.

    Each column is a snapshot, unless `samples` is "rows".

    >>> import numpy as np
    >>> t = np.linspace(0, 6, 50)
    >>> psd([np.cos(t), 0 * t, np.sin(t), 0 * t], 1).fun < 1e-20
    True
    """
    objective = {"kind": "psd", "k": k, "samples": samples, "order": order}
    return _run(objective, {"snapshots": dense("snapshots", snapshots)}, x0, planes, options)
