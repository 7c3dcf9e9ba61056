"""Random problems, each a function of its seed alone, and a judge of their results.

A problem is defined in natural units, on one vector w: the free numbers, then the entries of the
matrix if there is one. There its numbers, slopes and curvatures are about 1. The solver gets it in
other units and perhaps rounded. The judge is SciPy's SLSQP on the natural, unrounded functions.

Each function takes a stack of complex vectors, so one call gives its derivatives by complex steps.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import symparam as sp
from support import defect, form

STEP = 1e-100
EPSILON = np.finfo(float).eps
#: The share of its terms by which a result may miss a constraint, or a matrix its set.
FEASIBLE = 1e-8
#: The judge is held closer, so that it gains nothing from a violation.
JUDGE_FEASIBLE = 1e-11
#: How far the judge looks in each coordinate. A lower basin farther away refutes no local minimum.
REACH = 0.03
#: A gain below this share of the loss never counts: a miss of FEASIBLE in a constraint is worth it.
LEAST_GAIN = 1e-8
#: The gain that is allowed, in roundings q of the loss. Values that differ by a few q cannot be
#: told apart. Forward differences at their best step miss each of n slopes by 2√(qL) at a curvature
#: L, which hides a gain of 2nκq at a condition number κ; here nκ is up to some hundreds. Central
#: differences miss by about q^⅔, so they hide a share of q^⅓ of that, which is below a tenth.
ROUNDINGS = {"exact": 10, "3-point": 100, "2-point": 1000}
#: Differences blur a kink over their step, which is this power of q. That costs the step times the
#: sum of the slopes that meet there, which is below KINK_SLOPES.
STEP_POWER, KINK_SLOPES = {"3-point": 1 / 3, "2-point": 1 / 2}, 10


def derivative(fun):
    """The gradient or the Jacobian of a function of one vector, by complex steps."""
    return lambda x: np.array([fun(z) for z in x + 1j * STEP * np.eye(len(x))]).imag.T / STEP


def slopes(fun, x):
    """The same for a function that takes a stack, in one call."""
    return fun(x + 1j * STEP * np.eye(len(x))).imag.T / STEP


def pick(rng, weights):
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def generators(kind, d):
    """A basis of the matrices JS whose exponentials lie in the set."""
    j, units = form(d), np.eye(4 * d * d).reshape(-1, 2 * d, 2 * d)
    symmetric = units + units.transpose(0, 2, 1)
    if kind == "passive":
        symmetric = symmetric + j @ symmetric @ j.T
    basis = scipy.linalg.orth(symmetric.reshape(len(units), -1).T)
    return j @ basis.T.reshape(-1, 2 * d, 2 * d)


class Constraint(NamedTuple):
    kind: str
    shape: str
    fun: Callable
    unit: float


class Problem:
    """The variables, the functions and the settings that a seed draws."""

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng(seed)
        self.kind = pick(
            rng, {"zero residuals": 3, "large residuals": 3, "smooth": 6, "flat": 4, "kinked": 4}
        )
        self.is_fit = self.kind.endswith("residuals")
        self._draw_variables(rng)
        feasible = self.start if rng.random() < 0.5 else self._point(rng)
        self._draw_bounds(rng, feasible[: self.n])
        self._draw_loss(rng)
        self._draw_constraints(rng, feasible)
        self.jac = pick(rng, {"exact": 3, "2-point": 1, "3-point": 1})
        self.rounding = pick(rng, {None: 8, "f32": 1, 5: 0.5, 8: 0.5})
        self.method = pick(rng, {"auto": 7, "lbfgs": 1, "newton": 1, "adam": 1})
        self.maxiter = pick(rng, {None: 16, 0: 1, 1: 1, 3: 1, 10: 1})

    @property
    def has_bounds(self):
        return np.isfinite([self.low, self.high]).any()

    @property
    def is_plain(self):
        """Whether it has the full budget, the default method and exact derivatives."""
        return (self.maxiter, self.method, self.jac) == (None, "auto", "exact")

    def __str__(self):
        parts = [
            self.kind,
            f"{self.n} free in 1e{np.log10(self.units).round().astype(int).tolist()}",
            (self.start[: self.n] == 0).any() and "from zero",
            self.set and f"{self.set} d={self.d}",
            self.has_bounds and "bounds",
            *(f"{one.shape} {one.kind}" for one in self.constraints),
            self.jac,
            self.rounding and f"rounded to {self.rounding}",
            self.method,
            self.maxiter is not None and f"maxiter {self.maxiter}",
        ]
        return ", ".join(filter(None, parts))

    def _draw_variables(self, rng):
        self.n, self.d = int(rng.integers(1, 5)), int(rng.integers(1, 3))
        self.set = pick(rng, {None: 2, "symplectic": 2, "passive": 1})
        if self.kind == "flat" and not self.set:
            self.n = max(self.n, 2)  # One number is the gauge, and the loss needs another.
        self.generators = generators(self.set, self.d) if self.set else np.zeros((0, 0, 0))
        self.dimension = self.n + len(self.generators)
        self.units = 10 ** (rng.uniform(-9, 9, self.n) * pick(rng, {1: 3, 0: 1}))
        self.start = self._point(rng)
        self.start[: self.n][rng.random(self.n) < 0.2] = 0
        if self.set and rng.random() < 0.5:
            self.start[self.n :] = np.eye(2 * self.d).ravel()

    def _point(self, rng):
        origin = np.r_[np.zeros(self.n), np.eye(2 * self.d).ravel() if self.set else []]
        sizes = np.where(np.arange(self.dimension) < self.n, 1, 0.4)
        return self.moved(origin, sizes * rng.normal(size=self.dimension))

    def _draw_bounds(self, rng, feasible):
        """They hold the start and a feasible point. Some are met at the start, and some are far."""
        share, start = pick(rng, {0: 3, 0.6: 2}), self.start[: self.n]
        gaps = rng.choice([0, 0.3, 5], (2, self.n), p=[0.2, 0.5, 0.3])
        gaps[1, gaps[0] == 0] += 0.3
        gaps[rng.random(gaps.shape) >= share] = np.inf
        self.low = np.minimum(start, feasible) - gaps[0]
        self.high = np.maximum(start, feasible) + gaps[1]

    def _draw_loss(self, rng):
        """Each loss is built on residuals that grow without end, but for a flat one's gauge."""
        self.centre = self._point(rng)
        self.seen_axes = np.linalg.qr(rng.normal(size=(self.n, self.n)))[0][:, 1:]
        width = len(self._features(self.centre))
        self.mixing = np.linalg.qr(rng.normal(size=(width + 3, width)))[0].T
        self.mixing *= rng.uniform(0.5, 2, (width, 1))
        offset = {"zero residuals": 0, "large residuals": 3}.get(self.kind, 0.5)
        self.data = self._model(self.centre) + offset * rng.normal(size=width + 3)
        self.shape = pick(
            rng, {"max": 1, "abs": 1} if self.kind == "kinked" else {"soft": 1, "quartic": 1}
        )
        self.unit = 10 ** (rng.uniform(-6, 6) * pick(rng, {1: 1, 0: 1}))

    def _draw_constraints(self, rng, feasible):
        """All hold at one point, and fewer than the dimension are equalities."""
        self.constraints = []
        for at in range(0 if self.is_fit else pick(rng, {0: 4, 1: 3, 2: 2, 3: 1})):
            kind = pick(rng, {"ineq": 2, "eq": 1}) if at + 1 < self.dimension else "ineq"
            shape = pick(rng, {"linear": 2, "ball": 1, "wavy": 1})
            a, b = rng.normal(size=(2, len(feasible))) / np.sqrt(len(feasible))
            level = {
                "linear": lambda w, a=a: w @ a,
                "ball": lambda w, a=a: -((w - feasible - 2 * a) ** 2).sum(-1) / 4,
                "wavy": lambda w, a=a, b=b: w @ a + 0.3 * np.sin(w @ a + w @ b / 2),
            }[shape]
            floor = level(feasible) - (0 if kind == "eq" else rng.choice([0.05, 0.3, 3]))
            unit = 10 ** (rng.uniform(-6, 6) * pick(rng, {1: 2, 0: 1}))
            self.constraints.append(
                Constraint(kind, shape, lambda w, f=level, floor=floor: f(w) - floor, unit)
            )

    def matrix(self, w):
        return w[..., self.n :].reshape(*w.shape[:-1], 2 * self.d, 2 * self.d)

    def moved(self, w, step):
        """The free numbers plus the first entries of the step, and X·exp(JS) for the others."""
        free = w[: self.n] + step[..., : self.n]
        if not self.set:
            return free
        turn = scipy.linalg.expm(np.tensordot(step[..., self.n :], self.generators, 1))
        return np.concatenate([free, (self.matrix(w) @ turn).reshape(*step.shape[:-1], -1)], -1)

    def _features(self, w):
        """A flat loss is blind to one direction of the free numbers. It sees a symplectic matrix
        only as the covariance XXᵀ, and a passive one only in its first column."""
        if self.kind != "flat":
            return w
        parts = [w[..., : self.n] @ self.seen_axes]
        if self.set:
            x = self.matrix(w)
            seen = x[..., 0] if self.set == "passive" else x @ np.swapaxes(x, -1, -2) / 2
            parts.append(seen.reshape(*w.shape[:-1], -1))
        return np.concatenate(parts, -1)

    def _model(self, w):
        t = self._features(w) @ self.mixing
        return t + 0.5 * np.sqrt(1 + t * t)

    def residuals(self, w):
        return self._model(w) - self.data

    def smooth_part(self, w):
        r = self.residuals(w)
        if self.is_fit or self.kind == "kinked":
            return (r * r).sum(-1) / (2 if self.is_fit else 10)
        return (np.sqrt(1 + r * r) - 1 if self.shape == "soft" else r * r / 4 + r**4 / 4).sum(-1)

    def pieces(self, w):
        """A kinked loss adds the largest of each row: max|r|, or |r₁| + |r₂| + |r₃|."""
        r = self.residuals(w)
        if self.shape == "max":
            return np.concatenate([r, -r], -1)[..., None, :]
        return np.stack([r[..., :3], -r[..., :3]], -1)

    def loss(self, w):
        if self.kind != "kinked":
            return self.smooth_part(w)
        pieces = self.pieces(w)
        largest = np.take_along_axis(pieces, pieces.real.argmax(-1)[..., None], -1)
        return self.smooth_part(w) + largest.sum((-1, -2))

    def natural(self, x):
        """The vector w of the solver's variables."""
        if not self.set:
            return x / self.units
        return np.concatenate([x["free"] / self.units, x["matrix"].ravel()])

    def _posed(self, fun, unit, rounding=None):
        """A function in the solver's units, and its derivative."""

        def values(x):
            found = fun(self.natural(x))
            if rounding == "f32":
                return np.float32(unit * found)
            return unit * (np.round(found, rounding) if rounding else found)

        def jac(x):
            rows = unit * slopes(fun, self.natural(x))
            free = rows[..., : self.n] / self.units
            return {"free": free, "matrix": self.matrix(rows)} if self.set else free

        return values, jac

    def solve(self, start=None, **keys):
        """From its own start, or from a result."""
        x0 = sp.Free(
            self.start[: self.n] * self.units, (self.low * self.units, self.high * self.units)
        )
        keys |= {"method": self.method, "maxiter": self.maxiter}
        if self.set:
            x = self.matrix(self.start)
            x0 = {"free": x0, "matrix": sp.Passive(x) if self.set == "passive" else x}
            keys["order"] = "xxpp"
        x0, is_exact = x0 if start is None else start, self.jac == "exact"
        fun, jac = self._posed(
            self.residuals if self.is_fit else self.loss, self.unit, self.rounding
        )
        keys["jac"] = jac if is_exact else self.jac
        constraints = []
        for one in self.constraints:
            values, jac = self._posed(one.fun, one.unit)
            constraints.append({"type": one.kind, "fun": values, "jac": jac if is_exact else None})
        # A trial far away may overflow, and a fit may warn of its error bars.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.SymparamWarning)
            if self.is_fit:
                return sp.least_squares(fun, x0, **keys)
            return sp.minimize(fun, x0, constraints=constraints, **keys)


