//! The defect, the orders and params.json.

use proptest::prelude::*;
use symparam::faer::{Mat, mat};
use symparam::field::Real;
use symparam::{Error, FactorKind, Factorizer, Order, Params, Random, defect, inverse, j};

use crate::dense::{error, factor, seeded};

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn any_parameters_give_the_dense_product_which_is_symplectic(d in 1usize..20, seed: u64) {
        let mut random = Random::new(seed);
        let values = (0..2 * d * d + 3 * d).map(|_| random.normal()).collect();
        let params = Params::new(d, values).unwrap();
        let v = Mat::from_fn(d, d, |i, j| if i == j { params.v()[i] } else { 0.0 });
        let kinds = [FactorKind::Upper, FactorKind::Lower].into_iter().cycle();
        let dense = params.blocks().into_iter().chain([v]).zip(kinds)
            .map(|(block, kind)| factor(kind, block.as_ref(), false))
            .reduce(|right, left| left * right)
            .unwrap();
        let h = params.matrix();
        prop_assert!(error(&h, &dense) < 1e-14);
        prop_assert!(defect(h.as_ref()).unwrap() < 1e-13);
        let stored = params.with_order(Order::Xpxp);
        prop_assert_eq!(Params::from_json(&stored.to_json()).unwrap(), stored);
    }

    #[test]
    fn matrices_survive_algorithm_1_and_both_orders(d in 1usize..12, seed: u64) {
        let h = Random::new(seed).symplectic(d, 1.0);
        prop_assert!(error(&(h.transpose() * j(d) * &h), &j(d)) < 1e-13);
        prop_assert!(error(&Params::from_matrix(h.as_ref()).unwrap().matrix(), &h) < 1e-11);
        prop_assert!(error(&(inverse(h.as_ref()).unwrap() * &h), &Mat::identity(2 * d, 2 * d)) < 1e-13);
        let interleaved = Order::Xpxp.from_xxpp(h.as_ref());
        prop_assert_eq!(interleaved[(1, 0)], h[(d, 0)]);
        prop_assert_eq!(&Order::Xpxp.to_xxpp(interleaved.as_ref()), &h);
        prop_assert_eq!(Order::detect(Real, h.as_ref()).unwrap(), Some(Order::Xxpp));
        let expected = if d == 1 { Order::Xxpp } else { Order::Xpxp };
        prop_assert_eq!(Order::detect(Real, interleaved.as_ref()).unwrap(), Some(expected));
    }

    #[test]
    fn strongly_squeezed_matrices_pass_the_check(d in 1usize..20, seed: u64) {
        let h = Random::new(seed).symplectic(d, 10.0);
        prop_assert!(Factorizer::new(Real).check(h.as_ref()).unwrap().symplectic);
    }
}

#[test]
fn the_defect_follows_its_definition() {
    assert!((defect(mat![[2.0, 0.0], [0.0, 1.0]].as_ref()).unwrap() - 0.5).abs() < 1e-15);
    assert_eq!(defect(Mat::zeros(2, 2).as_ref()), Ok(1.0));
    assert!(defect(mat![[1e200, 0.0], [0.0, 1e-200]].as_ref()).unwrap() < 1e-15);
    assert!(defect(mat![[1e200, 0.0], [0.0, 1e200]].as_ref()).unwrap() > 0.99);
    // One large entry does not hide an error elsewhere.
    let scales = [1e6, 1.001, 1e-6, 1.0];
    let h = Mat::from_fn(4, 4, |i, j| f64::from(i == j) * scales[i]);
    assert!(defect(h.as_ref()).unwrap() > 9e-4);
    assert!(matches!(defect(Mat::zeros(3, 3).as_ref()), Err(Error::Shape { rows: 3, .. })));
    let hole = mat![[1.0, f64::NAN], [0.0, 1.0]];
    assert!(matches!(defect(hole.as_ref()), Err(Error::NotFinite { row: 1, column: 2, .. })));
}

#[test]
fn the_order_is_not_guessed_where_the_data_is_silent() {
    for a in [Mat::identity(4, 4), Random::new(0).gaussian(6, 6)] {
        assert_eq!(Order::detect(Real, a.as_ref()), Ok(None));
    }
}

#[test]
fn check_tells_the_subsets() {
    let verdict = |h: Mat<f64>| {
        let check = Factorizer::new(Real).check(h.as_ref()).unwrap();
        (check.positive_definite, check.singular)
    };
    assert_eq!(verdict(Mat::identity(2, 2)), (true, true));
    assert_eq!(verdict(mat![[2.0, 0.0], [0.0, 0.5]]), (true, false));
    assert_eq!(verdict(mat![[1.0, 3.0], [0.0, 1.0]]), (false, true));
    assert_eq!(verdict(j(1)), (false, false));
}

#[test]
fn params_json_of_format_1_opens() {
    let params = Params::from_json(include_str!("../fixtures/params-1.json")).unwrap();
    assert_eq!((params.order(), params.bias()), (Order::Xpxp, Some(&[0.25, -4.0][..])));
    assert_eq!(params.matrix(), mat![[22.0, 31.5], [30.0, 43.0]]);
}

#[test]
fn bad_params_json_is_refused_with_the_reason() {
    let good = include_str!("../fixtures/params-1.json");
    for (from, to, reason) in [
        ("\"format\":1", "\"format\":2", "format 2"),
        ("\"d\":1", "\"d\":18446744073709551615", "v has 1 numbers"),
        ("\"s2\":[2.0]", "\"s2\":[2.0,1.0]", "s2 has 2 numbers"),
        ("\"s3\"", "\"s9\"", "missing field `s3`"),
        ("}", "", "EOF"),
    ] {
        let error = Params::from_json(&good.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}
