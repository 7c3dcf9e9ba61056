//! Several variables, least squares and constraints from Rust, differentiated by burn.

use faer::{Mat, MatRef, Scale, mat};
use symparam::{Random, Set, columns};
use symparam_objectives::{Closure, Metric, Nearest, TensorFunction, problems};
use symparam_trainer::{Problem, Settings, Start, Stop, Variable};

use crate::solve;

#[test]
fn each_kind_of_variable_reaches_its_own_target_under_any_optimizer() {
    for (seed, settings) in (0..4).zip([Settings::default(), Settings::adam()].into_iter().cycle())
    {
        let mut random = Random::new(seed);
        let targets =
            [columns::sample(3, 1, &mut random), random.orthogonal_symplectic(2), mat![[0.5, 3.0]]];
        let constants = targets.each_ref().map(|target| Closure::constant(target.as_ref()));
        let loss = TensorFunction::new(|x| {
            let squares = x
                .iter()
                .zip(&constants)
                .map(|(x, target)| (x.clone() - target.clone()).square().sum());
            squares.reduce(|a, b| a + b).unwrap()
        });
        let variables = vec![
            Variable::symplectic("columns", columns::identity(3, 1)),
            Variable::passive("mixer", Mat::identity(4, 4)),
            Variable::free("shift", Mat::zeros(1, 2))
                .with_bounds(mat![[-1.0, -1.0]], mat![[1.0, 1.0]]),
        ];
        let problem = Problem::minimize(variables, &loss);
        assert!(problem.check_gradient().unwrap() < 1e-7);
        let answer = problem.solve(&settings.with_seed(seed).with_steps(1500), &mut ()).unwrap();
        assert!(
            answer.report().stop() == Stop::Converged
                && (answer.report().loss() - 4.0).abs() < 1e-10
        );
        assert!((answer.params("mixer").unwrap().matrix() - &targets[1]).norm_l2() < 1e-5);
        assert!(answer.params("shift").is_err() && answer.params("columns").is_err());
    }
}

#[test]
fn a_fit_with_error_bars_agrees_with_the_built_in_one() {
    for (seed, samples) in (0..6).zip([1, 5].into_iter().cycle()) {
        let mut random = Random::new(seed);
        let measured = random.symplectic(2, 1.0) + random.gaussian(4, 4) * Scale(0.01);
        let target = Closure::constant(measured.as_ref());
        // Five copies are too many values for reverse mode.
        let residuals = TensorFunction::new(|x| {
            ((x[0].clone() - target.clone()) * 100.0).repeat_dim(0, samples).reshape([-1])
        });
        let problem = Problem::least_squares(
            vec![Variable::symplectic("map", Mat::identity(4, 4))],
            &residuals,
        );
        let answer = problem.solve(&Settings::default(), &mut ()).unwrap();
        let nearest =
            solve(&Nearest::new(measured.as_ref()).unwrap(), &Settings::default(), Start::Auto);
        assert!(answer.report().stop() == Stop::Converged && answer.jacobians() <= 20);
        assert!((answer.values()[0] - nearest.matrix()).norm_l2() < 1e-7);
        // The errors are those of the data, projected onto the set's ten directions.
        let variance = answer.uncertainty().unwrap().deviations()[0].squared_norm_l2();
        assert!((variance * samples as f64 / 1e-3 - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_metric_makes_a_stiff_closure_of_a_few_columns_quick() {
    // A chain with fixed ends, without the springs across it.
    let mut entries = problems::lattice(1, 300, 0.0);
    entries.extend((0..300).map(|site| (site, site, -2.0)));
    let least = 4.0 * (std::f64::consts::FRAC_PI_2 / 301.0).sin();
    let mut m = Mat::zeros(600, 600);
    entries.iter().for_each(|&(i, j, value)| m[(i, j)] += value);
    let constant = Closure::constant(m.as_ref());
    let energy =
        TensorFunction::new(|x| (constant.clone().matmul(x[0].clone()) * x[0].clone()).sum());
    for metric in [Metric::of_sparse(600, &entries), Metric::of_matrix(m.as_ref())] {
        let modes =
            Variable::symplectic("modes", columns::identity(300, 1)).with_metric(metric.unwrap());
        let answer =
            Problem::minimize(vec![modes], &energy).solve(&Settings::default(), &mut ()).unwrap();
        let (count, error) = (answer.report().evaluations(), answer.report().loss() / least - 1.0);
        assert!(count <= 60 && error.abs() < 1e-10, "{error:e} after {count}");
    }
}

#[test]
fn the_passive_set_has_the_trace_of_the_number_conserving_part() {
    let m = problems::known_spectrum(&[1.0, 2.0, 3.0], &mut Random::new(0));
    let values =
        symparam::linalg::symmetric_eigen(symparam::linalg::complexify(m.as_ref()).as_ref())
            .unwrap()
            .0;
    let objective = symparam_objectives::Trace::new(m.as_ref(), 2).unwrap();
    for start in [Start::Auto, Start::Identity, Start::Random] {
        let found = solve(&objective, &Settings::default().with_set(Set::Passive), start);
        assert!((found.report().loss() - values[0] - values[1]).abs() < 1e-12);
        Set::Passive.check(found.matrix()).unwrap();
    }
}

#[test]
fn a_function_that_misbehaves_is_an_error_with_its_name() {
    let state = || vec![Variable::symplectic("state", Mat::identity(2, 2))];
    let (one, two) =
        (|x: &[MatRef<'_, f64>]| vec![x[0][(0, 1)].powi(2)], |_: &[MatRef<'_, f64>]| vec![0.0; 2]);
    let refusal = |problem: Problem<'_>| {
        problem.solve(&Settings::default(), &mut ()).unwrap_err().to_string()
    };
    assert!(refusal(Problem::minimize(state(), &two)).contains("the loss: found 2 values"));
    assert!(
        refusal(Problem::minimize(state(), &one).with_limits("energy", &two, &[1.0], &[0.0]))
            .starts_with("energy")
    );
    assert!(refusal(Problem::minimize(Vec::new(), &one)).contains("no variable"));
}
