//! The distance to a tall target, which is minimized in the target's own span.

use faer::{Mat, MatRef, Scale};
use symparam::{Random, columns};
use symparam_objectives::{Mean, Nearest, Objective};
use symparam_trainer::{Settings, Start, Stop};

use crate::solve;

/// The same loss without its reduction.
struct Whole(Nearest);

impl Objective for Whole {
    fn d(&self) -> usize {
        self.0.d()
    }

    fn pairs(&self) -> usize {
        self.0.pairs()
    }

    fn evaluate(&self, x: MatRef<'_, f64>, gradient: faer::MatMut<'_, f64>) -> f64 {
        self.0.evaluate(x, gradient)
    }
}

fn targets(d: usize, k: usize, random: &mut Random) -> Vec<Mat<f64>> {
    let gaussian = random.gaussian(2 * d, 2 * k) * Scale((d as f64).sqrt().recip());
    let near = columns::sample(d, k, random) + &gaussian * Scale(0.01);
    let of_rank_one = gaussian.subcols(0, 1) * random.gaussian(1, 2 * k);
    let without_momenta =
        Mat::from_fn(2 * d, 2 * k, |i, j| if i < d { gaussian[(i, j)] } else { 0.0 });
    vec![
        &gaussian * Scale(10.0),
        gaussian,
        near,
        of_rank_one,
        without_momenta,
        Mat::zeros(2 * d, 2 * k),
    ]
}

#[test]
fn every_start_reaches_the_least_loss_of_the_whole_problem() {
    for (seed, (d, k)) in (0..).zip([(3, 1), (7, 3), (40, 2)]) {
        let mut random = Random::new(seed);
        for target in targets(d, k, &mut random) {
            let objective = Nearest::new(target.as_ref()).unwrap();
            let least = solve(&Whole(objective.clone()), &Settings::default(), Start::Random)
                .report()
                .loss();
            let own = Start::Matrix(columns::sample(d, k, &mut random));
            for start in [Start::Auto, Start::Identity, own] {
                let found = solve(&objective, &Settings::default(), start);
                let loss = (found.columns() - &target).squared_norm_l2();
                assert_eq!(found.report().stop(), Stop::Converged);
                assert!((loss / least - 1.0).abs() < 1e-9, "d = {d}: {loss} for {least}");
                assert!((loss / found.report().loss() - 1.0).abs() < 1e-11);
                assert!(columns::defect(found.columns()) < 1e-13);
            }
        }
    }
}

#[test]
fn a_mean_keeps_its_spread() {
    let samples = targets(9, 2, &mut Random::new(0));
    let found = solve(&Mean::new(&samples).unwrap(), &Settings::default(), Start::Auto);
    let sum: f64 = samples.iter().map(|a| (found.columns() - a).squared_norm_l2()).sum();
    assert!((sum / samples.len() as f64 / found.report().loss() - 1.0).abs() < 1e-12);
}

#[test]
fn small_coordinates_keep_their_digits() {
    let (d, k, mut random) = (12, 2, Random::new(0));
    let in_units = |a: &Mat<f64>, unit: f64| {
        Mat::from_fn(2 * d, 2 * k, |i, j| a[(i, j)] * if i < d { unit } else { unit.recip() })
    };
    let x = columns::sample(d, k, &mut random);
    let noisy = &x + random.gaussian(2 * d, 2 * k) * Scale(1e-3);
    for (target, start) in
        [(in_units(&noisy, 1e5), Start::Auto), (noisy.clone(), Start::Matrix(in_units(&x, 1e5)))]
    {
        let found = solve(&Nearest::new(target.as_ref()).unwrap(), &Settings::default(), start);
        assert!(symparam::linalg::form_error(found.columns()).norm_max() < 1e-9);
        assert!((found.columns() - &target).norm_l2() < 1e-2 * target.norm_l2());
    }
}
