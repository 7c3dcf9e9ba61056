"""With restarts, a result lists every minimum that was found."""

import pickle
import signal

import numpy as np
import pytest
import symparam as sp
from numpy.testing import assert_allclose
from papers import Ring, gkp_of_two_modes, random_start
from support import Counted, distance


def wells(v, unit=1.0):
    """A tilted double well, with its slope."""
    y = v[0] / unit
    return (y * y - 1) ** 2 + y / 2, np.array([4 * y * (y * y - 1) + 0.5]) / unit


#: The values of its two minima, ascending.
DEPTHS = [wells([y])[0] for y in np.sort(np.roots([4, 0, -4, 0.5]))[::2]]


def listed(result):
    return [one.get("cost", one.fun) for one in result.minima]


@pytest.mark.parametrize("seed", range(3))
def test_the_best_known_lattice_heads_the_list(seed):
    loss, best = gkp_of_two_modes()
    result = sp.minimize(loss, random_start(2, seed), restarts=9, seed=seed)
    assert result.success and result.fun == result.minima[0].fun == pytest.approx(best, abs=1e-9)
    assert (np.diff(listed(result)) > 1e-6).all()


@pytest.mark.parametrize("mass2", [-0.19, -0.2, -0.3])
def test_both_phases_are_listed_near_the_transition(mass2):
    start = {"x": np.eye(12), "mean": sp.Free(np.zeros(6))}
    result = sp.minimize(Ring.energy, start, mass2, restarts=19)
    phases = sorted(Ring.phase(mass2, is_broken) for is_broken in (False, True))
    assert_allclose(listed(result), phases, rtol=1e-11)
    assert sum(one.count for one in result.minima) == 20


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(("start", "bounds"), [(0, None), (1, None), (1, (-2, 2)), (1, (-3, None))])
@pytest.mark.parametrize("jac", [True, "2-point"])
def test_numbers_are_drawn_in_their_units_and_within_their_bounds(unit, start, bounds, jac):
    low, high = (None if side is None else side * unit for side in bounds or (None, None))

    def loss(v):
        assert (low or -np.inf) <= v[0] <= (high or np.inf)
        return wells(v, unit) if jac is True else wells(v, unit)[0]

    result = sp.minimize(loss, sp.Free([start * unit], (low, high)), jac=jac, restarts=19)
    assert_allclose(listed(result), DEPTHS, rtol=1e-9)
    assert sum(one.count for one in result.minima) == 20


#: Each kind of variable, and an entry of it that may be anywhere from -1.2 to 1.2.
KINDS = {
    "symplectic": (np.eye(2), lambda x: x[0, 0]),
    "tall": (np.eye(4)[:, ::2], lambda x: x[0, 0]),
    "passive": (sp.Passive(np.eye(4)), lambda x: 1.2 * x[0, 0]),
    "stack": (np.stack([np.eye(2)] * 3), lambda x: x[2, 1, 1]),
    "covariance": (sp.Covariance([[3.0, 1], [1, 3]]), lambda v: v[0, 1]),
    "complex": (sp.Free([1j]), lambda z: z[0].imag),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_variable_is_drawn(kind):
    start, entry = KINDS[kind]
    keys = {"jac": "3-point", "order": "xxpp"}
    assert sp.minimize(lambda x: wells([entry(x)])[0], start, **keys).fun > DEPTHS[0] + 0.5
    result = sp.minimize(lambda x: wells([entry(x)])[0], start, restarts=14, **keys)
    assert_allclose(listed(result), DEPTHS, rtol=1e-8)


@pytest.mark.parametrize(("tol", "stiffness"), [(1e-2, 1), (1e-6, 1), (1e-4, 1e6), (1e-6, 1e6)])
def test_a_tolerance_neither_joins_minima_nor_splits_them(tol, stiffness):
    def loss(v):
        value, slope = wells(v)
        return value + stiffness * (v[1] - 1) ** 2, [slope[0], 2 * stiffness * (v[1] - 1)]

    result = sp.minimize(loss, sp.Free([1.0, 2]), restarts=19, tol=tol)
    assert_allclose(listed(result), DEPTHS, atol=100 * tol**2)


def test_least_squares_has_errors_at_each_minimum():
    def residuals(v):
        return np.array([v[0] ** 2 - 1, (v[0] + 1) / 4]) / 0.1

    fit = sp.least_squares(residuals, sp.Free([1.0]), restarts=9)
    assert [round(one.x[0]) for one in fit.minima] == [-1, 1] and fit.cost < 1e-20
    for one in fit.minima:
        wanted = 0.1 / np.hypot(2 * one.x[0], 0.25)
        assert_allclose([one.std, one.error(lambda v: v)], wanted, rtol=1e-5)


def test_minimax_and_constraints_have_their_minima():
    worst = sp.minimax(lambda v: [wells(v)[0], -v[0] - 9], sp.Free([1.0]), restarts=9)
    assert_allclose(listed(worst), DEPTHS, rtol=1e-8)
    for outside in [
        {"type": "ineq", "fun": lambda v: v[0] ** 2 - 1},
        {"type": "psd", "fun": lambda v: np.diag([v[0] ** 2 - 1, 1])},
    ]:
        keys = {"jac": "3-point", "constraints": iter([outside]), "restarts": 9}
        result = sp.minimize(lambda v: (v[0] - 0.5) ** 2, sp.Free([-2.0]), **keys)
        assert_allclose(listed(result), [0.25, 2.25], rtol=1e-8)
        assert result.constr_nfev[0] > sum(one.constr_nfev[0] for one in result.minima)


@pytest.mark.parametrize("solve", [sp.minimize, sp.minimax, sp.least_squares])
def test_a_start_that_fails_does_not_end_the_study(solve):
    loss = Counted(lambda v: np.nan if v[0] < 0 else (v[0] - 1) ** 2 + 1)
    result = solve(loss, sp.Free([-1.0], (-2, 2)), jac="3-point", restarts=9)
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-4)
    assert 0 < result.count < 10 and len(result.minima) == 1 and result.nfev == loss.calls


