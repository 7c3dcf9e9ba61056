"""A run goes on from a point that is no minimum, and ends soon at one that is."""

import warnings

import classic_least_squares
import jax
import jax.numpy as jnp
import numpy as np
import papers
import pytest
import symparam as sp
from random_problems import derivative
from support import distance, form

pytestmark = pytest.mark.usefixtures("in_float64")


def with_gradient(loss):
    return jax.jit(jax.value_and_grad(loss))


def test_a_fit_that_the_budget_cuts_short_is_no_success():
    meyer = classic_least_squares.PROBLEMS["meyer"]
    jac = derivative(meyer.residuals)
    fit = sp.least_squares(meyer.residuals, sp.Free(meyer.start), jac=jac, maxiter=10)
    assert not fit.success or 2 * fit.cost < (1 + 1e-5) * meyer.least
    assert fit.reason in ("minimum", "budget")


def test_the_first_step_of_a_fit_does_not_leap_onto_a_plateau():
    """NIST's BoxBOD from its first start. The certified sum of squares is 1168.0088766."""
    days, demand = np.array([1, 2, 3, 5, 7, 10]), np.array([109, 149, 149, 191, 213, 224])

    def residuals(b):
        return b[0] * (1 - np.exp(-b[1] * days)) - demand

    fit = sp.least_squares(residuals, sp.Free([1.0, 1]), jac=derivative(residuals))
    assert fit.success and abs(2 * fit.cost - 1168.0088766) < 1e-6, fit.message


def test_a_fit_with_large_residuals_converges():
    residuals, start, _ = classic_least_squares.PROBLEMS["brown_dennis"]
    fit = sp.least_squares(residuals, sp.Free(start), jac=derivative(residuals))
    assert fit.success and fit.cost < 42911.2, fit.message


def test_a_rounded_loss_is_not_at_a_minimum_wherever_it_starts():
    m = np.eye(4)
    m[:2, :2] = [[2, -1], [-1, 2]]
    found = sp.minimize(lambda x: round(np.trace(x.T @ m @ x) / 4, 4), np.eye(4), jac="3-point")
    # The least value is (1 + √3)/2 = 1.3660, and the start has 1.5.
    assert not found.success or found.fun < 1.37


def test_gains_that_trade_against_a_growing_matrix_are_no_success():
    rng, beta, alpha, phase = np.random.default_rng(0), 2, 0.5, 2 * np.pi * 0.31
    twiss = np.array([[alpha, beta], [-(1 + alpha**2) / beta, -alpha]])
    turn = np.cos(phase) * np.eye(2) + np.sin(phase) * twiss
    before = rng.normal(size=(2, 40))
    after = 1.1 * turn @ before + 0.01 * rng.normal(size=(2, 40))

    def residuals(v):
        return (v["g"][:, None] * (v["h"] @ before) - after) / 0.01

    # Gains times a symplectic matrix are any 2×2 matrix, so the linear fit is the best.
    least = np.linalg.lstsq(before.T, after.T, rcond=None)[1].sum() / 0.01**2
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*do not determine")
        fit = sp.least_squares(residuals, {"h": np.eye(2), "g": sp.Free([1.0, 1])})
    assert not fit.success or 2 * fit.cost < least + 1e-3


def test_a_start_that_is_flat_to_eighth_order_is_no_minimum():
    def eight_photons(x):
        """Their probability in a squeezed vacuum, which is greatest at cosh²r = 9."""
        cosh2 = ((x**2).sum() + 2) / 4
        return 70 / 256 * (1 - 1 / cosh2) ** 4 / np.sqrt(cosh2)

    found = sp.minimize(lambda x: 1 - eight_photons(x), np.eye(2), jac="3-point")
    assert not found.success or np.isclose(eight_photons(found.x), 70 / 256 * (8 / 9) ** 4 / 3)


