//! The layers: symplectic after training, invertible, and the same on every path.

use symparam::burn::prelude::*;
use symparam::burn::tensor::{DType, FloatDType};
use symparam::faer::Mat;
use symparam::nn::*;
use symparam::{Order, Random, defect};

use crate::support::{assert_all_close, checked_slope, error, paths, tensor, train, values};

/// The Jacobian at x by autodiff: copy i of x gives row i.
fn jacobian(x: &Mat<f64>, device: &Device, map: impl Fn(Tensor<2>) -> Tensor<2>) -> Mat<f64> {
    let n = x.ncols();
    let input = tensor(&Mat::from_fn(n, n, |_, j| x[(0, j)]), device).require_grad();
    let gradients = (map(input.clone()) * tensor(&Mat::identity(n, n), device)).sum().backward();
    to_matrix(input.grad(&gradients).unwrap())
}

macro_rules! layer_tests {
    ($($name:ident: |$d:ident| $config:expr;)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn is_symplectic_and_invertible_after_training() {
                let cases = [(1, Order::Xxpp), (3, Order::Xpxp), (6, Order::Xxpp)];
                for ((device, fused), ($d, order)) in paths().iter().flat_map(|path| cases.map(|case| (path, case))) {
                    let mut random = Random::new(0);
                    let (x, y) = (random.gaussian(9, 2 * $d), random.gaussian(9, 2 * $d));
                    for (dtype, limit) in [(FloatDType::F64, 1e-12), (FloatDType::F32, 1e-4)] {
                        let layer = $config.with_order(order).with_fused(*fused).with_dtype(dtype).init(device);
                        let data = |a| tensor(a, device).cast(dtype);
                        let before = error(layer.valid().forward(data(&x)), &y);
                        let layer = train(layer, 20, 0.03, |layer| (layer.forward(data(&x)) - data(&y)).square().sum());
                        let derivative = jacobian(&x, device, |x| layer.forward(x.cast(dtype)).cast(DType::F64));
                        assert!(defect(order.to_xxpp(derivative.as_ref()).as_ref()).unwrap() < limit);
                        let layer = layer.valid();
                        assert!(error(layer.forward(data(&x)), &y) < before);
                        assert!(error(layer.inverse(layer.forward(data(&x))), &x) < limit);
                    }
                }
            }

            #[test]
            fn has_the_gradients_of_finite_differences_on_every_path() {
                for ($d, rows, order) in [(1, 1, Order::Xxpp), (4, 5, Order::Xpxp), (5, 1, Order::Xxpp), (16, 500, Order::Xpxp)] {
                    let mut random = Random::new(1);
                    let (x, weight) = (random.gaussian(rows, 2 * $d), random.gaussian(rows, 2 * $d));
                    let slopes = paths().into_iter().map(|(device, fused)| {
                        let layer = $config.with_order(order).with_fused(fused).with_dtype(FloatDType::F64).init(&device);
                        // Through the layer twice, so that the gradient of the input counts too.
                        checked_slope(&layer, |layer| {
                            let on = &layer.devices()[0];
                            let weighted = layer.forward(tensor(&x, on)) * tensor(&weight, on);
                            (layer.inverse(weighted.clone()) + layer.forward(weighted)).square().sum()
                        })
                    });
                    assert_all_close(&slopes.collect::<Vec<_>>());
                }
            }
        }
    )*};
}

layer_tests! {
    linear: |d| SymplecticLinearConfig::new(d).with_init(Init::Random);
    six_shears_with_bias: |d| SymplecticLinearConfig::new(d).with_shears(6).with_bias(true).with_init(Init::Random);
    activation: |d| ActivationShearConfig::new(d, Side::Lower).with_scale(0.3);
    gradient: |d| GradientShearConfig::new(d, 7, Side::Upper).with_activation(Activation::Tanh).with_scale(0.3);
    la_net: |d| LaSympNetConfig::new(d).with_activation(Activation::Tanh).with_scale(0.1);
    g_net: |d| GSympNetConfig::new(d).with_layers(3).with_width(5).with_scale(0.3);
}

