"""A result as the start of the next run."""

import pickle

import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose, assert_array_equal
from papers import Ring
from support import defect, distance

RING = {"x": np.eye(12), "mean": sp.Free(np.zeros(6))}


def bare(result):
    return {"x": result.x["x"], "mean": sp.Free(result.x["mean"])}


def copied(result):
    return pickle.loads(pickle.dumps(result))


def sweep(loss, start, values, hand_on, **keys):
    results = []
    for value in values:
        results.append(sp.minimize(loss, start, value, **keys))
        start = hand_on(results[-1])
    assert all(one.success for one in results)
    return [one.fun for one in results], sum(one.nfev for one in results)


@pytest.mark.parametrize(("first", "last", "is_broken"), [(1, -0.3, False), (-2, -0.3, True)])
def test_a_sweep_of_the_ring_saves_a_quarter_of_the_evaluations(first, last, is_broken):
    masses, start = np.linspace(first, last, 21), RING | {"mean": sp.Free([3.0 * is_broken] * 6)}
    found = [sweep(Ring.energy, start, masses, way) for way in (bare, lambda own: own, copied)]
    for energies, _ in found:
        assert_allclose(energies, [Ring.phase(mass2, is_broken) for mass2 in masses], rtol=1e-11)
    assert found[1][1] <= 0.75 * found[0][1] and found[2] == found[1]


def test_the_learned_metric_of_a_few_columns_carries_over():
    root = np.random.default_rng(0).normal(size=(80, 100))

    def energy(x, share):
        m = root @ root.T + share * np.diag(np.arange(80.0)) / 8
        return (x * (m @ x)).sum(), 2 * m @ x

    ways, start = (lambda own: own.x, lambda own: own, copied), sp.random(40, 2, seed=0)
    found = [sweep(energy, start, np.linspace(1, 2, 8), way, order="xxpp") for way in ways]
    assert_allclose(found[1][0], found[0][0], rtol=1e-11)
    assert found[1][1] <= 0.85 * found[0][1] and found[2][1] <= 0.85 * found[0][1]


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(5))
def test_a_curvature_that_no_longer_fits_is_dropped(unit, seed):
    def bowl(seed, unit):
        rng = np.random.default_rng(seed)
        axes, centre = np.linalg.qr(rng.normal(size=(12, 12)))[0], rng.normal(size=12)
        h = unit * axes * np.logspace(-2, 2, 12) @ axes.T
        return (lambda v: ((v - centre) @ h @ (v - centre), 2 * h @ (v - centre))), centre

    before, (loss, centre) = sp.minimize(bowl(seed, 1)[0], sp.Free(np.ones(12))), bowl(9, unit)
    warm, cold = sp.minimize(loss, before), sp.minimize(loss, sp.Free(before.x))
    assert warm.success and warm.nfev <= 1.25 * cold.nfev + 12
    assert_allclose(warm.x, centre, atol=1e-7)


def test_every_kind_of_variable_stays_what_it_is():
    start = {
        "mixer": sp.Passive(np.stack([np.eye(2)] * 2)),
        "state": sp.Covariance(np.eye(2), vacuum=0.5),
        "gains": sp.Free([0.5, 0.5], bounds=(0, 1)),
        "phase": sp.Free([1j]),
    }

    def loss(v, pull):
        wanted = {"mixer": pull * np.diag([3, 1]), "state": 0, "gains": pull * 2, "phase": pull - 1}
        return sum((abs(v[key] - wanted[key]) ** 2).sum() for key in v)

    first = sp.minimize(loss, start, 1.0, jac="3-point")
    for result in (first, copied(first)):
        x = sp.minimize(loss, result, 2.0, jac="3-point").x
        assert_allclose(x["mixer"], [np.eye(2)] * 2, atol=1e-6)
        assert_allclose(x["state"], np.eye(2) / 2, atol=1e-6)
        assert_allclose([*x["gains"], *x["phase"]], 1, atol=1e-6)


@pytest.mark.parametrize(
    "keys", [{"order": "xpxp"}, {"order": "xpxp", "planes": [1, -1]}, {"order": "aadag"}]
)
def test_the_convention_carries_over(keys):
    at_rest = sp.least_squares(lambda x: x - np.eye(4), np.eye(4), **keys)
    target = sp.random(2, seed=0, **keys)
    for result in (
        sp.minimize(lambda x: (abs(x - target) ** 2).sum(), at_rest, jac="3-point"),
        sp.least_squares(lambda x: x - target, at_rest),
        sp.nearest(target, x0=at_rest),
    ):
        assert result.order == keys["order"]
        assert_allclose(result.x, target, atol=1e-6)


def test_a_set_carries_over_between_all_kinds_of_solve():
    target = sp.random(2, seed=0)
    with pytest.warns(sp.SymparamWarning, match="moved the matrix far"):
        built_in = sp.nearest(target, set="passive")
    own = sp.minimize(distance(target), sp.Passive(np.eye(4)))
    for result in (
        sp.minimize(distance(target), built_in),
        sp.minimax(lambda x: [((x - target) ** 2).sum()], own),
        sp.regression(np.eye(4), target, x0=own),
    ):
        assert_allclose(result.x, built_in.x, atol=1e-5)
    assert sp.minimize(distance(target), built_in, set="general").fun < 1e-20
    assert sp.minimize(distance(target), own.x).fun < 1e-20


def test_a_call_may_give_other_bounds():
    result = sp.minimize(distance(9.0), sp.Free([1.0]), bounds=[(0, 2)])
    assert sp.minimize(distance(8.0), result).x == [2]
    assert sp.minimize(distance(8.0), result, bounds=[(0, 1)]).x == [1]
    assert sp.least_squares(lambda v: v - 8, result, bounds=(3, 4)).x == [4]


def test_a_result_is_left_as_it_was_and_may_be_edited():
    result = sp.minimize(Ring.energy, RING, -1.0)
    before = result.x["x"].copy()
    sp.minimize(Ring.energy, result, -0.5, restarts=1)
    assert_array_equal(result.x["x"], before)
    result.x["mean"] = np.full(6, 3.0)
    assert sp.minimize(Ring.energy, result, -1.0).fun == pytest.approx(Ring.phase(-1.0, True))


@pytest.mark.parametrize("method", ["lbfgs", "newton", "adam"])
def test_any_method_takes_a_result(method):
    before = sp.minimize(Ring.energy, RING, 1.0)
    found = sp.minimize(Ring.energy, before, 0.5, method=method)
    assert found.fun == pytest.approx(Ring.phase(0.5, False)) and defect(found.x["x"]) < 1e-12


def test_a_stored_result_that_lacks_its_memory_still_serves():
    result = sp.minimize(distance(sp.random(1, seed=0)), np.eye(2))
    kind, (stored,) = result._memory.__reduce__()
    result._memory = kind({name: values[:-1] for name, values in stored.items()})
    assert sp.minimize(distance(np.eye(2)), result).fun < 1e-20
    del result._memory, result._origin, result.minima, result.chi2
    assert sp.minimize(distance(np.eye(2)), copied(result)).fun < 1e-20 and repr(result)


def test_a_number_that_starts_next_to_zero_costs_little_more():
    def count(size):
        result = sp.minimize(Ring.energy, RING | {"mean": sp.Free(np.full(6, size))}, 0.5)
        assert result.success
        return result.nfev

    assert max(map(count, [1e-9, 1e-20])) <= count(0.0) + 12