def test_a_start_with_a_gradient_of_nan_is_left():
    """The derivative of `eigh` is undefined where eigenvalues are equal, as at the identity."""
    target = sp.random(2, seed=3)

    def log_covariance(x):
        values, vectors = jnp.linalg.eigh(x @ x.T)
        return vectors * jnp.log(values) @ vectors.T

    def loss(x):
        return ((log_covariance(x) - log_covariance(target)) ** 2).sum()

    found = sp.minimize(loss, np.eye(4), jac="jax")
    assert found.success and found.fun < 1e-20, found.message


def test_a_saddle_in_free_numbers_is_left():
    bowl = distance(np.diag([2, 0.5]))

    def loss(v):
        (value, gradient), miss = bowl(v["h"]), v["a"] * v["b"] - 1
        return value + miss @ miss, {"h": gradient, "a": 2 * miss * v["b"], "b": 2 * miss * v["a"]}

    found = sp.minimize(loss, {"h": np.eye(2), "a": sp.Free([0.0]), "b": sp.Free([0.0])})
    assert found.success and found.fun < 1e-20, found.message


def test_no_small_phase_shift_is_lower_than_a_success():
    """Once X is large, a small rotation from the left is a long step from the right."""
    loss, _ = papers.discord()
    found = sp.minimize(with_gradient(loss), papers.random_start(1, 3))
    shifts = [np.cos(angle) * np.eye(2) + np.sin(angle) * form(1) for angle in (-1e-3, 1e-3)]
    assert not found.success or all(loss(shift @ found.x) > found.fun - 1e-9 for shift in shifts)


@pytest.mark.parametrize("seed", [2, 3])
def test_an_infimum_at_infinity_has_the_right_value(seed):
    loss, infimum = papers.discord()
    found = sp.minimize(with_gradient(loss), papers.random_start(1, seed))
    assert abs(found.fun - infimum) < 1e-6, found.message
    assert found.reason in ("minimum", "infimum_at_infinity")


def test_a_run_on_minibatches_reports_no_lucky_batch():
    (loss, snapshots, start), rng = papers.waves(), np.random.default_rng(1)
    of_batch = with_gradient(loss)

    def sampled(x):
        """A fifth of the snapshots, scaled so that the mean is the loss of all."""
        return of_batch(x, snapshots[:, rng.choice(100, 20)] * 5**0.5)

    found = sp.minimize(sampled, start, method="adam", maxiter=2000)
    assert not found.success or abs(found.fun / loss(found.x, snapshots) - 1) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_value_of_a_run_on_minibatches_is_near_the_mean_loss(seed):
    rng = np.random.default_rng(seed)
    before = rng.normal(size=(4, 500))
    after = sp.random(2, seed=seed) @ before + 0.3 * rng.normal(size=before.shape)

    def loss(x, batch):
        miss = x @ before[:, batch] - after[:, batch]
        return (miss**2).mean(), 2 * miss @ before[:, batch].T / miss.size

    found = sp.minimize(
        lambda x: loss(x, rng.choice(500, 25)), np.eye(4), method="adam", maxiter=2000
    )
    # A batch has 100 squares, so its loss scatters by √(2/100) = 14%. The least of 2000 batches is
    # three such deviations too low, and the mean of 20 is within 10% at three of its own.
    mean = loss(found.x, slice(None))[0]
    assert abs(found.fun / mean - 1) < 0.1
    assert mean < 1.1 * sp.regression(before, after, order="xxpp").fun / after.size
    assert found.reason != "wrong_gradient"


def test_a_kink_is_not_polished_without_end():
    loss, least = papers.gkp()
    found = sp.minimize(loss, papers.random_start(1, 3, size=0.6))
    assert found.success and abs(found.fun - least) < 1e-8, found.message
    assert found.nfev < 1000


def test_differences_end_once_a_distance_is_at_rounding():
    bowl = distance(sp.random(2, seed=0))
    found = sp.minimize(lambda x: bowl(x)[0], np.eye(4), jac="3-point")
    assert found.success and found.fun < 1e-18, found.message
    assert found.nfev < 3000
