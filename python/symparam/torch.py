"""A PyTorch parametrization that keeps a weight symplectic under any optimizer.

>>> import torch, symparam.torch
>>> layer = symparam.torch.symplectic(torch.nn.Linear(4, 4).double(), "weight")
>>> optimizer = torch.optim.Adam(layer.parameters(), 0.1)
>>> layer(torch.ones(4, dtype=torch.float64)).square().sum().backward()
>>> optimizer.step()
>>> symparam.check(layer.weight).symplectic
True

Its parameter is the weight vector of burn's `SymplecticLinear`, so `save`, `load` and `to_params`
exchange it with Rust programs.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from . import _core
from ._arrays import TOLERANCE, Array, dense, whole
from ._matrices import check
from ._messages import RefusalError, SymparamError, warn

__all__ = ["Symplectic", "load", "refactor", "save", "symplectic", "to_params"]

M = TypeVar("M", bound=nn.Module)


#: The defect that rounding to each type explains, also after a product of shears in it.
_TOLERANCES = {torch.float32: 1e-4, torch.float16: 1e-2, torch.bfloat16: 5e-2}
#: A weight with a lower defect than this was meant to be symplectic, and is no fresh draw.
_MEANT = 0.1
#: The most that averaging, even in bf16, makes of the numbers that name a state_dict's form.
_AVERAGED = 0.25


def _tolerance(h: Any) -> float:
    """The defect that a matrix may have. One that was cast up from f32 has only f32's digits."""
    entries = torch.tensor(dense("weight", h).real, device="cpu")
    is_single = torch.equal(entries.float().double(), entries)
    name = str(getattr(h, "dtype", "")).removeprefix("torch.")
    own = [value for dtype, value in _TOLERANCES.items() if str(dtype) == f"torch.{name}"]
    return max([*own, _TOLERANCES[torch.float32] if is_single else TOLERANCE])


def _forget_shape(tensor: Tensor) -> None:
    """For a parameter whose shape `parametrize` changes. Its gradient has the old shape, and so
    has its node in any graph that is still alive. A change of type drops that node."""
    if tensor.requires_grad and tensor.is_leaf:
        tensor.grad, data = None, tensor.data
        tensor.data = data.new_empty(0, dtype=torch.cfloat)
        tensor.data = data


