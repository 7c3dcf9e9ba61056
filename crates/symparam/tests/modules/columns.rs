//! The rectangular layer.

use burn::optim::{AdamConfig, GradientsParams};
use burn::prelude::*;
use faer::Mat;
use symparam::nn::{SymplecticColumnsConfig, to_matrix, to_tensor};
use symparam::{Order, Random, columns, j};

#[test]
fn it_is_its_matrix_and_that_of_the_symplectic_inverse() {
    let (device, mut random) = (Device::flex().autodiff(), Random::new(0));
    for (order, (d, k)) in [Order::Xxpp, Order::Xpxp]
        .into_iter()
        .flat_map(|order| [(5, 2), (7, 1), (3, 3)].map(|sizes| (order, sizes)))
    {
        let canonical = columns::sample(d, k, &mut random);
        let x = order.from_xxpp(canonical.as_ref());
        let inverse = order.from_xxpp((j(k).transpose() * canonical.transpose() * j(d)).as_ref());
        let config = SymplecticColumnsConfig::new(d, k).with_order(order);
        let layer = config.init_from(x.as_ref(), &device).unwrap();
        let (z, y) = (random.gaussian(4, 2 * k), random.gaussian(4, 2 * d));
        let found = [
            layer.matrix(),
            layer.forward(to_tensor(z.as_ref(), &device)),
            layer.inverse(to_tensor(y.as_ref(), &device)),
        ];
        for (found, wanted) in
            found.into_iter().zip([x.clone(), &z * x.transpose(), &y * inverse.transpose()])
        {
            assert!(
                (to_matrix(found) - &wanted).norm_l2() < 1e-10 * wanted.norm_l2(),
                "{order} {d} {k}"
            );
        }
        assert!(config.init_from((&x * 2.0).as_ref(), &device).is_err());
        assert!(config.init_from(Mat::identity(2, 2).as_ref(), &device).is_err());
    }
}

#[test]
fn an_autoencoder_finds_the_subspace_of_its_data() {
    let (device, mut random) = (Device::flex().autodiff(), Random::new(0));
    let data = random.gaussian(20, 2) * columns::sample(4, 1, &mut random).transpose();
    let data = to_tensor(data.as_ref(), &device);
    let (mut layer, mut adam) =
        (SymplecticColumnsConfig::new(4, 1).init(&device), AdamConfig::new().init());
    let mut losses = Vec::new();
    for _ in 0..400 {
        let loss = (layer.forward(layer.inverse(data.clone())) - data.clone()).square().mean();
        losses.push(loss.clone().into_scalar::<f64>());
        let gradients = GradientsParams::from_grads(loss.backward(), &layer);
        layer = adam.step(0.02, layer, gradients);
    }
    assert!(
        losses[399] < 1e-3 * losses[0]
            && columns::defect(to_matrix(layer.matrix()).as_ref()) < 1e-5
    );
}
