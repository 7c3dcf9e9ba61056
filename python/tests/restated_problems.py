"""The random problems of `random_problems`, posed in the forms that the solver has to restate.

The judge sees the problem in its plain form, and knows nothing of that.
"""

import warnings

import numpy as np
import symparam as sp
from random_problems import Problem, Run, allowed_gain, gain_at, is_inside
from support import form, ladder_basis


class Restated(Problem):
    """Its matrix is in the basis a, a† or in a stack, its largest piece is left to `minimax`, and
    its inequalities are one matrix inequality in turned coordinates."""

    def __init__(self, seed):
        super().__init__(seed)
        rng = np.random.default_rng([seed, 1])
        self.is_ladder, self.is_stack = rng.random(2) < 0.5
        self.is_minimax = self.kind == "kinked"
        # A constraint must be exact, and the values of minimax become constraints.
        self.rounding = None if self.is_minimax else self.rounding
        self.inequalities = [one for one in self.constraints if one.kind == "ineq"]
        count = len(self.inequalities)
        self.turn = np.linalg.qr(rng.normal(size=(count, count)))[0] * 10 ** rng.uniform(
            -3, 3, (count, 1)
        )
        self.basis = ladder_basis(self.d) if self.is_ladder else np.eye(2 * self.d)

    def __str__(self):
        forms = [name for name in ["ladder", "stack", "minimax"] if getattr(self, f"is_{name}")]
        return ", ".join([super().__str__(), *forms])

    def written(self, x):
        x = self.basis @ x @ self.basis.conj().T
        return x[..., None, :, :] if self.is_stack else x

    def plain(self, x):
        if not self.set:
            return x
        matrix = self.basis.conj().T @ x["matrix"].reshape(self.basis.shape) @ self.basis
        return {"free": x["free"], "matrix": matrix.real}

    def _restated(self, fun, unit, rounding=None):
        values, jac = self._posed(fun, unit, rounding)

        def own_jac(x):
            found = jac(self.plain(x))
            return found | {"matrix": self.written(found["matrix"])} if self.set else found

        return (lambda x: values(self.plain(x))), own_jac if self.jac == "exact" else None

    def sums(self, w):
        """The smooth part, plus each choice of one piece from every row."""
        sums = self.smooth_part(w)[..., None]
        for row in np.moveaxis(self.pieces(w), -2, 0):
            sums = (sums[..., None] + row[..., None, :]).reshape(*w.shape[:-1], -1)
        return sums

    def inequality(self, w):
        diagonal = np.stack([one.fun(w) for one in self.inequalities], -1)
        return (self.turn * diagonal[..., None, :] @ self.turn.T).reshape(*w.shape[:-1], -1)

    def solve(self):
        x0 = sp.Free(
            self.start[: self.n] * self.units, (self.low * self.units, self.high * self.units)
        )
        keys = {"method": self.method, "maxiter": self.maxiter}
        # Adam and Newton steps by differences would take minutes on a few of them.
        keys["max_nfev" if self.is_fit else "maxfev"] = 20_000
        if self.set:
            x = self.written(self.matrix(self.start))
            x0 = {"free": x0, "matrix": sp.Passive(x) if self.set == "passive" else x}
            keys["order"] = "aadag" if self.is_ladder else "xxpp"
        sides = [("eq", one.fun, one.unit) for one in self.constraints if one.kind == "eq"]
        sides += [("psd", self.inequality, 1)] if self.inequalities else []
        constraints = [
            dict(zip(["type", "fun", "jac"], [kind, *self._restated(fun, unit)], strict=True))
            for kind, fun, unit in sides
        ]
        goal = self.residuals if self.is_fit else self.sums if self.is_minimax else self.loss
        fun, jac = self._restated(goal, self.unit, self.rounding)
        keys |= {"jac": jac or self.jac} | ({} if self.is_fit else {"constraints": constraints})
        solve = sp.least_squares if self.is_fit else sp.minimax if self.is_minimax else sp.minimize
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return solve(fun, x0, **keys)


def run(seed):
    problem = Restated(seed)
    result = problem.solve()
    x, gain, allowed = problem.plain(result.x), np.nan, np.nan
    if result.success:
        gain, allowed = (
            gain_at(problem, problem.natural(x)),
            allowed_gain(problem, problem.natural(x)),
        )
    return Run(problem, result, is_inside(problem, x), gain, allowed)


def run_covariance(seed):
    """A convex loss of a state in random units: the result, and how far it is from the least.

    The loss is tr(GV) + ‖V − V*‖², with G = (S·Sᵀ)⁻¹ on those modes of V* = S·diag(ν, ν)·Sᵀ that
    are pure, and 0 on the others. Both terms are least at V*.
    """
    rng = np.random.default_rng(seed)
    d, vacuum = int(rng.integers(1, 4)), 10 ** rng.uniform(-9, 3)
    s, is_pure = sp.random(d, seed=seed, squeezing=0.7), rng.random(d) < 0.5
    best = s * np.tile(np.where(is_pure, 1, rng.uniform(1, 4, d)), 2) @ s.T
    dual = form(d) @ s @ form(d).T
    slope = dual * np.tile(is_pure * rng.choice([0, 1], d, p=[0.2, 0.8]), 2) @ dual.T
    own = 10 ** rng.uniform(-3, 3, d)
    units, scale = (
        vacuum * np.outer(np.r_[own, 1 / own], np.r_[own, 1 / own]),
        10 ** rng.uniform(-6, 6),
    )

    def loss(v):
        return scale * ((slope * v / units).sum() + ((v / units - best) ** 2).sum())

    def gradient(v):
        return scale * (slope + 2 * (v / units - best)) / units

    other = sp.random(d, seed=seed + 1, squeezing=rng.choice([0, 1]))
    start = sp.Covariance(rng.choice([1, 1, 3]) * (other @ other.T) * units, vacuum)
    found = sp.minimize(loss, start, jac=gradient if seed % 4 else "3-point", order="xxpp")
    return found, (found.fun - loss(best * units)) / scale