#[test]
fn the_nonlinear_shears_follow_their_formulas() {
    let sigmoid = |x: f64| 1.0 / (1.0 + (-x).exp());
    for (device, fused) in paths() {
        let x = tensor(&symparam::faer::mat![[0.7, -0.2]], &device);
        // A layer draws its weights from its seed in the order K, a.
        let mut random = Random::new(0);
        let (first, second) = (random.normal(), random.normal());
        let layer = ActivationShearConfig::new(1, Side::Lower).with_scale(1.0).with_fused(fused);
        let found =
            values(layer.with_dtype(FloatDType::F64).init(&device).valid().forward(x.clone()));
        assert!(found[0] == 0.7 && (found[1] + 0.2 - first * sigmoid(0.7)).abs() < 1e-15);
        let layer = GradientShearConfig::new(1, 1, Side::Upper).with_scale(1.0).with_fused(fused);
        let found = values(layer.with_dtype(FloatDType::F64).init(&device).valid().forward(x));
        assert!(
            found[1] == -0.2
                && (found[0] - 0.7 - first * second * sigmoid(-0.2 * first)).abs() < 1e-15
        );
    }
    let device = Device::flex();
    assert_eq!(LaSympNetConfig::new(1).init(&device).num_params(), 14);
    assert_eq!(GSympNetConfig::new(1).init(&device).num_params(), 450);
}

#[test]
fn a_linear_layer_applies_its_matrix_and_bias_to_any_shape() {
    for ((device, fused), shears) in
        paths().iter().flat_map(|path| [None, Some(4), Some(6)].map(|n| (path, n)))
    {
        let mut random = Random::new(2);
        let h = Order::Xpxp.from_xxpp(random.symplectic(16, 0.5).as_ref());
        let config = SymplecticLinearConfig::new(16)
            .with_order(Order::Xpxp)
            .with_bias(true)
            .with_fused(*fused);
        let config = shears.map_or(config.clone(), |count| config.with_shears(count));
        let layer = config.init_from(h.as_ref(), device).unwrap();
        assert!(error(layer.valid().matrix(), &h) < 1e-10);

        let x = random.gaussian(300, 32);
        let layer = train(layer, 2, 0.01, |layer| layer.forward(tensor(&x, device)).sum()).valid();
        let bias = values(layer.bias().unwrap());
        let y = &x * to_matrix(layer.matrix()).transpose() + Mat::from_fn(300, 32, |_, j| bias[j]);
        let cube = layer.forward(tensor(&x, device).reshape([3, 100, 32]));
        assert_eq!(cube.dims(), [3, 100, 32]);
        assert!(error(layer.inverse(cube.clone()).reshape([300, 32]), &x) < 1e-10);
        assert!(error(cube.reshape([300, 32]), &y) < 1e-12);
        let single = layer.forward(tensor(&x, device).narrow(0, 5, 1).reshape([32]));
        assert!(error(single.unsqueeze(), &y.subrows(5, 1).to_owned()) < 1e-12);
        let strided = tensor(&x.transpose().to_owned(), device).transpose();
        assert!(error(layer.forward(strided), &y) < 1e-12);
        assert_eq!(layer.forward(Tensor::<2>::zeros([0, 32], device)).dims(), [0, 32]);
    }
}

#[test]
fn digits_are_kept_and_the_input_type_is_returned() {
    for (device, fused) in paths() {
        let mut random = Random::new(3);
        let (h, x) = (random.symplectic(2, 1.0), random.gaussian(3, 4));
        let config = SymplecticLinearConfig::new(2).with_fused(fused);
        let exact = config.init_from(h.as_ref(), &device).unwrap();
        assert!(error(exact.valid().forward(tensor(&x, &device)), &(&x * h.transpose())) < 1e-13);
        let single = tensor(&x, &device).cast(DType::F32);
        assert_eq!(exact.valid().forward(single.clone()).dtype(), DType::F32);
        let trained = train(exact, 2, 0.01, |layer| layer.forward(single.clone()).sum());
        assert_eq!(trained.valid().matrix().dtype(), DType::F64);

        let plain = config.init(&device).valid();
        assert_eq!(plain.matrix().dtype(), DType::F32);
        assert!(error(plain.forward(tensor(&x, &device)), &x) < 1e-15);
    }
}

#[test]
#[should_panic(expected = "the input has width 5 (shape [2, 5]), but this layer takes width 6")]
fn a_wrong_width_names_both_sizes() {
    let device = Device::flex();
    SymplecticLinearConfig::new(3).init(&device).forward(Tensor::<2>::zeros([2, 5], &device));
}