def test_where_every_start_fails_the_study_says_why():
    result = sp.minimize(lambda v: (np.nan, v), sp.Free([1.0]), restarts=2)
    assert (result.reason, result.minima) == ("undefined", [])
    with pytest.raises(sp.SymparamError, match="not finite, nor at any random start"):
        sp.minimax(lambda v: [np.nan], sp.Free([1.0]), restarts=2)


def test_a_start_that_falls_below_every_minimum_is_the_result():
    def cubic(v):
        return v[0] ** 3 - 3 * v[0], 3 * v**2 - 3

    result = sp.minimize(cubic, sp.Free([1.5], (None, 9)), restarts=9)
    assert result.reason == "unbounded" and listed(result) == pytest.approx([-2])


def test_an_exception_of_the_users_ends_the_study():
    with pytest.raises(ZeroDivisionError):
        sp.minimize(lambda v: wells(v) if v[0] > 0 else 1 / 0, sp.Free([1.0]), restarts=19)


def test_the_counts_are_those_of_all_starts_and_the_budget_holds():
    loss, steps = Counted(wells), []

    def note(intermediate_result):
        steps.append(intermediate_result.nit)

    whole = sp.minimize(loss, sp.Free([1.0]), restarts=9, callback=note)
    assert whole.nfev == loss.calls and steps == list(range(1, whole.nit + 1))
    assert len(whole.history) == whole.nit + 10
    for budget in range(1, whole.nfev + 1, 7):
        loss.calls = 0
        result = sp.minimize(loss, sp.Free([1.0]), restarts=9, maxfev=budget)
        assert result.nfev == loss.calls == budget and np.isfinite(result.fun)
        assert result.reason == ("minimum" if budget == whole.nfev else "budget")


def test_a_target_ends_the_study():
    result = sp.minimize(wells, sp.Free([1.0]), restarts=999, target_loss=0)
    assert result.reason == "target" and result.nfev < 200


@pytest.mark.parametrize("by_signal", [False, True])
def test_a_stop_hands_back_what_was_found(by_signal):
    def stop(intermediate_result):
        if intermediate_result.nit >= 100:
            if not by_signal:
                raise StopIteration
            signal.raise_signal(signal.SIGINT)

    result = sp.minimize(wells, sp.Free([1.0]), restarts=10**9, callback=stop)
    assert (result.success, result.status, result.reason) == (False, 99, "interrupted")
    assert_allclose(listed(result), DEPTHS, rtol=1e-9)


def test_ctrl_c_is_raised_where_nothing_was_found():
    with pytest.raises(KeyboardInterrupt):
        sp.minimize(lambda v: signal.raise_signal(signal.SIGINT), sp.Free([1.0]), restarts=3)


def test_the_bar_counts_the_starts_and_the_printed_form_lists_the_minima(capsys):
    result = sp.minimize(wells, sp.Free([1.0]), restarts=9, progress=True)
    shown = capsys.readouterr().err
    assert all(f"{done}/10 starts" in shown for done in range(11))
    assert all(f"{one.fun:.12g} from {one.count} starts" in repr(result) for one in result.minima)
    assert listed(pickle.loads(pickle.dumps(result))) == listed(result)


def test_a_warning_comes_once():
    with pytest.warns(sp.SymparamWarning, match="do not determine") as heard:
        sp.least_squares(lambda v: [v[0] - 1], sp.Free([2.0, 2]), restarts=4)
    assert len(heard) == 1


@pytest.mark.parametrize("keys", [{}, {"chart": "five-factor"}, {"set": "positive"}])
def test_a_zero_loss_is_one_minimum(keys):
    target = sp.random(2, set="positive", seed=0)
    result = sp.minimize(distance(target), np.eye(4), restarts=5, **keys)
    assert [one.count for one in result.minima] == [6] and result.params is not None
    assert [one.count for one in sp.nearest(target, restarts=5, **keys).minima] == [6]
