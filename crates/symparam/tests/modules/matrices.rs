//! One test takes every set's module through the same verbs.

use symparam::burn::prelude::*;
use symparam::burn::tensor::{DType, FloatDType};
use symparam::faer::{Mat, Scale};
use symparam::nn::*;
use symparam::{Error, Random, defect, inverse};

use crate::support::{assert_all_close, checked_slope, error, paths, tensor, train, values};

macro_rules! shared_tests {
    ($name:ident, $config:ident, $module:ident, $count:expr) => {
        mod $name {
            use super::*;

            #[test]
            fn a_sample_is_assigned_and_read_back() {
                for ((device, fused), d) in
                    paths().iter().flat_map(|path| [1, 2, 3, 5, 6, 11].map(|d| (path, d)))
                {
                    let (config, mut random) =
                        ($config::new(d).with_fused(*fused), Random::new(d as u64));
                    let identity = Mat::identity(2 * d, 2 * d);
                    assert_eq!(to_matrix(config.init(device).valid().forward()), identity);
                    for h in [$module::SET.sample(d, &mut random), identity.clone()] {
                        $module::SET.check(h.as_ref()).unwrap();
                        let module = config.init_from(h.as_ref(), device).unwrap().valid();
                        assert_eq!(module.num_params(), $count(d));
                        assert!(error(module.forward(), &h) < 1e-11);
                        assert!(error(module.inverse(), &inverse(h.as_ref()).unwrap()) < 1e-11);
                        let x = random.gaussian(7, 2 * d);
                        assert!(
                            error(module.apply(tensor(&x, device)), &(&x * h.transpose())) < 1e-11
                        );
                    }
                    let outside = identity * Scale(2.0);
                    assert!(matches!(
                        config.init_from(outside.as_ref(), device),
                        Err(Error::NotSymplectic { .. })
                    ));
                    assert!(config.init_from(symparam::j(d + 1).as_ref(), device).is_err());
                }
            }

            #[test]
            fn every_path_has_the_gradient_of_finite_differences() {
                for d in [1, 2, 3, 4, 5, 6, 9, 17] {
                    let mut random = Random::new(0);
                    let (weight, x) =
                        (random.gaussian(2 * d, 2 * d), random.gaussian(2 * d, 2 * d));
                    let slopes = paths().into_iter().map(|(device, fused)| {
                        let config = $config::new(d).with_fused(fused).with_dtype(FloatDType::F64);
                        checked_slope(&config.with_init(Init::Random).init(&device), |module| {
                            let on = &module.devices()[0];
                            let sum = module.forward()
                                + module.inverse() * 0.5
                                + module.apply(tensor(&x, on));
                            (sum * tensor(&weight, on)).square().sum()
                        })
                    });
                    assert_all_close(&slopes.collect::<Vec<_>>());
                }
            }

            #[test]
            fn training_lowers_the_loss_and_stays_in_the_set() {
                for (device, fused) in paths() {
                    let target = $module::SET.sample(2, &mut Random::new(1));
                    let module =
                        $config::new(2).with_fused(fused).with_dtype(FloatDType::F64).init(&device);
                    let before = error(module.valid().forward(), &target);
                    let module = train(module, 400, 0.03, |m| {
                        (m.forward() - tensor(&target, &device)).square().sum()
                    });
                    assert!(error(module.valid().forward(), &target) < 0.1 * before);
                    $module::SET.check(to_matrix(module.valid().forward()).as_ref()).unwrap();
                }
            }
        }
    };
}

shared_tests!(general, SymplecticConfig, Symplectic, |d: usize| 2 * d * d + 3 * d);
shared_tests!(positive, PositiveSymplecticConfig, PositiveSymplectic, |d: usize| 3 * d * (d + 1)
    / 2);
shared_tests!(singular, SingularSymplecticConfig, SingularSymplectic, |d: usize| 5 * d * d + 3 * d);

#[test]
fn the_named_blocks_multiply_to_the_matrix() {
    for (device, fused) in paths() {
        let config = SymplecticConfig::new(6).with_fused(fused).with_init(Init::Random);
        for (dtype, limit) in [(FloatDType::F64, 1e-14), (FloatDType::F32, 1e-5)] {
            let module = config.clone().with_dtype(dtype).init(&device).valid();
            let v = values(module.v());
            let blocks = module.blocks().map(to_matrix).into_iter();
            let mut dense = Mat::identity(12, 12);
            for (k, block) in
                blocks.chain([Mat::from_fn(6, 6, |i, j| f64::from(i == j) * v[i])]).enumerate()
            {
                let mut factor = Mat::<f64>::identity(12, 12);
                factor.submatrix_mut(6 * (k % 2), 6 - 6 * (k % 2), 6, 6).copy_from(block);
                dense = factor * dense;
            }
            assert_eq!(module.forward().dtype(), DType::from(dtype));
            assert!(error(module.forward(), &dense) < limit);
            assert!(defect(to_matrix(module.forward()).as_ref()).unwrap() < limit);
        }
    }
}

#[test]
fn the_identity_start_is_no_saddle_for_a_squeezer_or_a_rotation() {
    let device = Device::flex().autodiff();
    let squeezer = Mat::from_fn(4, 4, |i, j| f64::from(i == j) * [2.0, 3.0, 0.5, 1.0 / 3.0][i]);
    let rotation = Mat::from_fn(4, 4, |i, j| {
        if i / 2 == j / 2 { [[0.6, -0.8], [0.8, 0.6]][i % 2][j % 2] } else { 0.0 }
    });
    for (seed, target) in (0..8).flat_map(|seed| [(seed, &squeezer), (seed, &rotation)]) {
        let module =
            SymplecticConfig::new(2).with_seed(seed).with_dtype(FloatDType::F64).init(&device);
        let gradients = (module.forward() - tensor(target, &device)).square().sum().backward();
        assert!(
            module.weights().grad(&gradients).unwrap().square().sum().into_scalar::<f64>() > 1.0
        );
    }
}

#[test]
fn the_singular_module_gives_its_fixed_vector_and_refuses_others() {
    for ((device, fused), d) in paths().iter().flat_map(|path| [1, 2, 6].map(|d| (path, d))) {
        let config =
            SingularSymplecticConfig::new(d).with_fused(*fused).with_dtype(FloatDType::F64);
        let module = config.clone().with_init(Init::Random).init(device).valid();
        let w = to_matrix(module.fixed_vector().unsqueeze());
        assert!(w.norm_l2() > 0.1 && error(module.apply(tensor(&w, device)), &w) < 1e-13);
        let refusal = config.init_from(symparam::j(d).as_ref(), device);
        assert!(matches!(refusal, Err(Error::NotSingular { .. })));
    }
}
