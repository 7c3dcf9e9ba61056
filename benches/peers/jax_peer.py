"""The same work in JAX: compiled by jit, and the Adam step also as the body of a scan."""

from collections.abc import Callable
from functools import partial
from typing import Any

import formulas
import jax
import jax.numpy as jnp
from formulas import Loss, State
from task import CHECKED_STEPS, Array, Task, layer_figures, leaves


def distance(target: jax.Array, weights: list[jax.Array]) -> jax.Array:
    v, *blocks = weights
    d = len(v)
    s1, s2, s3, s4 = (formulas.symmetric(jnp, w, d) for w in blocks)
    q = jnp.hstack([jnp.eye(d), s1])
    p = jnp.hstack([s2, jnp.eye(d) + s2 @ s1])
    q = q + s3 @ p
    p = p + s4 @ q
    q = q + v[:, None] * p
    return jnp.sum((q - target[:d]) ** 2) + jnp.sum((p - target[d:]) ** 2)


def adam(state: State, loss: Loss) -> tuple[State, jax.Array]:
    value, gradients = jax.value_and_grad(loss)(state[0])
    return formulas.adam(jnp, state, gradients), value


one_step = jax.jit(adam, donate_argnums=0)


@partial(jax.jit, static_argnums=2, donate_argnums=0)
def many_steps(state: State, loss: Loss, count: int) -> tuple[State, jax.Array]:
    return jax.lax.scan(lambda carried, _: adam(carried, loss), state, length=count)


def training(arrays: list[Array], loss: Loss, scan: bool) -> Task:
    first, second = ([jnp.zeros_like(array) for array in arrays] for _ in range(2))
    state: State = ([jnp.array(a) for a in arrays], first, second, jnp.zeros((), arrays[0].dtype))

    def advance(count: int) -> jax.Array:
        nonlocal state
        values: jax.Array
        if scan:
            state, values = many_steps(state, loss, count)
        else:
            for _ in range(count):
                state, values = one_step(state, loss)
        return values

    def run(count: int) -> None:
        advance(count)
        state[0][0].block_until_ready()

    return Task([float(advance(1).sum()) for _ in range(CHECKED_STEPS)], run)


#: A partial function whose arrays are arguments of the compiled code, and not constants in it.
bind: Callable[..., Any] = jax.tree_util.Partial


def step(scan: bool, flat: Array, wanted: Array) -> list[Task]:
    loss = bind(distance, jnp.asarray(wanted))
    d = len(wanted) // 2
    return [training(leaves(flat, d, packed), loss, scan) for packed in (True, False)]


def network(net: Array, linear: Array, x: Array, y: Array) -> list[Task]:
    loss = bind(partial(formulas.network, jnp), jnp.asarray(x), jnp.asarray(y))
    forms = (formulas.network_leaves(net, linear, len(x.T) // 2, form) for form in (True, False))
    return [training(arrays, loss, False) for arrays in forms]


def layer(flat: Array, x: Array) -> list[Task]:
    differentiate = jax.jit(jax.value_and_grad(partial(formulas.layer, jnp)))

    def variant(packed: bool) -> Task:
        weights = [jnp.asarray(array) for array in [x, *leaves(flat, len(x.T) // 2, packed)]]

        def run(count: int) -> None:
            for _ in range(count):
                found = differentiate(weights)
            found[1][0].block_until_ready()

        return Task(layer_figures(*differentiate(weights)), run)

    return [variant(True), variant(False)]
