"""In repeated experiments, the truth lies within 1.96 errors 95 times of 100."""

import numpy as np
import pytest
import symparam as sp
from designs import RING, decay, many_turns, spiked_pairs, spiked_ring
from support import twiss

REPEATS = 300
#: Three standard deviations of a share of 95% among so many.
CHANCE = 3 * (0.95 * 0.05 / REPEATS) ** 0.5


def coverage(experiment):
    """An experiment gives the misses of some figures, and their errors."""
    misses, errors = np.array([experiment(seed) for seed in range(REPEATS)]).swapaxes(0, 1)
    assert np.isfinite(errors).all()
    return (abs(misses) <= 1.96 * errors).mean(axis=0)


def assert_nominal(shares):
    assert (abs(shares - 0.95) < CHANCE).all(), shares


def tunes(h):
    return sp.normal_form(h, order="xpxp").tunes


@pytest.mark.parametrize(("count", "is_exact"), [(6600, True), (1000, False)])
def test_the_tune_and_the_entries_of_many_turns(count, is_exact):
    def experiment(seed):
        residuals, jacobian = many_turns(count, seed)
        fit = sp.least_squares(residuals, RING, jac=jacobian if is_exact else "2-point")
        misses = np.r_[tunes(fit.x) - 0.31, (fit.x - RING).ravel()]
        return misses, np.r_[fit.error(tunes), fit.std.ravel()]

    assert_nominal(coverage(experiment))


@pytest.mark.filterwarnings("ignore:the data do not determine")
def test_what_is_determined_beside_an_open_direction_in_f32():
    def figures(v):
        return np.array([v[0] * np.exp(v[1]), v[2]])

    def experiment(seed):
        fit = sp.least_squares(decay(seed, np.float32)[0], sp.Free([0.3, 0.4, 2]))
        return figures(fit.x) - [2, 3], fit.error(figures)

    assert_nominal(coverage(experiment))


def test_the_numbers_beside_a_fixed_one():
    design = np.vander(np.linspace(0, 1, 10), 3)
    start = sp.Free([0.0, 2, 0], bounds=([-np.inf, 2, -np.inf], [np.inf, 2, np.inf]))

    def experiment(seed):
        seen = design @ [1, 2, 3] + np.random.default_rng(seed).normal(size=10)
        fit = sp.least_squares(lambda v: design @ v - seen, start)
        return fit.x[::2] - [1, 3], fit.std[::2]

    assert_nominal(coverage(experiment))


def test_the_tunes_on_and_beside_the_difference_resonance():
    """On it the noise parts the tunes, which no first order shows. Their mean is smooth."""

    def experiment(seed):
        noise, figures = 1e-3 * np.random.default_rng(seed).normal(size=(4, 4)), []
        for gap in [0, 2e-3]:
            ring = np.kron(np.diag([1, 0]), twiss(0.31, 1, 0))
            ring += np.kron(np.diag([0, 1]), twiss(0.31 + gap, 1, 0))
            figures.append(sp.nearest(ring + noise, sigma=np.full((4, 4), 1e-3), order="xpxp"))
        on, beside = figures
        misses = [on.tunes.mean() - 0.31, *(beside.tunes - [0.31, 0.312])]
        return misses, [on.error(lambda h: tunes(h).mean()), *beside.tunes_std]

    assert_nominal(coverage(experiment))


@pytest.mark.filterwarnings("ignore:inputs. an offset would explain")
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize(("d", "spare"), [(1, 1), (1, 2), (2, 1), (2, 4), (2, 30)])
def test_a_regression_with_few_pairs(d, spare, offset):
    """Student's factor counts the spare pairs alone, and so errs on the safe side."""
    truth, sizes = sp.random(d, seed=0), np.c_[np.logspace(-6, -5, 2 * d)]

    def experiment(seed):
        x, noise = np.random.default_rng(seed).normal(size=(2, 2 * d, 2 * d + offset + spare))
        fit = sp.regression(x, truth @ x + sizes * noise + offset, offset=offset, order="xxpp")
        return (fit.x - truth).ravel(), fit.std.ravel()

    shares = coverage(experiment)
    assert (shares > 0.95 - CHANCE).all() and shares.mean() < (0.99 if spare < 30 else 0.96), shares


@pytest.mark.parametrize(
    ("loss", "f_scale", "share"),
    [("soft_l1", 1, 0.05), ("soft_l1", 0.1, 0.2), ("huber", 3, 0.08), ("cauchy", 1, 0.05)],
)
def test_the_tunes_of_a_ring_with_spikes(loss, f_scale, share):
    def experiment(seed):
        residuals, _, truth, _ = spiked_ring(seed, share)
        fit = sp.least_squares(residuals, truth, order="xpxp", loss=loss, f_scale=f_scale)
        return tunes(fit.x) - tunes(truth), fit.error(tunes)

    assert_nominal(coverage(experiment))


@pytest.mark.parametrize(("loss", "count"), [("soft_l1", 100), ("huber", 30), ("arctan", 100)])
def test_the_tunes_of_a_regression_with_spikes(loss, count):
    def experiment(seed):
        x, y, truth, _ = spiked_pairs(seed, count)
        fit = sp.regression(x, y + 0.01, offset=True, order="xpxp", loss=loss, f_scale=2e-6)
        return fit.tunes - tunes(truth), fit.tunes_std

    assert_nominal(coverage(experiment))
