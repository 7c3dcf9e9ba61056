"""The random problems as studies: with restarts, under robust losses, and from earlier results."""

from typing import NamedTuple

import numpy as np
import random_problems
from random_problems import Run, judged, pick

RESTARTS = 3
#: SciPy's ρ(z), for complex steps too.
RHO = {
    "linear": lambda z: z,
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z.real <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": lambda z: np.log(1 + z),
    "arctan": np.arctan,
}


class Problem(random_problems.Problem):
    def __init__(self, seed):
        super().__init__(seed)
        self.rng = np.random.default_rng([seed, 1])
        self.robust, self.scale = pick(self.rng, dict.fromkeys(RHO, 1)), self.rng.uniform(0.3, 3)

    def __str__(self):
        return super().__str__() + (f", {self.robust}" if self.is_fit else "")

    def smooth_part(self, w):
        if not self.is_fit:
            return super().smooth_part(w)
        return self.scale**2 / 2 * RHO[self.robust]((self.residuals(w) / self.scale) ** 2).sum(-1)

    def solve(self, start=None, **keys):
        if self.is_fit:
            keys |= {"loss": self.robust, "f_scale": self.scale * self.unit}
        return super().solve(start, **keys)

    def change(self):
        """To the next of a sweep, to a loss in another unit, or to one that curves otherwise."""
        how = pick(self.rng, {"nearby": 2, "unit": 1, "other": 1})
        self.data = self.data + 0.05 * self.rng.normal(size=self.data.shape)
        if how == "unit":
            self.unit *= 10 ** self.rng.uniform(-8, 8)
        if how == "other":
            self._draw_loss(self.rng)


class Study(NamedTuple):
    #: The result of the restarts, each of its minima, and a run from it on a changed loss.
    best: Run
    minima: list[Run]
    resumed: Run

    @property
    def runs(self):
        return [self.best, *self.minima, self.resumed]

    @property
    def is_split(self):
        """Whether two of its minima are the same, as far as the judge can tell."""
        losses = [run.problem.loss(run.problem.natural(run.result.x)) for run in self.minima]
        allowed = [run.allowed for run in self.minima]
        return any(abs(np.diff(losses)) <= allowed[1:])


def study(seed):
    problem, changed = Problem(seed), Problem(seed)
    result = problem.solve(restarts=RESTARTS)
    changed.change()
    minima = [judged(problem, one) for one in result.minima]
    return Study(judged(problem, result), minima, judged(changed, changed.solve(result)))
