"""Constrained problems of Hock and Schittkowski, under their numbers.

Definitions, starts and optima are those of "Test examples for nonlinear programming codes",
Lecture Notes in Economics and Mathematical Systems 187 (1981). The variables x₁, x₂, … are
a, b, … here. Each function is analytic, so a complex step gives its exact derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt


class Problem(NamedTuple):
    loss: Callable
    #: The published start, clipped to the bounds.
    start: np.ndarray
    least: float
    low: np.ndarray
    high: np.ndarray
    #: The function of each kind that the problem has: "eq" for c(x) = 0, "ineq" for c(x) ≥ 0.
    constraints: dict[str, Callable]


PROBLEMS = {}


def add(number, start, least, loss, *, eq=None, ineq=None, low=-inf, high=inf):
    def of_vector(fun):
        return lambda x: np.array(fun(*x))

    low, high = (np.full(len(start), side, float) for side in (low, high))
    constraints = {kind: of_vector(c) for kind, c in [("eq", eq), ("ineq", ineq)] if c}
    start = np.clip(start, low, high)
    PROBLEMS[f"HS{number}"] = Problem(lambda x: loss(*x), start, least, low, high, constraints)


def rosenbrock(a, b):
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


def minus_volume(a, b, c, *_):
    return -a * b * c


add(1, [-2, 1], 0, rosenbrock, low=[-inf, -1.5])
add(2, [-2, 1], 0.0504261879, rosenbrock, low=[-inf, 1.5])
add(3, [10, 1], 0, lambda a, b: b + 1e-5 * (b - a) ** 2, low=[-inf, 0])
add(4, [1.125, 0.125], 8 / 3, lambda a, b: (a + 1) ** 3 / 3 + b, low=[1, 0])
add(
    5,
    [0, 0],
    -sqrt(3) / 2 - pi / 3,
    lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
    low=[-1.5, -3],
    high=[4, 3],
)
add(6, [-1.2, 1], 0, lambda a, b: (1 - a) ** 2, eq=lambda a, b: [10 * (b - a * a)])
add(
    7,
    [2, 2],
    -sqrt(3),
    lambda a, b: log(1 + a * a) - b,
    eq=lambda a, b: [(1 + a * a) ** 2 + b * b - 4],
)
add(8, [2, 1], -1, lambda a, b: 0 * a - 1, eq=lambda a, b: [a * a + b * b - 25, a * b - 9])
add(
    9,
    [0, 0],
    -0.5,
    lambda a, b: sin(pi * a / 12) * cos(pi * b / 16),
    eq=lambda a, b: [4 * a - 3 * b],
)
add(10, [-10, 10], -1, lambda a, b: a - b, ineq=lambda a, b: [1 - 3 * a * a + 2 * a * b - b * b])
add(
    11,
    [4.9, 0.1],
    -8.498464223,
    lambda a, b: (a - 5) ** 2 + b * b - 25,
    ineq=lambda a, b: [b - a * a],
)
add(
    12,
    [0, 0],
    -30,
    lambda a, b: a * a / 2 + b * b - a * b - 7 * a - 7 * b,
    ineq=lambda a, b: [25 - 4 * a * a - b * b],
)
# The optimum is the tip of a cusp, and has no multipliers.
add(13, [-2, -2], 1, lambda a, b: (a - 2) ** 2 + b * b, ineq=lambda a, b: [(1 - a) ** 3 - b], low=0)
add(
    14,
    [2, 2],
    9 - 2.875 * sqrt(7),
    lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
    eq=lambda a, b: [a - 2 * b + 1],
    ineq=lambda a, b: [1 - a * a / 4 - b * b],
)
add(15, [-2, 1], 306.5, rosenbrock, ineq=lambda a, b: [a * b - 1, a + b * b], high=[0.5, inf])
add(
    16,
    [-2, 1],
    0.25,
    rosenbrock,
    ineq=lambda a, b: [a + b * b, a * a + b],
    low=[-0.5, -inf],
    high=[0.5, 1],
)
add(
    17,
    [-2, 1],
    1,
    rosenbrock,
    ineq=lambda a, b: [b * b - a, a * a - b],
    low=[-0.5, -inf],
    high=[0.5, 1],
)
add(
    18,
    [2, 2],
    5,
    lambda a, b: a * a / 100 + b * b,
    ineq=lambda a, b: [a * b - 25, a * a + b * b - 25],
    low=[2, 0],
    high=50,
)
add(
    19,
    [20.1, 5.84],
    -6961.81381,
    lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
    ineq=lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (a - 6) ** 2 - (b - 5) ** 2],
    low=[13, 0],
    high=100,
)
add(
    20,
    [-2, 1],
    81.5 - 25 * sqrt(3),
    rosenbrock,
    ineq=lambda a, b: [a + b * b, a * a + b, a * a + b * b - 1],
    low=[-0.5, -inf],
    high=[0.5, inf],
)
add(
    21,
    [-1, -1],
    -99.96,
    lambda a, b: a * a / 100 + b * b - 100,
    ineq=lambda a, b: [10 * a - b - 10],
    low=[2, -50],
    high=50,
)
add(
    22,
    [2, 2],
    1,
    lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
    ineq=lambda a, b: [2 - a - b, b - a * a],
)
add(
    23,
    [3, 1],
    2,
    lambda a, b: a * a + b * b,
    ineq=lambda a, b: [a + b - 1, a * a + b * b - 1, 9 * a * a + b * b - 9, a * a - b, b * b - a],
    low=-50,
    high=50,
)
add(
    24,
    [1, 0.5],
    -1,
    lambda a, b: ((a - 3) ** 2 - 9) * b**3 / (27 * sqrt(3)),
    ineq=lambda a, b: [a / sqrt(3) - b, a + sqrt(3) * b, 6 - a - sqrt(3) * b],
    low=0,
)
add(
    26,
    [-2.6, 2, 2],
    0,
    lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
    eq=lambda a, b, c: [(1 + b * b) * a + c**4 - 3],
)
add(
    27,
    [2, 2, 2],
    0.04,
    lambda a, b, c: (a - 1) ** 2 / 100 + (b - a * a) ** 2,
    eq=lambda a, b, c: [a + c * c + 1],
)
add(
    28,
    [-4, 1, 1],
    0,
    lambda a, b, c: (a + b) ** 2 + (b + c) ** 2,
    eq=lambda a, b, c: [a + 2 * b + 3 * c - 1],
)
add(
    29,
    [1, 1, 1],
    -16 * sqrt(2),
    minus_volume,
    ineq=lambda a, b, c: [48 - a * a - 2 * b * b - 4 * c * c],
)
add(
    30,
    [1, 1, 1],
    1,
    lambda a, b, c: a * a + b * b + c * c,
    ineq=lambda a, b, c: [a * a + b * b - 1],
    low=[1, -10, -10],
    high=10,
)
add(
    31,
    [1, 1, 1],
    6,
    lambda a, b, c: 9 * a * a + b * b + 9 * c * c,
    ineq=lambda a, b, c: [a * b - 1],
    low=[-10, 1, -10],
    high=[10, 10, 1],
)
add(
    32,
    [0.1, 0.7, 0.2],
    1,
    lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2,
    eq=lambda a, b, c: [1 - a - b - c],
    ineq=lambda a, b, c: [6 * b + 4 * c - a**3 - 3],
    low=0,
)
add(
    33,
    [0, 0, 3],
    sqrt(2) - 6,
    lambda a, b, c: (a - 1) * (a - 2) * (a - 3) + c,
    ineq=lambda a, b, c: [c * c - a * a - b * b, a * a + b * b + c * c - 4],
    low=0,
    high=[inf, inf, 5],
)
add(
    34,
    [0, 1.05, 2.9],
    -log(log(10)),
    lambda a, b, c: -a,
    ineq=lambda a, b, c: [b - exp(a), c - exp(b)],
    low=0,
    high=[100, 100, 10],
)
add(
    35,
    [0.5] * 3,
    1 / 9,
    lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b * b + c * c,
    ineq=lambda a, b, c: [3 - a - b - 2 * c],
    low=0,
)
add(
    36,
    [10] * 3,
    -3300,
    minus_volume,
    ineq=lambda a, b, c: [72 - a - 2 * b - 2 * c],
    low=0,
    high=[20, 11, 42],
)
add(
    37,
    [10] * 3,
    -3456,
    minus_volume,
    ineq=lambda a, b, c: [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c],
    low=0,
    high=42,
)
add(
    38,
    [-3, -1, -3, -1],
    0,
    lambda a, b, c, d: (
        rosenbrock(a, b)
        + 90 * (d - c * c) ** 2
        + (1 - c) ** 2
        + 10 * (b + d - 2) ** 2
        + (b - d) ** 2 / 10
    ),
    low=-10,
    high=10,
)
add(
    39,
    [2] * 4,
    -1,
    lambda a, b, c, d: -a,
    eq=lambda a, b, c, d: [b - a**3 - c * c, a * a - b - d * d],
)
add(
    40,
    [0.8] * 4,
    -0.25,
    lambda a, b, c, d: -a * b * c * d,
    eq=lambda a, b, c, d: [a**3 + b * b - 1, a * a * d - c, d * d - b],
)
add(
    41,
    [2] * 4,
    52 / 27,
    lambda a, b, c, d: 2 - a * b * c,
    eq=lambda a, b, c, d: [a + 2 * b + 2 * c - d],
    low=0,
    high=[1, 1, 1, 2],
)
add(
    42,
    [1] * 4,
    28 - 10 * sqrt(2),
    lambda a, b, c, d: (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2,
    eq=lambda a, b, c, d: [a - 2, c * c + d * d - 2],
)
add(
    43,
    [0] * 4,
    -44,
    lambda a, b, c, d: a * (a - 5) + b * (b - 5) + c * (2 * c - 21) + d * (d + 7),
    ineq=lambda a, b, c, d: [
        8 - a * (a + 1) - b * (b - 1) - c * (c + 1) - d * (d - 1),
        10 - a * (a - 1) - 2 * b * b - c * c - d * (2 * d - 1),
        5 - 2 * a * (a + 1) - b * (b - 1) - c * c + d,
    ],
)
add(
    44,
    [0] * 4,
    -15,
    lambda a, b, c, d: a - b - c - (a - b) * (c - d),
    ineq=lambda a, b, c, d: [
        8 - a - 2 * b,
        12 - 4 * a - b,
        12 - 3 * a - 4 * b,
        8 - 2 * c - d,
        8 - c - 2 * d,
        5 - c - d,
    ],
    low=0,
)
add(45, [2] * 5, 1, lambda a, b, c, d, e: 2 - a * b * c * d * e / 120, low=0, high=[1, 2, 3, 4, 5])
add(
    46,
    [sqrt(0.5), 1.75, 0.5, 2, 2],
    0,
    lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
    eq=lambda a, b, c, d, e: [a * a * d + sin(d - e) - 1, b + c**4 * d * d - 2],
)
add(
    48,
    [3, 5, -3, 2, -2],
    0,
    lambda a, b, c, d, e: (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2,
    eq=lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2 * (d + e) + 3],
)
add(
    49,
    [10, 7, 2, -3, 0.8],
    0,
    lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
    eq=lambda a, b, c, d, e: [a + b + c + 4 * d - 7, c + 5 * e - 6],
)
add(
    50,
    [35, -31, 11, 5, -5],
    0,
    lambda a, b, c, d, e: (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 2,
    eq=lambda a, b, c, d, e: [a + 2 * b + 3 * c - 6, b + 2 * c + 3 * d - 6, c + 2 * d + 3 * e - 6],
)
add(
    51,
    [2.5, 0.5, 2, -1, 0.5],
    0,
    lambda a, b, c, d, e: (a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2,
    eq=lambda a, b, c, d, e: [a + 3 * b - 4, c + d - 2 * e, b - e],
)
add(
    52,
    [2] * 5,
    1859 / 349,
    lambda a, b, c, d, e: (4 * a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2,
    eq=lambda a, b, c, d, e: [a + 3 * b, c + d - 2 * e, b - e],
)
add(
    53,
    [2] * 5,
    176 / 43,
    lambda a, b, c, d, e: (a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2,
    eq=lambda a, b, c, d, e: [a + 3 * b, c + d - 2 * e, b - e],
    low=-10,
    high=10,
)
# The six equalities have rank five.
add(
    55,
    [1, 2, 0, 0, 0, 2],
    19 / 3,
    lambda a, b, c, d, e, f: a + 2 * b + 4 * e + exp(a * d),
    eq=lambda a, b, c, d, e, f: [
        a + 2 * b + 5 * e - 6,
        a + b + c - 3,
        d + e + f - 2,
        a + d - 1,
        b + e - 2,
        c + f - 2,
    ],
    low=0,
    high=[1, inf, inf, 1, inf, inf],
)
add(
    56,
    [1, 1, 1, *np.arcsin(sqrt([1 / 4.2, 1 / 4.2, 1 / 4.2, 5 / 7.2]))],
    -3.456,
    minus_volume,
    eq=lambda a, b, c, d, e, f, g: [
        a - 4.2 * sin(d) ** 2,
        b - 4.2 * sin(e) ** 2,
        c - 4.2 * sin(f) ** 2,
        a + 2 * b + 2 * c - 7.2 * sin(g) ** 2,
    ],
)
add(
    60,
    [2] * 3,
    0.03256820025,
    lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4,
    eq=lambda a, b, c: [a * (1 + b * b) + c**4 - 4 - 3 * sqrt(2)],
    low=-10,
    high=10,
)
add(
    61,
    [0] * 3,
    -143.6461422,
    lambda a, b, c: 4 * a * a + 2 * b * b + 2 * c * c - 33 * a + 16 * b - 24 * c,
    eq=lambda a, b, c: [3 * a - 2 * b * b - 7, 4 * a - c * c - 11],
)
add(
    62,
    [0.7, 0.2, 0.1],
    -26272.51448,
    lambda a, b, c: (
        -32.174
        * (
            255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
            + 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
            + 290 * log((c + 0.03) / (0.13 * c + 0.03))
        )
    ),
    eq=lambda a, b, c: [a + b + c - 1],
    low=0,
    high=1,
)
add(
    63,
    [2] * 3,
    961.7151721,
    lambda a, b, c: 1000 - a * (a + b + c) - 2 * b * b - c * c,
    eq=lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a * a + b * b + c * c - 25],
    low=0,
)
add(
    64,
    [1] * 3,
    6299.842428,
    lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
    ineq=lambda a, b, c: [1 - 4 / a - 32 / b - 120 / c],
    low=1e-5,
)
add(
    65,
    [-5, 5, 0],
    0.9535288567,
    lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
    ineq=lambda a, b, c: [48 - a * a - b * b - c * c],
    low=[-4.5, -4.5, -5],
    high=[4.5, 4.5, 5],
)
add(
    66,
    [0, 1.05, 2.9],
    0.5181632741,
    lambda a, b, c: 0.2 * c - 0.8 * a,
    ineq=lambda a, b, c: [b - exp(a), c - exp(b)],
    low=0,
    high=[100, 100, 10],
)
add(
    71,
    [1, 5, 5, 1],
    17.0140173,
    lambda a, b, c, d: a * d * (a + b + c) + c,
    eq=lambda a, b, c, d: [a * a + b * b + c * c + d * d - 40],
    ineq=lambda a, b, c, d: [a * b * c * d - 25],
    low=1,
    high=5,
)
add(
    73,
    [1] * 4,
    29.894378,
    lambda a, b, c, d: 24.55 * a + 26.75 * b + 39 * c + 40.5 * d,
    eq=lambda a, b, c, d: [a + b + c + d - 1],
    ineq=lambda a, b, c, d: [
        2.3 * a + 5.6 * b + 11.1 * c + 1.3 * d - 5,
        12 * a
        + 11.9 * b
        + 41.8 * c
        + 52.1 * d
        - 21
        - 1.645 * sqrt(0.28 * a * a + 0.19 * b * b + 20.5 * c * c + 0.62 * d * d),
    ],
    low=0,
)
add(
    74,
    [0] * 4,
    5126.4981,
    lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
    eq=lambda a, b, c, d: [
        1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
        1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
        1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
    ],
    ineq=lambda a, b, c, d: [d - c + 0.55, c - d + 0.55],
    low=[0, 0, -0.55, -0.55],
    high=[1200, 1200, 0.55, 0.55],
)
add(
    76,
    [0.5] * 4,
    -103 / 22,
    lambda a, b, c, d: a * (a - c - 1) + b * (b / 2 - 3) + c * (c + d + 1) + d * (d / 2 - 1),
    ineq=lambda a, b, c, d: [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5],
    low=0,
)
add(
    77,
    [2] * 5,
    0.24150513,
    lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
    eq=lambda a, b, c, d, e: [a * a * d + sin(d - e) - sqrt(8), b + c**4 * d * d - 8 - sqrt(2)],
)


def powell_equalities(a, b, c, d, e):
    return [a * a + b * b + c * c + d * d + e * e - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


POWELL_BOX = np.array([2.3, 2.3, 3.2, 3.2, 3.2])

add(78, [-2, 1.5, 2, -1, -1], -2.91970041, lambda *x: np.prod(x), eq=powell_equalities)
add(
    79,
    [2] * 5,
    0.0787768209,
    lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
    eq=lambda a, b, c, d, e: [
        a + b * b + c**3 - 2 - 3 * sqrt(2),
        b - c * c + d + 2 - sqrt(8),
        a * e - 2,
    ],
)
add(
    80,
    [-2, 2, 2, -1, -1],
    0.0539498478,
    lambda *x: exp(np.prod(x)),
    eq=powell_equalities,
    low=-POWELL_BOX,
    high=POWELL_BOX,
)
add(
    81,
    [-2, 2, 2, -1, -1],
    0.0539498478,
    lambda a, b, c, d, e: exp(a * b * c * d * e) - (a**3 + b**3 + 1) ** 2 / 2,
    eq=powell_equalities,
    low=-POWELL_BOX,
    high=POWELL_BOX,
)
add(
    100,
    [1, 2, 0, 4, 0, 1, 1],
    680.6300573,
    lambda a, b, c, d, e, f, g: (
        (a - 10) ** 2
        + 5 * (b - 12) ** 2
        + c**4
        + 3 * (d - 11) ** 2
        + 10 * e**6
        + f * (7 * f - 4 * g - 10)
        + g * (g**3 - 8)
    ),
    ineq=lambda a, b, c, d, e, f, g: [
        127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
        282 - 7 * a - 3 * b - 10 * c * c - d + e,
        196 - 23 * a - b * b - 6 * f * f + 8 * g,
        3 * a * b - 4 * a * a - b * b - 2 * c * c - 5 * f + 11 * g,
    ],
)
add(
    110,
    [9] * 10,
    -45.77846971,
    lambda *x: sum(log(t - 2) ** 2 + log(10 - t) ** 2 for t in x) - np.prod(x) ** 0.2,
    low=2.001,
    high=9.999,
)
