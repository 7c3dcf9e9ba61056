"""The verdicts on random problems, with SciPy as the judge. `random_problems` has the rules."""

import numpy as np
import pytest
import random_problems
import restated_problems
import studied_problems
from random_problems import Problem, allowed_gain, gain_at, lowest_nearby

SEEDS = range(160)


@pytest.fixture(scope="module", params=[random_problems, restated_problems])
def runs(request):
    return [request.param.run(seed) for seed in SEEDS]


def listed(runs):
    return "".join(f"\n{run}" for run in runs)


def test_no_success_is_false(runs):
    false = [run for run in runs if run.is_false]
    assert not false, f"false successes:{listed(false)}"


def test_no_success_is_outside_the_constraints_or_the_bounds(runs):
    outside = [run for run in runs if run.result.success and not run.is_inside]
    assert not outside, f"successes outside:{listed(outside)}"


def test_no_right_derivative_is_blamed(runs):
    blamed = [run for run in runs if run.result.reason == "wrong_gradient"]
    assert not blamed, f"right derivatives that are blamed:{listed(blamed)}"


def test_a_success_is_a_minimum_by_its_reason(runs):
    odd = [run for run in runs if run.result.success != (run.result.reason == "minimum")]
    assert not odd, f"`success` and `reason` differ:{listed(odd)}"


def test_no_message_about_free_numbers_names_a_matrix(runs):
    odd = [run for run in runs if not run.problem.set and "matrix" in run.result.message]
    assert not odd, f"there is no matrix in:{listed(odd)}"


def test_the_default_method_with_exact_derivatives_nearly_always_succeeds(runs):
    plain = [run for run in runs if run.problem.is_plain]
    failed = [run for run in plain if not run.result.success]
    assert len(plain) >= 40
    assert len(failed) <= 0.05 * len(plain), f"of {len(plain)} runs these fail:{listed(failed)}"


def test_the_judge_tells_a_known_minimum_from_a_point_beside_it():
    """Where no bound is in the way, zero residuals have their minimum at a known point."""
    problems = [one for one in map(Problem, SEEDS) if one.kind == "zero residuals"]
    problems = [one for one in problems if not one.has_bounds and not one.rounding]
    assert len(problems) >= 5
    for problem in problems:
        best = problem.centre
        beside = problem.moved(best, np.full(problem.dimension, 1e-3))
        assert gain_at(problem, best) <= allowed_gain(problem, best), problem
        assert gain_at(problem, beside) > allowed_gain(problem, beside), problem
        assert abs(lowest_nearby(problem, beside) - best).max() < 1e-5, problem


def test_a_convex_loss_of_a_covariance_matrix_ends_at_its_least_value():
    runs = {seed: restated_problems.run_covariance(seed) for seed in SEEDS}
    false = {seed: gap for seed, (found, gap) in runs.items() if found.success and abs(gap) > 1e-8}
    assert not false and sum(found.success for found, _ in runs.values()) >= 0.95 * len(runs)


def test_no_minimum_of_a_study_is_false_or_listed_twice():
    """Adam, and kinked or rounded losses, are left out for their time."""
    problems = [one for one in map(studied_problems.Problem, SEEDS) if one.method != "adam"]
    quick = [one for one in problems if one.kind != "kinked" and not one.rounding]
    studies = [studied_problems.study(one.seed) for one in quick]
    false = [run for study in studies for run in study.runs if run.is_false]
    assert not false, f"false successes:{listed(false)}"
    split = [study.best for study in studies if study.is_split]
    assert not split, f"one minimum as two:{listed(split)}"
    plain = [study for study in studies if study.best.problem.is_plain]
    assert len(plain) >= 30 and all(study.resumed.result.success for study in plain)