def _without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Autocast would round after every shear. It rounds the weight once, where that is used."""
    return nullcontext() if device.type == "meta" else torch.autocast(device.type, enabled=False)


class Symplectic(nn.Module):
    """The 2d×2d product of shears of a flat vector, in plain torch operations.

    With `k`, it gives the first k column pairs alone, or with `transposed` their transpose.
    `shears=None` is the paper's form, of 2d² + 3d numbers. Six shears train better. `symplectic`
    registers one; `register_parametrization` does too, and starts at the identity.
    """

    like: Tensor

    def __init__(
        self,
        d: int,
        shears: int | None = 6,
        order: str = "xxpp",
        seed: int = 0,
        *,
        k: int | None = None,
        transposed: bool = False,
    ) -> None:
        super().__init__()
        self.d, self.seed = whole("d", d), whole("seed", seed)
        self.shears = None if shears is None else whole("shears", shears)
        self.order = "xxpp" if order == "auto" else str(order).lower()
        self.k, self.transposed = self.d if k is None else whole("k", k, 1), transposed
        if self.k > self.d:
            raise SymparamError(f"k is {k}; expected 1 to d={d}")
        self.layer()
        #: Whether a weight that is not symplectic starts anew at random, and else as the identity.
        self._starts_at_random = False
        #: The name of the tensor that is being registered, where `symplectic` does that.
        self._registering: str | None = None
        # This follows the module's type and device, which an assigned matrix need not have.
        self.register_buffer("like", torch.empty(0), persistent=False)
        self._follow(self.like)

    def _follow(self, weights: Tensor) -> None:
        """Makes the indices. As buffers, `type` would cast them and `to_empty` would lose them."""
        # Tensors that are made in inference mode could never be used in training.
        with torch.inference_mode(False):
            self.like = torch.empty(0, dtype=weights.dtype, device=weights.device)
            # A block is packed by the rows of its lower triangle.
            j = torch.arange(self.d, device="cpu" if weights.is_meta else weights.device)
            high = torch.maximum(j[:, None], j)
            self.gather = high * (high + 1) // 2 + torch.minimum(j[:, None], j)
            self.place = torch.stack([j, j + self.d], 1).flatten()
            # The columns of the identity that the shears are applied to, in the order.
            pairs = torch.stack([j[: self.k], j[: self.k] + self.d])
            self.columns = (pairs if self.order == "xxpp" else pairs.T).flatten()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Symplectic":
        self._follow(fn(self.like))
        return self

    def get_extra_state(self) -> Tensor:
        """What no shape tells: the shears (0 for the paper's form), and 1 for xpxp. They are
        floats, as the weights are, so that state dicts can be averaged."""
        form = [self.shears or 0, self.order == "xpxp" and self.d > 1]
        return torch.tensor(form, dtype=torch.float32, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        if state.is_meta or (state.cpu() - self.get_extra_state()).abs().max() < _AVERAGED:
            return
        shears, is_xpxp = map(round, state.tolist())
        found = f"shears={shears or None}, order={'xpxp' if is_xpxp else 'xxpp'!r}"
        raise SymparamError(f"the state_dict is for {found}; the module has {self.extra_repr()}")

    def layer(self, bias: bool = False) -> _core.Layer:
        return _core.Layer(self.d, self.shears, self.order, bias, self.seed)

    def forward(self, weights: Tensor) -> Tensor:
        with _without_autocast(weights.device):
            wide = weights.to(torch.promote_types(weights.dtype, torch.float32))
            return self._product(wide).to(weights.dtype)

    def _product(self, weights: Tensor) -> Tensor:
        d = self.d
        packed = weights if self.shears else weights[d:]
        blocks = packed.view(self.shears or 4, -1)[:, self.gather]
        rows = torch.arange(2 * d, device=self.columns.device)
        q, p = (rows[:, None] == self.columns).to(weights).chunk(2)
        for at, block in enumerate(blocks.unbind()):
            if at % 2 == 0:
                q = torch.addmm(q, block, p)
            else:
                p = torch.addmm(p, block, q)
        if not self.shears:
            q = q + weights[:d, None] * p
        h = torch.cat([q, p]) if self.order == "xxpp" else torch.cat([q, p])[self.place]
        return h.T.contiguous() if self.transposed else h

    def factor(self, h: Any) -> Array:
        """The weights of a symplectic matrix, by Algorithm 1, or those of `Params`."""
        if isinstance(h, _core.Params):
            weights = self.layer(h.bias is not None).of_params(h)
            return weights if h.bias is None else weights[: -2 * self.d]
        matrix = dense("weight", h)
        self._check_shape(matrix.shape, "weight")
        columns = np.ascontiguousarray(matrix.T) if self.transposed else matrix
        return self.layer().of_matrix(columns, _tolerance(h))

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        expected = (2 * self.d, 2 * self.k)[:: -1 if self.transposed else 1]
        if tuple(shape) != expected:
            raise SymparamError(
                f"{name} has the shape {tuple(shape)}; expected {expected}, for d={self.d}"
            )

    def _start(self, weight: Tensor, name: str) -> Array:
        """The parameters of a symplectic weight, or else new ones. One that is only nearly
        symplectic is lost with a warning."""
        self._check_shape(weight.shape, name)
        if not weight.is_meta and torch.isfinite(weight).all():
            try:
                return self.factor(weight)
            except RefusalError as refusal:
                if self.k == self.d and check(dense(name, weight), tol=_MEANT).symplectic:
                    warn(f"{name} starts anew, although it is nearly symplectic; {refusal}")
        return self.layer().initial(self._starts_at_random)

    def right_inverse(self, h: Any) -> Tensor:
        """An assigned matrix must be symplectic. Registering passes the module's own parameter,
        which may be anything."""
        if self._registering is None and not isinstance(h, nn.Parameter):
            return torch.from_numpy(self.factor(h)).to(self.like)
        weights = torch.from_numpy(self._start(h, self._registering or "the weight")).to(h)
        self._follow(h)
        _forget_shape(h)
        return weights

    def extra_repr(self) -> str:
        part = f", k={self.k}, transposed={self.transposed}" if self.k < self.d else ""
        return f"d={self.d}, shears={self.shears}, order={self.order!r}{part}"


class _Parametrizations(nn.ModuleDict):
    """Removing a parametrization has no hook, but deletes it from here."""

    def __delitem__(self, key: str) -> None:
        if isinstance(original := getattr(self[key], "original", None), Tensor):
            _forget_shape(original)
        super().__delitem__(key)


def _check_form(forms: Any, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """Refuses a state_dict before its weights are copied. One of version 1 names no form."""
    form = forms[0]
    form.set_extra_state(state.setdefault(f"{prefix}0._extra_state", form.get_extra_state()))


def _follow_weights(forms: Any, _: Any) -> None:
    """Loading with `assign=True` may change the type and the device."""
    forms[0]._follow(forms.original)


def symplectic(
    module: M,
    tensor_name: str = "weight",
    *,
    shears: int | None = 6,
    order: str = "xxpp",
    init: str = "identity",
    seed: int | None = None,
) -> M:
    """Makes a 2d×2d weight of the module symplectic from now on, and returns the module.

    A 2d×2k weight X with k < d keeps XᵀJX = J, and a 2k×2d one is the transpose of such an X.

    A weight that is symplectic within its precision is kept. Any other starts anew, as the
    "identity" or at "random", from the `seed` or else from torch's generator; if it was nearly
    symplectic, a warning says so. Assigning a symplectic matrix or `Params` to the weight sets its
    parameters, and leaves a bias as it is. `shears=None` is the paper's form.

    >>> layer = symplectic(nn.Linear(2, 2))
    >>> layer.weight = torch.tensor([[2.0, 3.0], [1.0, 2.0]])
    >>> torch.allclose(layer.weight, torch.tensor([[2.0, 3.0], [1.0, 2.0]]))
    True
    """
    weight = getattr(module, tensor_name, None)
    if not isinstance(weight, Tensor) or parametrize.is_parametrized(module, tensor_name):
        raise SymparamError(
            f"the module has no tensor `{tensor_name}`, or has parametrized it already"
        )
    if weight.ndim != 2 or any(size % 2 or not size for size in weight.shape):
        raise SymparamError(
            f"{tensor_name} has the shape {tuple(weight.shape)}; expected even sizes"
        )
    if not weight.is_floating_point():
        raise SymparamError(f"{tensor_name} has the type {weight.dtype}; expected real floats")
    if init not in ("identity", "random"):
        raise SymparamError(f'init is {init!r}; expected "identity" or "random"')
    seed = int(torch.randint(2**62, (), device="cpu")) if seed is None else seed
    rows, columns = (size // 2 for size in weight.shape)
    form = Symplectic(
        max(rows, columns), shears, order, seed, k=min(rows, columns), transposed=rows < columns
    )
    form._starts_at_random, form._registering = init == "random", tensor_name
    parametrize.register_parametrization(module, tensor_name, form)
    form._registering = None
    module.get_submodule("parametrizations").__class__ = _Parametrizations
    forms: Any = module.get_submodule(f"parametrizations.{tensor_name}")
    forms._register_load_state_dict_pre_hook(_check_form, with_module=True)
    forms.register_load_state_dict_post_hook(_follow_weights)
    return module


def _parts(module: nn.Module, tensor_name: str) -> tuple[Symplectic, Tensor, Tensor | None]:
    """The parametrization, its weights, and the bias of width 2d that goes with a `weight`."""
    found = getattr(getattr(module, "parametrizations", None), tensor_name, None)
    if found is None or len(found) != 1 or not isinstance(found[0], Symplectic):
        raise SymparamError(f"`{tensor_name}` is not parametrized by `symplectic` alone")
    return (
        found[0],
        found.original,
        getattr(module, "bias", None)
        if tensor_name == "weight" and not found[0].transposed
        else None,
    )


def _flat(form: Symplectic, weights: Tensor, bias: Tensor | None) -> list[float]:
    """As burn's layer has them: the bias comes last, in xxpp order."""
    if bias is None:
        return weights.tolist()
    return (
        weights.tolist() + (bias if form.order == "xxpp" else bias[form.place.argsort()]).tolist()
    )


def to_params(module: nn.Module, tensor_name: str = "weight") -> _core.Params:
    """The weight, with its bias, as the contents of a params.json."""
    form, weights, bias = _parts(module, tensor_name)
    return form.layer(bias is not None).params(_flat(form, weights, bias))


def refactor(
    module: nn.Module,
    tensor_name: str = "weight",
    *,
    optimizer: torch.optim.Optimizer | None = None,
) -> None:
    """Gives the weight new, small parameters for the same matrix, in place.

    Training in the paper's form slows down in any one set of parameters, so call this every 50
    steps or so. The old gradient is dropped, and so is what the `optimizer` knows of this weight.

    >>> layer = symplectic(nn.Linear(4, 4).double(), shears=None, init="random")
    >>> before = layer.weight.detach()
    >>> refactor(layer)
    >>> torch.allclose(layer.weight, before)
    True
    """
    form, weights, _ = _parts(module, tensor_name)
    with torch.no_grad():
        weights.copy_(torch.from_numpy(form.layer().refactored(weights.tolist())))
    weights.grad = None
    if optimizer is not None:
        optimizer.state.pop(weights, None)


def save(module: nn.Module, path: str | PathLike[str], tensor_name: str = "weight") -> None:
    """Writes the weight and its bias as safetensors, which a `SymplecticLinear` loads."""
    form, weights, bias = _parts(module, tensor_name)
    form.layer(bias is not None).save(
        path, _flat(form, weights, bias), weights.dtype != torch.float64
    )


def load(module: nn.Module, path: str | PathLike[str], tensor_name: str = "weight") -> None:
    """Reads the safetensors of a `SymplecticLinear` with the same d, shears, order and bias."""
    form, weights, bias = _parts(module, tensor_name)
    found = torch.from_numpy(form.layer(bias is not None).load(path))
    with torch.no_grad():
        weights.copy_(found[: len(weights)])
        if bias is not None:
            rest = found[len(weights) :].to(bias)
            bias.copy_(rest if form.order == "xxpp" else rest[form.place])
