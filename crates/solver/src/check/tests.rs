//! The check on points that no method has proposed.

use super::*;
use crate::Settings;
use crate::ending::Function;
use crate::loss::tests::{numbers, task};

type Valued = (f64, Vec<f64>);

/// What is found at a point that a run has descended to.
fn found(loss: impl Fn(&[f64]) -> Valued + 'static, at: &[f64]) -> Checked {
    let context = Context { first_loss: loss(at).0 + 1.0, round: 0 };
    check(&task(loss), numbers(at), None, &Settings::default().plan().unwrap(), context)
}

#[track_caller]
fn assert_refuted(loss: impl Fn(&[f64]) -> Valued + Clone + 'static, at: &[f64]) {
    let lower = found(loss.clone(), at).lower.expect("a lower point");
    assert!(loss(lower.points[0].value().col_as_slice(0)).0 < loss(at).0);
}

/// A valley along x = y, 1e4 times as steep across as along, with its floor at (2, 2).
fn valley(unit: f64) -> impl Fn(&[f64]) -> Valued + Clone {
    move |x| {
        let (across, along) = (1e4 * (x[0] / unit - x[1]), x[1] - 2.0);
        let gradient = vec![2e4 * across / unit, 2.0 * along - 2e4 * across];
        (1.0 + across * across + along * along, gradient)
    }
}

#[test]
fn a_point_in_a_valley_is_refuted_in_any_units_and_its_floor_is_not() {
    for unit in [1e-12, 1.0, 1e9] {
        assert_refuted(valley(unit), &[2.001 * unit, 2.001]);
        assert_eq!(found(valley(unit), &[2.0 * unit, 2.0]).finding, Finding::Minimum);
    }
}

#[test]
fn a_ridge_is_refuted_and_the_kink_at_its_end_is_not() {
    let ridge = |x: &[f64]| {
        let [across, along] = [x[0] - x[1], x[1] - 2.0].map(f64::signum);
        (1.0 + (x[0] - x[1]).abs() + 0.01 * (x[1] - 2.0).abs(), vec![across, 0.01 * along - across])
    };
    assert_refuted(ridge, &[1.5, 1.5]);
    assert_eq!(found(ridge, &[2.0, 2.0]).finding, Finding::Minimum);
}

#[test]
fn a_saddle_and_a_plateau_are_left() {
    let saddle = |x: &[f64]| (1.0 + x[0] * x[1], vec![x[1], x[0]]);
    assert_refuted(saddle, &[0.0, 0.0]);
    let terrace = |x: &[f64]| (1.0 - (x[0] - 1.1).max(0.0), vec![-f64::from(x[0] > 1.1)]);
    assert_refuted(terrace, &[1.0]);
}

#[test]
fn a_wrong_gradient_is_blamed_and_a_rounded_loss_is_not() {
    let shifted = |x: &[f64]| ((x[0] - 1.0).powi(2), vec![2.0 * (x[0] - 2.0)]);
    let finding = found(shifted, &[2.0]).finding;
    assert!(matches!(finding, Finding::WrongDerivative(Function::Loss, _)), "{finding:?}");
    let rounded =
        |x: &[f64]| ((1e5 * (x[0] - 1.0).powi(2)).round() / 1e5, vec![2.0 * (x[0] - 1.0)]);
    assert_refuted(rounded, &[1.1]);
    assert_eq!(found(rounded, &[1.001]).finding, Finding::Minimum);
}

#[test]
fn a_wall_is_named_and_a_random_loss_gets_its_mean() {
    let walled = |x: &[f64]| (if x[0] < 1.0 { f64::NAN } else { x[0] }, vec![1.0]);
    assert_eq!(found(walled, &[1.0]).finding, Finding::Undefined);
    let random = std::cell::RefCell::new(Random::new(0));
    let loud =
        move |x: &[f64]| (3.0 + x[0] * x[0] + random.borrow_mut().normal(), vec![2.0 * x[0]]);
    let checked = found(loud, &[0.1]);
    assert!(checked.finding == Finding::Noisy && (checked.mean.unwrap() - 3.0).abs() < 0.4);
}
