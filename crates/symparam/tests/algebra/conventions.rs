//! Conventions, and their diagnosis.

use proptest::prelude::*;
use symparam::faer::{Mat, Scale, c64, mat};
use symparam::field::{Prime, Real};
use symparam::{Convention, Diagnosis, Factorizer, Order, Params, Random, Role};

use crate::dense::{error, seeded};
use crate::units::{rescaled, rings, units};

fn diagnose(a: &Mat<f64>) -> Option<Diagnosis> {
    Diagnosis::find(a.as_ref(), &Convention::default(), 1e-8)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn planes_and_a_scale_are_found_in_any_units(d in 2usize..6, seed: u64, scaled: bool) {
        let mut random = Random::new(seed);
        for (h, order) in [(random.symplectic(d, 2.0), Order::Xxpp), (random.symplectic(d, 1.0), Order::Xpxp)] {
            let weight = |i| if i == 0 { 1.0 } else { random.normal().signum() * 10_f64.powf(20.0 * random.uniform() - 10.0) };
            let planes: Vec<f64> = (0..d).map(weight).collect();
            let scale: f64 = if scaled { 0.1 + 0.8 * random.uniform() } else { 1.0 };
            let h = rescaled(&h, &units(d, &mut random), 1) * Scale(scale.sqrt());
            let a = Convention::from(order).with_planes(&planes).unwrap().export(Role::Map, h.as_ref()).unwrap();
            let found = diagnose(&a).unwrap();
            prop_assert_eq!(found.convention().order(), order);
            prop_assert!((found.scale() / scale - 1.0).abs() < 1e-9);
            prop_assert!(found.planes().iter().zip(&planes).all(|(a, b)| (a / b - 1.0).abs() < 1e-8), "{found}");
        }
    }

    #[test]
    fn a_flipped_ring_gets_exact_signs_with_or_without_rf_and_damping(seed: u64) {
        let flipped = Convention::from(Order::Xpxp).with_planes(&[1.0, 1.0, -1.0]).unwrap();
        for h in rings().into_iter().filter(|h| h.nrows() == 6) {
            let h = rescaled(&h, &units(3, &mut Random::new(seed)), 1);
            let found = diagnose(&flipped.export(Role::Map, h.as_ref()).unwrap()).unwrap();
            prop_assert_eq!((found.convention(), found.scale()), (&flipped, 1.0), "{}", found);
            prop_assert!(found.to_string().ends_with("--order xpxp --planes 1,1,-1"));
        }
    }

    #[test]
    fn noise_and_damping_get_no_diagnosis(d in 2usize..6, seed: u64) {
        let mut random = Random::new(seed);
        let noise = random.gaussian(2 * d, 2 * d);
        let noisy = random.symplectic(d, 1.0) + &noise * Scale(1e-4);
        for a in [&noise, &noisy, &rings()[3], &rings()[4]] {
            prop_assert_eq!(diagnose(a), None);
        }
    }

    #[test]
    fn the_ladder_basis_is_the_dense_change_of_basis(d in 1usize..5, seed: u64) {
        let (h, root) = (Random::new(seed).symplectic(d, 1.0), 0.5_f64.sqrt());
        let t = Mat::from_fn(2 * d, 2 * d, |i, j| match (i % d == j % d, j < d) {
            (false, _) => c64::ZERO,
            (true, true) => root.into(),
            (true, false) => c64::new(0.0, if i < d { root } else { -root }),
        });
        let images = &t * Mat::from_fn(2 * d, 2 * d, |i, j| c64::from(h[(i, j)]));
        for (role, dense) in [(Role::Map, &images * t.adjoint()), (Role::Vectors, images.clone())] {
            prop_assert!(error(&Convention::ladder().export_complex(role, h.as_ref()).unwrap(), &dense) < 1e-14);
            prop_assert!(error(&Convention::ladder().import(role, dense.as_ref()).unwrap(), &h) < 1e-14);
        }
        prop_assert!(Convention::ladder().import(Role::Map, images.as_ref()).is_err());
    }
}

#[test]
fn each_role_takes_the_weights_in_its_own_way() {
    let (convention, a) =
        (Convention::default().with_planes(&[-2.0]).unwrap(), mat![[1.0, 2.0], [3.0, 4.0]]);
    let import = |role| convention.import(role, a.as_ref()).unwrap();
    assert_eq!(import(Role::Map), mat![[1.0, -1.0], [-6.0, 4.0]]);
    assert_eq!(import(Role::Covariance), mat![[1.0, -4.0], [-6.0, 16.0]]);
    assert_eq!(import(Role::Vectors), mat![[1.0, 2.0], [-6.0, -8.0]]);
    let field = Prime::new(5).unwrap();
    let modular = convention.import_modular(field, mat![[1, 2], [3, 4]].as_ref());
    assert_eq!(modular.unwrap(), mat![[1, 4], [4, 4]]);
    assert!(convention.import(Role::Map, Mat::<f64>::zeros(4, 4).as_ref()).is_err());
    assert!(Convention::default().with_planes(&[0.0]).is_err());
}

#[test]
fn a_pure_state_and_a_clifford_circuit_are_named() {
    let root = Random::new(0).symplectic(2, 1.0);
    let found = diagnose(&(root.transpose() * &root * Scale(0.5))).unwrap();
    assert_eq!((found.scale(), found.planes()), (0.25, &[1.0, 1.0][..]));
    assert!(found.to_string().contains("ħ = 1; multiply it by 2,"), "{found}");
    let cnot = mat![[1., 0., 0., 0.], [1., 1., 0., 0.], [0., 0., 1., 1.], [0., 0., 0., 1.]];
    assert!(!Factorizer::new(Real).check(cnot.as_ref()).unwrap().symplectic);
    assert!(diagnose(&cnot).unwrap().to_string().contains("--field 2"));
}

#[test]
fn params_json_of_format_2_opens() {
    let text = include_str!("../fixtures/params-2.json");
    let params = Params::from_json(text).unwrap();
    assert_eq!(params.convention(), &Convention::ladder().with_planes(&[-2.0]).unwrap());
    assert_eq!(
        (params.matrix(), params.to_json().as_str()),
        (mat![[22.0, 31.5], [30.0, 43.0]], text)
    );
    assert!(params.with_order(Order::Xpxp).to_json().starts_with("{\"format\":1,"));
}