def meets_constraints(problem, w, share):
    def is_met(constraint):
        value, terms = constraint.fun(w), abs(slopes(constraint.fun, w)) @ abs(w)
        return (abs(value) if constraint.kind == "eq" else -value) <= share * max(terms, 1)

    return all(map(is_met, problem.constraints))


def is_inside(problem, x):
    """Whether the solver's variables are within their bounds, their sets and the constraints."""
    free, w = x["free"] if problem.set else x, problem.natural(x)
    met = [
        (problem.low * problem.units <= free).all(),
        (free <= problem.high * problem.units).all(),
    ]
    if problem.set:
        met.append(defect(x["matrix"]) <= FEASIBLE * (x["matrix"] ** 2).sum())
    if problem.set == "passive":
        met.append(abs(x["matrix"].T @ x["matrix"] - np.eye(2 * problem.d)).max() <= FEASIBLE)
    return all(met) and meets_constraints(problem, w, FEASIBLE)


def rounding_of_loss(problem, w):
    """By how much the loss that the solver sees may be off at w, in natural units."""
    values = abs(problem.residuals(w) if problem.is_fit else problem.loss(w))
    if problem.rounding == "f32":
        error = values * np.finfo(np.float32).eps
    else:
        error = np.full_like(values, 10.0**-problem.rounding if problem.rounding else 0)
    if problem.is_fit:
        error = (values + error / 2) @ error
    return float(error + EPSILON * (1 + problem.loss(w)))


