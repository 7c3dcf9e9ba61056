"""Six shears beside the exponential and the Cayley map, under PyTorch's plain Adam."""

from collections.abc import Callable
from functools import partial

import numpy as np
import symparam as sp
import torch
from symparam.torch import Symplectic
from torch import Tensor
from turns import medians

STEPS = 1000
SEEDS = range(5)
RATES = [0.003, 0.01, 0.03, 0.1, 0.3]

#: The weights of the identity, and the matrix of any weights.
Form = tuple[Tensor, Callable[[Tensor], Tensor]]


def form_matrix(d: int) -> Tensor:
    return torch.from_numpy(np.kron([[0.0, 1], [-1, 0]], np.eye(d)))


def shears(d: int, seed: int) -> Form:
    form = Symplectic(d, seed=seed)
    return torch.from_numpy(form.layer().initial(False)), form


def exponential(d: int, seed: int) -> Form:
    j = form_matrix(d)
    return torch.zeros_like(j), lambda w: torch.linalg.matrix_exp(j @ (w + w.T) / 2)


def cayley(d: int, seed: int) -> Form:
    j, eye = form_matrix(d), torch.eye(2 * d, dtype=torch.float64)

    def matrix(w: Tensor) -> Tensor:
        half = j @ (w + w.T) / 4
        found: Tensor = torch.linalg.solve(eye - half, eye + half)
        return found

    return torch.zeros_like(j), matrix


FORMS = {"six shears": shears, "expm(JS)": exponential, "Cayley": cayley}


def near(d: int, seed: int) -> Tensor:
    """expm(JS) with ‖S‖₂ = 1/2."""
    s = np.random.default_rng(seed).normal(size=(2 * d, 2 * d))
    s = (s + s.T) / np.linalg.norm(s + s.T, 2) / 2
    found: Tensor = torch.linalg.matrix_exp(form_matrix(d) @ torch.from_numpy(s))
    return found


def far(d: int, seed: int) -> Tensor:
    return torch.from_numpy(sp.random(d, seed=seed))


def train(form: Form, target: Tensor, rate: float, steps: int = STEPS) -> float:
    """The least relative error on the way, since Adam at a constant rate flares up again."""
    weights, matrix = form[0].clone().requires_grad_(), form[1]
    adam, least = torch.optim.Adam([weights], rate), np.inf
    for _ in range(steps):
        adam.zero_grad()
        loss = (matrix(weights) - target).square().sum()
        least = min(least, loss.item())
        loss.backward()  # type: ignore[no-untyped-call]
        adam.step()
    return float(np.sqrt(least) / target.norm())


def at_best_rate(make: Callable[[int, int], Form], targets: list[Tensor]) -> str:
    forms = [make(len(target) // 2, seed) for seed, target in enumerate(targets)]
    errors = {rate: list(map(partial(train, rate=rate), forms, targets)) for rate in RATES}
    rate = min(RATES, key=lambda rate: float(np.median(errors[rate])))
    return f"{np.median(errors[rate]):.0e} ({max(errors[rate]):.0e})"


def table() -> str:
    names = " | ".join(FORMS)
    errors = [f"| target | d | {names} |", "|---" * 5 + "|"]
    times = [f"| d | {names} |", "|---" * 4 + "|"]
    for draw in [far, near]:
        for d in [3, 10, 25]:
            targets = [draw(d, seed) for seed in SEEDS]
            cells = [at_best_rate(make, targets) for make in FORMS.values()]
            errors.append(f"| {draw.__name__} | {d} | {' | '.join(cells)} |")
    for d in [3, 10, 25, 100]:
        sides = [partial(train, make(d, 0), far(d, 0), 0.01, 100) for make in FORMS.values()]
        cells = [f"{1e3 * seconds / 100:.2f} ms" for seconds in medians(*sides)]
        times.append(f"| {d} | {' | '.join(cells)} |")
    return "\n".join([*errors, "", *times])
