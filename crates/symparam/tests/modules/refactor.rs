//! New weights for the same map.

use burn::optim::{AdamConfig, GradientsParams};
use burn::prelude::*;
use burn::tensor::{DType, FloatDType};
use symparam::nn::{Init, SymplecticConfig, SymplecticLinearConfig, to_matrix, to_tensor};
use symparam::{Order, Random};

#[test]
fn a_layer_of_any_form_keeps_its_map_and_its_type() {
    let device = Device::flex().autodiff();
    let x = to_tensor(Random::new(0).gaussian(5, 6).as_ref(), &device);
    for shears in [None, Some(2), Some(4), Some(5), Some(6)] {
        for (dtype, limit) in [(FloatDType::F64, 1e-12), (FloatDType::F32, 1e-5)] {
            let config = SymplecticLinearConfig::new(3).with_bias(true).with_order(Order::Xpxp);
            let config = shears.map_or(config.clone(), |count| config.with_shears(count));
            let layer = config.with_init(Init::Random).with_dtype(dtype).init(&device);
            // A step gives it a bias.
            let gradients = layer.forward(x.clone()).square().sum().backward();
            let gradients = GradientsParams::from_grads(gradients, &layer);
            let layer = AdamConfig::new().init().step(0.1, layer, gradients);

            let new = layer.refactored().unwrap();
            let [then, now] = [&layer, &new].map(|layer| to_matrix(layer.forward(x.clone())));
            assert!((&now - &then).norm_l2() < limit * then.norm_l2(), "{shears:?}");
            assert_eq!(now == then, shears == Some(2));
            assert_eq!(new.matrix().dtype(), DType::from(dtype));
            assert!(
                new.matrix().is_tracked()
                    && !new.valid().refactored().unwrap().matrix().is_tracked()
            );
        }
    }
}

#[test]
fn a_loop_of_ones_own_converges_with_them() {
    let (device, d) = (Device::flex().autodiff(), 5);
    for seed in 0..3 {
        let target = Random::new(seed).symplectic(d, 1.0);
        let wanted = to_tensor(target.as_ref(), &device);
        let mut module = SymplecticConfig::new(d).with_dtype(FloatDType::F64).init(&device);
        for round in 0..60 {
            let mut adam = AdamConfig::new().with_epsilon(1e-12).init();
            for step in 0..50 {
                let loss = (module.forward() - wanted.clone()).square().sum();
                let gradients = GradientsParams::from_grads(loss.backward(), &module);
                let rate = 0.02 * 0.8_f64.powi(round) * f64::from(50 - step) / 50.0;
                module = adam.step(rate, module, gradients);
            }
            module = module.refactored().unwrap();
        }
        let miss = (to_matrix(module.valid().forward()) - &target).norm_l2() / target.norm_l2();
        assert!(miss < 1e-6, "seed {seed}: {miss:e}");
    }
}
