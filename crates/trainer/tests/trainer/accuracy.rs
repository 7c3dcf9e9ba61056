//! Known optima, over several seeds.

use faer::{Mat, MatRef, Scale};
use symparam::{Random, Set, defect};
use symparam_objectives::{Closure, Mean, Nearest, Objective, Psd, Regression, Trace, problems};
use symparam_trainer::{Chart, Settings, Solution, Start, Stop};

use crate::{error, fit, map, solve};

fn seeds() -> impl Iterator<Item = (Settings, Random)> {
    (0..8).map(|seed| (Settings::lbfgs().with_seed(seed), Random::new(seed)))
}

#[track_caller]
fn assert_reaches(found: &Solution, target: &Mat<f64>, limit: f64) {
    let (error, report) = (error(found, target), found.report());
    assert!(
        error <= limit && report.stop() == Stop::Converged,
        "{error:e}, {} after {}",
        report.stop(),
        report.steps()
    );
    assert!(defect(found.matrix()).unwrap() <= 1e-12);
}

#[test]
fn generic_targets_are_reached_and_become_parameters() {
    for ((settings, mut random), d) in
        seeds().flat_map(|case| [1, 2, 10, 50].map(|d| (case.clone(), d)))
    {
        let target = random.symplectic(d, 1.0);
        let found = fit(&target, &settings);
        assert_reaches(&found, &target, 1e-10);
        assert!((found.params().unwrap().matrix() - &target).norm_l2() <= 1e-10 * target.norm_l2());
    }
}

#[test]
fn badly_scaled_and_far_targets_take_at_most_500_steps() {
    for (settings, mut random) in seeds() {
        let mut shear = Mat::<f64>::identity(6, 6);
        shear[(2, 5)] = 4000.0;
        let targets = [
            random.symplectic(2, 3.0),
            random.symplectic(10, 3.0),
            random.symplectic(5, 6.0),
            map("sps"),
            &shear * map("sps"),
            map("esrf") * &shear,
            random.symplectic(3, 1.0) * &shear,
            random.orthogonal_symplectic(3) * &shear * random.orthogonal_symplectic(3),
            shear,
            -Mat::<f64>::identity(2, 2),
            -Mat::<f64>::identity(12, 12),
            problems::squeezer(&[-2.0, 3.0]),
        ];
        for target in targets {
            assert_reaches(&fit(&target, &settings.clone().with_steps(500)), &target, 1e-9);
        }
    }
}

#[test]
fn damped_maps_reach_the_published_least_values() {
    for (name, least) in [("esrf_radiation", 1.440051e-6), ("hmba_radiation", 2.750999e-10)] {
        let objective = Nearest::new(map(name).as_ref()).unwrap();
        for ((settings, _), start) in
            seeds().zip([Start::Auto, Start::Identity, Start::Random].into_iter().cycle())
        {
            let found = solve(&objective, &settings, start);
            assert!(
                (found.report().loss() / least - 1.0).abs() < 5e-7
                    && found.report().stop() == Stop::Converged
            );
            assert!(found.report().loss() <= found.report().history()[0].loss);
        }
    }
}

#[test]
fn a_least_loss_of_1e_15_is_found_to_five_digits() {
    for (settings, mut random) in seeds() {
        // J·H·Ω with Ω skew is normal to the group at H.
        let (h, g) = (random.symplectic(3, 1.0), random.gaussian(6, 6));
        let normal = symparam::j(3) * &h * (&g - g.transpose());
        let objective =
            Nearest::new((h + &normal * Scale(1e-15_f64.sqrt() / normal.norm_l2())).as_ref())
                .unwrap();
        for start in [Start::Auto, Start::Identity] {
            assert!(
                (solve(&objective, &settings, start).report().loss() / 1e-15 - 1.0).abs() < 1e-5
            );
        }
    }
}

#[test]
fn d_50_takes_fewer_evaluations_than_spopt() {
    let spectrum: Vec<f64> = (1..=50).map(f64::from).collect();
    for (settings, mut random) in seeds().chain([(Settings::lbfgs().with_seed(9), Random::new(9))])
    {
        let nearest = Nearest::new(problems::gaussian_target(50, &mut random).as_ref()).unwrap();
        let trace =
            Trace::new(problems::known_spectrum(&spectrum, &mut random).as_ref(), 50).unwrap();
        for (objective, count) in [(&nearest as &dyn Objective, 118), (&trace, 69)] {
            let found = solve(objective, &settings, Start::Identity);
            assert!(found.report().gradient_norm() <= 1e-6 && found.report().evaluations() < count);
        }
    }
}

#[test]
fn symplectic_eigenvalues_are_found() {
    let distinct: Vec<f64> = (1..=12).map(f64::from).collect();
    let half_equal: Vec<f64> = distinct.iter().map(|value| value.max(6.0)).collect();
    for (settings, mut random) in seeds() {
        let mut cases =
            vec![(problems::wire_saw(10, 0.01), vec![3.14127862, 6.28255842, 9.42383937])];
        for (values, k) in
            [(&distinct, 12), (&distinct, 5), (&half_equal, 12), (&half_equal, 5), (&half_equal, 8)]
        {
            cases.push((problems::known_spectrum(values, &mut random), values[..k].to_vec()));
        }
        // The identity is a saddle here: its first column pair is that of the largest eigenvalue.
        cases.push((Mat::from_fn(6, 6, |i, j| f64::from(i == j) * (3 - i % 3) as f64), vec![1.0]));
        for (m, wanted) in cases {
            let objective = Trace::new(m.as_ref(), wanted.len()).unwrap();
            let found = solve(&objective, &settings, Start::Auto);
            let values = objective.symplectic_eigenvalues(found.matrix()).unwrap();
            assert!(values.iter().zip(&wanted).all(|(a, b)| (a - b).abs() <= 1e-8), "{values:?}");
            assert!((found.report().loss() - 2.0 * wanted.iter().sum::<f64>()).abs() <= 1e-7);
            assert_eq!(found.report().stop(), Stop::Converged);
        }
    }
}

