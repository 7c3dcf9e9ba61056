"""The 35 least-squares problems of Moré, Garbow and Hillstrom, at small sizes.

Definitions, data, starts and least values are those of "Testing unconstrained optimization
software", ACM Transactions on Mathematical Software 7 (1981), in its order. Each function takes
complex numbers and is analytic where it is smooth, so a complex step gives its exact Jacobian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, sin


class Problem(NamedTuple):
    residuals: Callable
    start: np.ndarray
    #: The least sum of squares (not halved), to the six digits that the paper gives.
    least: float

    def start_at(self, factor):
        """A multiple of the standard start. As in MINPACK's tests, zeros become the factor."""
        return factor * (self.start if factor == 1 or self.start.any() else self.start + 1)


PROBLEMS = {}


def problem(start, least=0.0):
    def add(residuals):
        PROBLEMS[residuals.__name__] = Problem(residuals, np.array(start, float), least)
        return residuals

    return add


def upto(n):
    return np.arange(1.0, n + 1)


def table(text):
    return np.array(text.split(), float)


def padded(x):
    return np.concatenate([[0], x, [0]])


BARD = table(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
GAUSSIAN = table("9 44 175 540 1295 2420 3521 3989 3521 2420 1295 540 175 44 9") / 1e4
MEYER = table("""
    34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872
""")
KOWALIK_U = table("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
KOWALIK_Y = table(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
OSBORNE_1 = table("""
    .844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580
    .558 .538 .522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406
""")
OSBORNE_2 = table("""
    1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602
    .626 .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375 .372
    .391 .396 .405 .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597
    .625 .739 .710 .729 .720 .636 .581 .428 .292 .162 .098 .054
""")
#: The inner points of a uniform grid on [0, 1], for the two discretized equations.
GRID = upto(10) / 11


@problem([-1.2, 1])
def rosenbrock(x):
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


@problem([0.5, -2])
def freudenstein_roth(x):
    """There is a local minimum of 48.9842."""
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


@problem([0, 1])
def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001])


@problem([1, 1])
def brown_badly_scaled(x):
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


@problem([1, 1])
def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))


@problem([0.3, 0.4], 124.362)
def jennrich_sampson(x):
    i = upto(10)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


@problem([-1, 0, 0])
def helical_valley(x):
    a, b, c = x
    turns = np.arctan(b / a) / (2 * np.pi) + (0.5 if a.real < 0 else 0)
    return np.array([10 * (c - 10 * turns), 10 * (np.sqrt(a * a + b * b) - 1), c])


@problem([1, 1, 1], 8.21487e-3)
def bard(x):
    """The sum nears 17.4286 as x₂ and x₃ go to −∞."""
    u = upto(15)
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


@problem([0.4, 1, 0], 1.12793e-8)
def gaussian(x):
    return x[0] * exp(-x[1] * ((8 - upto(15)) / 2 - x[2]) ** 2 / 2) - GAUSSIAN


@problem([0.02, 4000, 250], 87.9458)
def meyer(x):
    return x[0] * exp(x[1] / (45 + 5 * upto(16) + x[2])) - MEYER


@problem([5, 2.5, 0.15])
def gulf(x):
    t = upto(99) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


@problem([0, 10, 20])
def box(x):
    t = upto(10) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


@problem([3, -1, 0, 1])
def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


@problem([-3, -1, -3, -1])
def wood(x):
    a, b, c, d = x
    valleys = [10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c]
    return np.array([*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


@problem([0.25, 0.39, 0.415, 0.39], 3.07505e-4)
def kowalik_osborne(x):
    """The sum nears 1.02734e-3 at infinity."""
    u = KOWALIK_U
    return KOWALIK_Y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


@problem([25, 5, -5, -1], 85822.2)
def brown_dennis(x):
    t = upto(20) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


@problem([0.5, 1.5, -1, 0.01, 0.02], 5.46489e-5)
def osborne_1(x):
    t = 10 * np.arange(33)
    return OSBORNE_1 - x[0] - x[1] * exp(-t * x[3]) - x[2] * exp(-t * x[4])


@problem([1, 2, 1, 1, 1, 1])
def biggs(x):
    """There is a stationary point of 5.65565e-3, where two rates are equal."""
    t = upto(13) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


@problem([1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], 4.01377e-2)
def osborne_2(x):
    t = np.arange(65) / 10
    peaks = exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]
    return OSBORNE_2 - x[0] * exp(-t * x[4]) - peaks


@problem(np.zeros(6), 2.28767e-3)
def watson(x):
    powers = np.vander(upto(29) / 29, len(x), increasing=True)
    slope = powers[:, :-1] @ (upto(len(x) - 1) * x[1:])
    return np.append(slope - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])


@problem([-1.2, 1] * 3)
def extended_rosenbrock(x):
    return rosenbrock(x)


@problem([3, -1, 0, 1] * 2)
def extended_powell_singular(x):
    return powell_singular(x)


@problem(upto(4), 2.24997e-5)
def penalty_1(x):
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


@problem([0.5] * 4, 9.37629e-6)
def penalty_2(x):
    e, y = exp(x / 10), exp(upto(len(x)) / 10)
    small = np.concatenate([e[1:] + e[:-1] - y[1:] - y[:-1], e[1:] - exp(-0.1)])
    return np.append(1e-5**0.5 * small, [x[0] - 0.2, upto(len(x))[::-1] @ x**2 - 1])


@problem(1 - upto(8) / 8)
def variably_dimensioned(x):
    moment = upto(len(x)) @ (x - 1)
    return np.append(x - 1, [moment, moment**2])


@problem([1 / 5] * 5)
def trigonometric(x):
    return (1 - cos(x)).sum() + upto(len(x)) * (1 - cos(x)) - sin(x)


@problem([0.5] * 10)
def brown_almost_linear(x):
    """The sum is 1 at the stationary point (0, …, 0, n + 1)."""
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


@problem(GRID * (GRID - 1))
def discrete_boundary_value(x):
    wide = padded(x)
    return 2 * x - wide[:-2] - wide[2:] + GRID[0] ** 2 * (x + GRID + 1) ** 3 / 2


@problem(GRID * (GRID - 1))
def discrete_integral_equation(x):
    green = np.minimum.outer(GRID, GRID) * (1 - np.maximum.outer(GRID, GRID))
    return x + GRID[0] / 2 * green @ (x + GRID + 1) ** 3


@problem([-1] * 10)
def broyden_tridiagonal(x):
    wide = padded(x)
    return (3 - 2 * x) * x - wide[:-2] - 2 * wide[2:] + 1


@problem([-1] * 10)
def broyden_banded(x):
    n = len(x)
    band = np.tri(n, k=1) - np.tri(n, k=-6) - np.eye(n)
    return x * (2 + 5 * x * x) + 1 - band @ (x * (1 + x))


# The three linear problems have m = 10 residuals. Their least sums are m − n, m(m − 1)/(4m + 2)
# and (m² + 3m − 6)/(4m − 6).
@problem([1] * 5, 5.0)
def linear_full_rank(x):
    return np.append(x, np.zeros(5)) - x.sum() / 5 - 1


@problem([1] * 5, 90 / 42)
def linear_rank_1(x):
    return upto(10) * (upto(5) @ x) - 1


@problem([1] * 5, 124 / 34)
def linear_rank_1_with_zeros(x):
    return padded(upto(8)) * (upto(5)[1:-1] @ x[1:-1]) - 1


@problem(upto(8) / 9, 3.51687e-3)
def chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(0)[1:]
    return means - [0 if i % 2 else 1 / (1 - i * i) for i in range(1, len(x) + 1)]
