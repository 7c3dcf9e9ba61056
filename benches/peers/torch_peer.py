"""The same work in PyTorch: eager with its fused Adam, and as one compiled graph."""

from collections.abc import Callable
from functools import partial

import formulas
import torch
from formulas import State
from task import CHECKED_STEPS, RATE, Array, Task, layer_figures, leaves, packed_index, repeated
from torch import Tensor


def trainable(arrays: list[Array]) -> list[Tensor]:
    return [torch.tensor(array, requires_grad=True) for array in arrays]


def symmetric(weights: list[Tensor], index: Tensor) -> list[Tensor]:
    return [w[index] if w.dim() == 1 else w.tril() + w.tril(-1).T for w in weights]


def training(weights: list[Tensor], loss: Callable[[], Tensor]) -> Task:
    adam = torch.optim.Adam(weights, lr=RATE, fused=True)

    def step() -> Tensor:
        adam.zero_grad()
        value = loss()
        torch.autograd.backward(value)
        adam.step()
        return value.detach()

    return Task([float(step()) for _ in range(CHECKED_STEPS)], repeated(step))


def step(flat: Array, target: Array) -> list[Task]:
    d = len(target) // 2
    index, identity = torch.tensor(packed_index(d)), torch.eye(d, dtype=torch.float64)
    top, bottom = torch.tensor(target).chunk(2)

    def variant(packed: bool) -> Task:
        v, *blocks = weights = trainable(leaves(flat, d, packed))

        def loss() -> Tensor:
            s1, s2, s3, s4 = symmetric(blocks, index)
            q = torch.cat([identity, s1], 1)
            p = torch.cat([s2, torch.addmm(identity, s2, s1)], 1)
            q = torch.addmm(q, s3, p)
            p = torch.addmm(p, s4, q)
            q = torch.addcmul(q, v[:, None], p)
            distance = torch.nn.functional.mse_loss
            return distance(q, top, reduction="sum") + distance(p, bottom, reduction="sum")

        return training(weights, loss)

    return [variant(True), variant(False)]


def layer(flat: Array, vectors: Array) -> list[Task]:
    d = vectors.shape[1] // 2
    index, (x,) = torch.tensor(packed_index(d)), trainable([vectors])

    def variant(packed: bool) -> Task:
        v, *blocks = weights = trainable(leaves(flat, d, packed))

        def differentiate() -> tuple[Tensor, tuple[Tensor, ...]]:
            s1, s2, s3, s4 = symmetric(blocks, index)
            q, p = x.chunk(2, 1)
            q = torch.addmm(q, p, s1)
            p = torch.addmm(p, q, s2)
            q = torch.addmm(q, p, s3)
            p = torch.addmm(p, q, s4)
            loss = torch.cat([torch.addcmul(q, p, v), p], 1).square().sum()
            return loss.detach(), torch.autograd.grad(loss, [x, *weights])

        return Task(layer_figures(*differentiate()), repeated(differentiate))

    return [variant(True), variant(False)]


def compiled_layer(flat: Array, x: Array) -> list[Task]:
    torch.compiler.reset()
    weights = [torch.tensor(array) for array in [x, *leaves(flat, len(x.T) // 2, False)]]
    both = torch.func.grad_and_value(partial(formulas.layer, torch))
    differentiate = partial(torch.compile(both, fullgraph=True, dynamic=False), weights)
    return [Task(layer_figures(*reversed(differentiate())), repeated(differentiate))]


def network(compiled: bool, net: Array, linear: Array, x: Array, y: Array) -> list[Task]:
    arrays = formulas.network_leaves(net, linear, len(x.T) // 2, False)
    loss = partial(formulas.network, torch, torch.tensor(x), torch.tensor(y))
    if not compiled:
        weights = trainable(arrays)
        return [training(weights, partial(loss, weights))]

    def advance(state: State) -> tuple[State, Tensor]:
        gradients, value = torch.func.grad_and_value(loss)(state[0])
        return formulas.adam(torch, state, gradients), value

    torch.compiler.reset()
    graph = torch.compile(advance, fullgraph=True, dynamic=False)
    weights = [torch.tensor(array) for array in arrays]
    first, second = ([torch.zeros_like(w) for w in weights] for _ in range(2))
    state: State = (weights, first, second, weights[0].new_zeros(()))

    def step() -> Tensor:
        nonlocal state
        value: Tensor
        state, value = graph(state)
        return value

    return [Task([float(step()) for _ in range(CHECKED_STEPS)], repeated(step))]


Halves = tuple[Tensor, Tensor]


def pendulum(
    weights: list[Tensor], net: Callable[[Tensor, Tensor], Halves], x: Array, y: Array
) -> Task:
    (q, p), wanted = torch.tensor(x).chunk(2, 1), torch.tensor(y)
    return training(weights, lambda: torch.nn.functional.mse_loss(torch.cat(net(q, p), 1), wanted))


def la_net(flat: Array, x: Array, y: Array) -> list[Task]:
    """Three linear modules of two shears and a bias, with activation shears between, at d = 1."""
    weights = trainable(list(flat.reshape(-1, 1)))

    def net(q: Tensor, p: Tensor) -> Halves:
        unused = iter(weights)
        for module in range(3):
            if module == 1:
                p = torch.addcmul(p, q.sigmoid(), next(unused))
            if module == 2:
                q = torch.addcmul(q, p.sigmoid(), next(unused))
            p = torch.addcmul(p, q, next(unused))
            q = torch.addcmul(q, p, next(unused))
            q, p = q + next(unused), p + next(unused)
        return q, p

    return [pendulum(weights, net, x, y)]


def g_net(flat: Array, x: Array, y: Array) -> list[Task]:
    """Five gradient shears of width 30, at d = 1."""
    weights = trainable(list(flat.reshape(15, 1, 30)))

    def net(q: Tensor, p: Tensor) -> Halves:
        read, changed = q, p
        for first in range(0, len(weights), 3):
            k, a, b = weights[first : first + 3]
            read, changed = torch.addmm(changed, torch.addmm(b, read, k).sigmoid() * a, k.T), read
        return changed, read

    return [pendulum(weights, net, x, y)]