#[test]
fn the_other_objectives_reach_constructed_optima() {
    for ((settings, mut random), start) in
        seeds().zip([Start::Auto, Start::Identity].into_iter().cycle())
    {
        let run = |objective: &dyn Objective| solve(objective, &settings, start.clone());
        let (h, noise) = (random.symplectic(4, 1.0), random.gaussian(8, 8));
        let found = run(&Mean::new(&[&h + &noise, &h - &noise]).unwrap());
        assert_reaches(&found, &h, 1e-8);
        assert!((found.report().loss() / noise.squared_norm_l2() - 1.0).abs() < 1e-12);

        let m = problems::known_spectrum(&[1.0, 2.0, 3.0, 4.0], &mut random);
        let found = run(&Trace::brockett(m.as_ref(), &[3.0, 2.0, 1.0]).unwrap());
        assert!((found.report().loss() - 2.0 * (3.0 + 4.0 + 3.0)).abs() < 1e-10);
        let normal_form = found.matrix().transpose() * &m * found.matrix();
        assert!((0..3).all(|i| (normal_form[(i, i)] - (i + 1) as f64).abs() < 1e-6));

        let snapshots = Mat::from_fn(8, 4, |i, j| h[(i, [0, 1, 4, 5][j])]) * random.gaussian(4, 20);
        let found = run(&Psd::new(snapshots.as_ref(), 2).unwrap());
        assert!(found.report().loss() <= 1e-20 * snapshots.squared_norm_l2());

        let x = random.gaussian(8, 30) * Scale(1e-3);
        assert_reaches(&run(&Regression::new(x.as_ref(), (&h * &x).as_ref()).unwrap()), &h, 1e-10);
    }
}

#[test]
fn a_closure_converges_alike_at_any_scale() {
    for (settings, mut random) in seeds() {
        let target = random.symplectic(4, 2.0);
        let constant = Closure::constant(target.as_ref());
        let steps = [1e-30, 1.0, 1e30].map(|scale| {
            let objective = Closure::new(4, |h| (h - constant.clone()).square().sum() * scale);
            let found = solve(&objective, &settings, Start::Auto);
            assert_reaches(&found, &target, 1e-12);
            found.report().steps()
        });
        assert!(steps.iter().all(|count| count.abs_diff(steps[1]) <= 2), "{steps:?}");
    }
}

#[test]
fn every_chart_and_optimizer_fits_the_gates() {
    let gates =
        [problems::squeezer(&[2.0, 3.0]), problems::beam_splitter(0.7), problems::sum_gate()];
    for (seed, target) in (0..8).flat_map(|seed| gates.iter().map(move |gate| (seed, gate))) {
        for settings in [Settings::lbfgs(), Settings::adam(), Settings::sgd()] {
            for chart in [Chart::Anchored, Chart::FiveFactor] {
                assert_reaches(
                    &fit(target, &settings.clone().with_chart(chart).with_seed(seed)),
                    target,
                    1e-8,
                );
            }
        }
    }
}

/// The share of the gradient of ‖H − A‖² that lies along the singular set. For steps H·J·S, the normals
/// of that set are the v·vᵀ with H·v = v. At a tip, where two sheets meet, there is a plane of such v.
fn share_along_sheet(h: MatRef<'_, f64>, target: &Mat<f64>) -> f64 {
    let n = h.nrows();
    let half = (h * symparam::j(n / 2)).transpose() * (h - target);
    let (gradient, svd) =
        (&half + half.transpose(), (h - Mat::<f64>::identity(n, n)).svd().unwrap());
    let count = svd.S().column_vector().iter().filter(|&&value| value < 1e-6).count();
    let fixed = svd.V().subcols(n - count, count);
    let normal = fixed * fixed.transpose();
    (&gradient - &normal * &gradient * &normal).norm_l2() / gradient.norm_l2()
}

#[test]
fn a_subset_is_searched_and_never_left() {
    let mut on_other_sheets = 0;
    for (seed, set) in (0..120).zip([Set::Positive, Set::Singular].into_iter().cycle()) {
        let (mut random, d) = (Random::new(seed), 1 + seed as usize % 3);
        let (settings, member) =
            (Settings::lbfgs().with_seed(seed).with_set(set), set.sample(d, &mut random));
        let found = fit(&member, &settings);
        // The identity is the tip of the singular set, and may look down on another of its sheets.
        if set == Set::Singular && error(&found, &member) > 1e-8 {
            assert!(found.report().stop() == Stop::Converged, "seed {seed}");
            assert!(share_along_sheet(found.matrix(), &member) < 1e-6, "seed {seed}");
            on_other_sheets += 1;
        } else {
            assert_reaches(&found, &member, 1e-8);
        }
        let noise = random.gaussian(2 * d, 2 * d) * Scale(1e-2);
        let found =
            solve(&Nearest::new((&member + &noise).as_ref()).unwrap(), &settings, Start::Auto);
        set.check(found.matrix()).unwrap();
        assert!(
            found.report().loss() < noise.squared_norm_l2()
                && found.report().stop() == Stop::Converged,
            "{set}, seed {seed}: {} at {:e}",
            found.report().stop(),
            found.report().loss()
        );
    }
    assert!(on_other_sheets <= 3, "{on_other_sheets} of 60");
}