def allowed_gain(problem, w):
    q = rounding_of_loss(problem, w)
    allowed = LEAST_GAIN * (1 + problem.loss(w)) + ROUNDINGS[problem.jac] * q
    if problem.kind == "kinked" and problem.jac != "exact":
        allowed += KINK_SLOPES * q ** STEP_POWER[problem.jac]
    return allowed


def lowest_nearby(problem, w):
    """The lowest feasible point that SLSQP visits within REACH of w, or else w.

    It starts at w, and again beside w, where the gradient at a saddle is not zero. A kinked loss
    is made smooth by one more variable for each row of its pieces, which is an upper bound of them.
    """
    n, count, scale = problem.n, problem.dimension, 1 + problem.loss(w)
    # A number that has run far off is moved in proportion to its size.
    sizes = np.r_[np.maximum(1, abs(w[:n]) / 10), np.ones(count - n)]
    low, high = np.full(count, -REACH), np.full(count, REACH)
    low[:n] = np.clip((problem.low - w[:n]) / sizes[:n], -REACH, 0)
    high[:n] = np.clip((problem.high - w[:n]) / sizes[:n], 0, REACH)

    def point(v):
        return problem.moved(w, sizes * v[..., :count])

    def objective(v):
        return problem.smooth_part(point(v)) / scale + v[..., count:].sum(-1)

    def above_pieces(v):
        gaps = v[..., count:, None] - problem.pieces(point(v)) / scale
        return gaps.reshape(*v.shape[:-1], -1)

    is_kinked = problem.kind == "kinked"
    sides = [(one.kind, lambda v, one=one: one.fun(point(v))) for one in problem.constraints]
    constraints = [
        {"type": kind, "fun": fun, "jac": lambda v, fun=fun: np.ascontiguousarray(slopes(fun, v))}
        for kind, fun in sides + [("ineq", above_pieces)] * is_kinked
    ]
    visited, aside = [], np.random.default_rng(problem.seed).normal(size=count) * REACH / 10
    for step in [np.zeros(count), aside.clip(low, high)]:
        ceilings = problem.pieces(point(step)).max(-1) / scale if is_kinked else []
        found = scipy.optimize.minimize(
            objective,
            np.r_[step, ceilings],
            method="SLSQP",
            jac=lambda v: slopes(objective, v),
            bounds=[*zip(low, high, strict=True), *[(None, None)] * len(ceilings)],
            constraints=constraints,
            callback=lambda v: visited.append(v[:count].clip(low, high)),
            options={"ftol": 1e-14, "maxiter": 60},
        )
        visited.append(found.x[:count].clip(low, high))
    points = sorted((point(v) for v in visited if np.isfinite(v).all()), key=problem.loss)
    lower = (one for one in points if problem.loss(one) < problem.loss(w))
    return next((one for one in lower if meets_constraints(problem, one, JUDGE_FEASIBLE)), w)


def gain_at(problem, w):
    return float(problem.loss(w) - problem.loss(lowest_nearby(problem, w)))


class Run(NamedTuple):
    problem: Problem
    result: object
    is_inside: bool
    #: What the judge gains from a success, and what it may gain; both are NaN after a failure.
    gain: float
    allowed: float

    @property
    def is_false(self):
        return self.result.success and not (self.is_inside and self.gain <= self.allowed)

    def __str__(self):
        return (
            f"seed {self.problem.seed} ({self.problem}): {self.result.message}; gain "
            f"{self.gain:.1e} of {self.allowed:.1e} allowed; {self.result.nfev} calls"
        )


def run(seed):
    problem = Problem(seed)
    return judged(problem, problem.solve())


def judged(problem, result):
    w, gain, allowed = problem.natural(result.x), np.nan, np.nan
    if result.success:
        gain, allowed = gain_at(problem, w), allowed_gain(problem, w)
    return Run(problem, result, is_inside(problem, result.x), gain, allowed)
