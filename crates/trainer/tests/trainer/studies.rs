//! Restarts, sweeps and robust fits.

use std::ops::ControlFlow;

use faer::{Mat, MatRef};
use symparam::Set;
use symparam_objectives::{Nearest, Robust, RobustLoss};
use symparam_trainer::{Problem, Progress, Reason, Settings, Solver, Start, Variable};

fn number(start: f64) -> Vec<Variable> {
    vec![Variable::free("y", Mat::full(1, 1, start))]
}

/// Two wells, of the depths 0 and 1.
fn wells(x: &[MatRef<'_, f64>]) -> Vec<f64> {
    let y = x[0][(0, 0)];
    vec![(y + 1.0).powi(2).min((y - 1.0).powi(2) + 1.0)]
}

#[test]
fn a_problem_lists_its_minima_and_an_interrupt_keeps_those_that_were_found() {
    let (problem, settings) =
        (Problem::minimize(number(2.0), &wells), Settings::default().with_restarts(19));
    let whole = problem.solve(&settings, &mut ()).unwrap();
    let [first, second] = whole.minima() else { panic!("{}", whole.minima().len()) };
    assert!(first.report().loss() < 1e-15 && (second.report().loss() - 1.0).abs() < 1e-15);
    assert_eq!(first.report().count() + second.report().count(), 20);
    assert_eq!((whole.values(), whole.report().reason()), (first.values(), Reason::Minimum));
    assert_eq!(whole.report().history().len(), whole.report().steps() + 20);

    let half = whole.report().steps() / 2;
    let mut impatient = |progress: &Progress| match progress.step < half {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    };
    let broken = problem.solve(&settings, &mut impatient).unwrap();
    assert_eq!((broken.report().reason(), broken.report().steps()), (Reason::Interrupted, half));
    assert_eq!(broken.minima().len(), 2);
    assert!(problem.solve(&Settings::default(), &mut ()).unwrap().minima().is_empty());
}

#[test]
fn a_start_at_which_a_problem_cannot_be_posed_is_passed_over() {
    let roots = |x: &[MatRef<'_, f64>]| vec![(x[0][(0, 0)].sqrt() - 2.0).powi(2), 1e-3];
    let problem = Problem::minimax(number(-1.0), &roots);
    assert!(problem.solve(&Settings::default(), &mut ()).is_err());
    let answer = problem.solve(&Settings::default().with_restarts(9), &mut ()).unwrap();
    assert!((answer.report().loss() - 1e-3).abs() < 1e-12);
}

#[test]
fn a_solver_lists_the_minimum_of_each_sheet_of_the_singular_set() {
    // The nearest shears keep the 3, or the 2.
    let target = Mat::from_fn(2, 2, |i, j| [[1.0, 3.0], [2.0, 1.0]][i][j]);
    let objective = Nearest::new(target.as_ref()).unwrap();
    let settings = Settings::default().with_set(Set::Singular).with_restarts(11);
    let solution = Solver::new(&objective, &settings, Start::Random).unwrap().run(&mut ());
    assert_eq!(solution.minima().len(), 2);
    for (own, (loss, corner)) in solution.minima().iter().zip([(4.0, 3.0), (9.0, 0.0)]) {
        assert!((own.report().loss() - loss).abs() < 1e-12);
        assert!((own.matrix()[(0, 1)] - corner).abs() < 1e-6);
    }
    assert_eq!(solution.minima().iter().map(|own| own.report().count()).sum::<usize>(), 12);
}

#[test]
fn a_sweep_takes_fewer_gradients_with_the_memory_of_the_last_answer() {
    let chain = |pull: f64| {
        move |x: &[MatRef<'_, f64>]| {
            let link = |i: usize| (i + 1) as f64 * (x[0][(i + 1, 0)] - x[0][(i, 0)] - pull).cosh();
            vec![(0..7).map(link).sum::<f64>() + (x[0][(0, 0)] - 1.0).powi(2)]
        }
    };
    let sweep = |remembers: bool| {
        let (first, settings) = (chain(1.0), Settings::default());
        let start = vec![Variable::free("sites", Mat::ones(8, 1))];
        let mut answer = Problem::minimize(start, &first).solve(&settings, &mut ()).unwrap();
        let mut gradients = 0;
        for step in 1..=8 {
            let loss = chain(1.0 + 0.02 * f64::from(step));
            let problem = Problem::minimize(answer.variables(), &loss);
            let problem = if remembers { problem.with_memory_of(&answer) } else { problem };
            answer = problem.solve(&settings, &mut ()).unwrap();
            assert!((answer.report().loss() - 28.0).abs() < 1e-11);
            gradients += answer.jacobians();
        }
        gradients
    };
    assert!(4 * sweep(true) <= 3 * sweep(false));
}

#[test]
fn a_robust_fit_names_its_outliers_and_its_active_bounds() {
    let misses = |x: &[MatRef<'_, f64>]| {
        let mut all = [-0.5, 0.0, 0.5, 100.0].map(|seen| x[0][(0, 0)] - seen).to_vec();
        all.push(x[0][(1, 0)] - 2.5);
        all
    };
    let numbers = Variable::free("v", Mat::ones(2, 1))
        .with_bounds(Mat::full(2, 1, -2.0), Mat::full(2, 1, 2.0));
    let huber = Robust::new(RobustLoss::Huber, 1.0).unwrap();
    let fit = Problem::least_squares(vec![numbers], &misses).with_loss(huber);
    let answer = fit.solve(&Settings::default(), &mut ()).unwrap();
    // The outlier pulls with the force 1 against three points.
    assert!((answer.values()[0][(0, 0)] - 1.0 / 3.0).abs() < 1e-7);
    assert_eq!((answer.outliers(), answer.degrees_of_freedom()), (vec![3], Some(3)));
    assert!((answer.chi2() - (0.75 + 1.0 / 3.0 + (299.0_f64 / 3.0).powi(2))).abs() < 1e-4);
    assert_eq!(answer.active_bounds()[0].as_ref().unwrap().col_as_slice(0), [0, 1]);
    let misused = Problem::minimize(number(1.0), &wells).with_loss(huber);
    assert!(misused.solve(&Settings::default(), &mut ()).is_err());
}