#[test]
fn a_layer_of_few_shears_loads_its_own_parameters() {
    let device = Device::flex();
    for (count, seed) in (1..=6).flat_map(|count| (0..8).map(move |seed| (count, seed))) {
        let config = SymplecticLinearConfig::new(3)
            .with_shears(count)
            .with_bias(true)
            .with_init(Init::Random)
            .with_dtype(FloatDType::F64)
            .with_seed(seed);
        let layer = config.init(&device);
        let loaded = config.init_from_params(&layer.to_params().unwrap(), &device).unwrap();
        assert!(
            error(loaded.matrix(), &to_matrix(layer.matrix()))
                <= if count <= 4 { 0.0 } else { 1e-12 }
        );
    }
}

#[test]
fn six_shears_take_what_five_factors_refuse() {
    let (d, device) = (24, Device::flex());
    for seed in 0..3 {
        let mut random = Random::new(seed);
        let a = Mat::from_fn(d, d, |i, j| {
            if i < j { random.normal() } else { f64::from(i == j) * (1.0 + random.uniform()) }
        });
        let dual = symparam::faer::linalg::solvers::DenseSolveCore::inverse(&a.partial_piv_lu())
            .transpose()
            .to_owned();
        let h =
            symparam::faer::concat![[a, Mat::<f64>::zeros(d, d)], [Mat::<f64>::zeros(d, d), dual]];
        let config = SymplecticLinearConfig::new(d).with_seed(seed);
        assert!(config.init_from(h.as_ref(), &device).is_err());
        let found =
            error(config.with_shears(6).init_from(h.as_ref(), &device).unwrap().matrix(), &h);
        assert!(found < 1e-9, "{found:e}");
    }
}

#[test]
fn an_empty_batch_has_a_zero_gradient_on_every_path() {
    for (device, fused) in paths() {
        let layer = SymplecticLinearConfig::new(2).with_fused(fused).init(&device);
        let loss = layer.forward(Tensor::<2>::zeros([0, 4], &device)).sum();
        let mut gradients =
            symparam::burn::optim::GradientsParams::from_grads(loss.backward(), &layer);
        let id = symparam::burn::module::list_param_ids(&layer)[0];
        assert_eq!(values(gradients.remove::<1>(id).unwrap()), [0.0; 14]);
    }
}

#[test]
fn quantized_weights_still_give_a_symplectic_map() {
    use symparam::burn::module::Quantizer;
    use symparam::burn::tensor::quantization::{Calibration, QuantScheme};
    let device = Device::flex();
    let layer =
        SymplecticLinearConfig::new(4).with_init(Init::Random).with_bias(true).init(&device);
    let exact = to_matrix(layer.matrix());
    let layer =
        layer.quantize_weights(&mut Quantizer::new(Calibration::MinMax, QuantScheme::default()));
    let rounded = layer.to_params().unwrap().matrix();
    assert!(
        (1e-5..0.05).contains(&error(layer.matrix(), &exact))
            && error(layer.matrix(), &rounded) < 1e-6
    );
    assert!(error(layer.forward(Tensor::eye(8, &device)).transpose(), &rounded) < 1e-6);
}

#[test]
fn varied_units_start_near_the_identity() {
    let (device, x) = (Device::flex(), Random::new(0).gaussian(20, 4));
    let g = GSympNetConfig::new(2).with_varied_units(true).init(&device);
    let la = LaSympNetConfig::new(2).with_varied_units(true).init(&device);
    assert!(
        error(g.forward(tensor(&x, &device)), &x) == 0.0
            && error(la.forward(tensor(&x, &device)), &x) < 0.15
    );
}

#[test]
fn seeds_from_the_device_differ() {
    let (device, config) = (Device::flex(), SymplecticLinearConfig::new(2).with_init(Init::Random));
    let [a, b] = [(); 2].map(|()| config.clone().with_seed_from(&device).init(&device).matrix());
    assert!(error(a, &to_matrix(b)) > 1e-3);
}

#[test]
fn too_few_shears_are_refused() {
    let h = Random::new(0).symplectic(2, 1.0);
    let refusal =
        SymplecticLinearConfig::new(2).with_shears(3).init_from(h.as_ref(), &Device::flex());
    assert!(refusal.unwrap_err().to_string().contains("3 shears cannot hold"));
}

#[test]
fn six_shears_fit_a_generic_target_at_d_50() {
    let (device, target) = (Device::flex().autodiff(), Random::new(0).symplectic(50, 1.0));
    let layer =
        SymplecticLinearConfig::new(50).with_shears(6).with_dtype(FloatDType::F64).init(&device);
    let wanted = tensor(&target, &device);
    let layer = train(layer, 3000, 0.02, |layer| (layer.matrix() - wanted.clone()).square().sum());
    let error = error(layer.valid().matrix(), &target);
    assert!(error <= 1e-9, "{error:e}");
}
