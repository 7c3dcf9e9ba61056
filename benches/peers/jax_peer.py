"""The Adam step in JAX, in block form: compiled alone, and as the body of a scan."""

from functools import partial

import jax
import jax.numpy as jnp
from task import CHECKED_STEPS, RATE, Array, Task, leaves, packed_index

Arrays = list[jax.Array]
State = tuple[Arrays, Arrays, Arrays, jax.Array]
"""The weights, Adam's two moments, and the steps taken."""


def loss(weights: Arrays, target: jax.Array) -> jax.Array:
    v, *blocks = weights
    d = len(v)
    s1, s2, s3, s4 = (
        w[packed_index(d)] if w.ndim == 1 else jnp.tril(w) + jnp.tril(w, -1).T for w in blocks
    )
    q = jnp.hstack([jnp.eye(d), s1])
    p = jnp.hstack([s2, jnp.eye(d) + s2 @ s1])
    q = q + s3 @ p
    p = p + s4 @ q
    q = q + v[:, None] * p
    return jnp.sum((q - target[:d]) ** 2) + jnp.sum((p - target[d:]) ** 2)


def adam(state: State, target: jax.Array) -> tuple[State, jax.Array]:
    weights, first, second, steps = state
    value, gradients = jax.value_and_grad(loss)(weights, target)
    steps = steps + 1
    first = [0.9 * m + 0.1 * g for m, g in zip(first, gradients, strict=True)]
    second = [0.999 * s + 0.001 * g * g for s, g in zip(second, gradients, strict=True)]
    rate, correction = RATE / (1 - 0.9**steps), 1 / (1 - 0.999**steps)
    weights = [
        w - rate * m / (jnp.sqrt(s * correction) + 1e-8)
        for w, m, s in zip(weights, first, second, strict=True)
    ]
    return (weights, first, second, steps), value


one_step = jax.jit(adam, donate_argnums=0)


@partial(jax.jit, static_argnums=2, donate_argnums=0)
def many_steps(state: State, target: jax.Array, count: int) -> tuple[State, jax.Array]:
    return jax.lax.scan(lambda carried, _: adam(carried, target), state, length=count)


def step(scan: bool, flat: Array, wanted: Array) -> list[Task]:
    target = jnp.asarray(wanted)

    def variant(packed: bool) -> Task:
        arrays = leaves(flat, len(wanted) // 2, packed)
        first, second = ([jnp.zeros_like(array) for array in arrays] for _ in range(2))
        state: State = ([jnp.array(array) for array in arrays], first, second, jnp.zeros(()))

        def advance(count: int) -> jax.Array:
            nonlocal state
            values: jax.Array
            if scan:
                state, values = many_steps(state, target, count)
            else:
                for _ in range(count):
                    state, values = one_step(state, target)
            return values

        def run(count: int) -> None:
            advance(count)
            state[0][0].block_until_ready()

        return Task([float(advance(1).sum()) for _ in range(CHECKED_STEPS)], run)

    return [variant(True), variant(False)]
