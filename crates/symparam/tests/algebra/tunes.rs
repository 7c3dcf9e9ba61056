//! The normal form of a map, and the repair that keeps its tunes.

use std::f64::consts::TAU;

use proptest::prelude::*;
use symparam::decompose::{NormalForm, Repair};
use symparam::faer::linalg::solvers::Solve;
use symparam::faer::{Mat, Scale, mat};
use symparam::{Error, Random, defect, inverse, j};

use crate::dense::{block_diagonal, error, seeded};
use crate::hard::families;
use crate::units::{rescaled, rings, units};

type Block = [[f64; 2]; 2];

fn twiss(tune: f64, beta: f64, alpha: f64) -> Block {
    let (s, c) = (TAU * tune).sin_cos();
    [[c + alpha * s, beta * s], [-(1.0 + alpha * alpha) / beta * s, c - alpha * s]]
}

fn planes(blocks: &[Block]) -> Mat<f64> {
    let d = blocks.len();
    Mat::from_fn(
        2 * d,
        2 * d,
        |i, j| if i % d == j % d { blocks[i % d][i / d][j / d] } else { 0.0 },
    )
}

/// The map in coordinates that mix its planes a little.
fn coupled(h: &Mat<f64>, random: &mut Random) -> Mat<f64> {
    let (n, g) = (h.nrows(), random.gaussian(h.nrows(), h.nrows()));
    let (generator, identity) =
        (j(n / 2) * (&g + g.transpose()) * Scale(0.01), Mat::<f64>::identity(n, n));
    let q = (&identity - &generator).partial_piv_lu().solve(&identity + &generator);
    &q * h * inverse(q.as_ref()).unwrap()
}

/// The normal form, after checking that A⁻¹HA has no entry between planes.
#[track_caller]
fn form(h: &Mat<f64>) -> NormalForm {
    let (found, d) = (NormalForm::of(h.as_ref()).unwrap(), h.nrows() / 2);
    let normal = found.a().partial_piv_lu().solve(h * found.a());
    let outside = Mat::from_fn(2 * d, 2 * d, |i, j| normal[(i, j)] * f64::from(i % d != j % d));
    assert!(
        outside.norm_l2() <= 1e-9 * normal.norm_l2() && found.residual() <= 1e-9,
        "{:e}",
        found.residual()
    );
    found
}

#[track_caller]
fn assert_tunes(found: &[Option<f64>], wanted: &[Option<f64>], limit: f64) {
    let close = |(a, b): (&Option<f64>, &Option<f64>)| {
        a.zip(*b).map_or(a == b, |(a, b)| (a - b).abs() <= limit)
    };
    assert!(
        found.len() == wanted.len() && found.iter().zip(wanted).all(close),
        "{found:?} for {wanted:?}"
    );
}

#[test]
fn real_rings_have_their_published_tunes() {
    let [sps, esrf, transverse, radiation, _] = rings().map(|h| form(&h));
    assert_tunes(&transverse.tunes(), &[Some(0.4399987), Some(0.39)], 5e-8);
    assert_tunes(&esrf.tunes(), &[Some(0.4399987), Some(0.39), None], 5e-8);
    assert_tunes(
        &radiation.tunes(),
        &[Some(0.4402891), Some(0.3900252), Some(1.0 - 0.0054291)],
        5e-8,
    );
    for found in [&transverse, &esrf] {
        assert_tunes(
            &[0, 1].map(|i| found.planes()[i].beta),
            &[Some(37.84148), Some(2.93634)],
            5e-6,
        );
    }
    assert_eq!(
        sps.planes().iter().map(|plane| (plane.stable, plane.growth_rate)).collect::<Vec<_>>(),
        [(true, 0.0), (true, 0.0), (false, 0.0)]
    );
    let damping: f64 = radiation.planes().iter().map(|plane| 2.0 * plane.growth_rate).sum();
    assert!(
        (damping - rings()[3].determinant().ln()).abs() < 1e-12
            && radiation.planes().iter().all(|plane| plane.stable)
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn each_mode_finds_its_plane_in_any_units(d in 1usize..6, seed: u64) {
        let mut random = Random::new(seed);
        let wanted: Vec<[f64; 3]> = (0..d).map(|_| [0.01 + 0.98 * random.uniform(), random.normal().exp(), random.normal()]).collect();
        let h = planes(&wanted.iter().map(|&[tune, beta, alpha]| twiss(tune, beta, alpha)).collect::<Vec<_>>());
        let tunes: Vec<_> = wanted.iter().map(|plane| Some(plane[0])).collect();
        let units = units(d, &mut random);
        let found = NormalForm::of(rescaled(&h, &units, 1).as_ref()).unwrap();
        for (i, plane) in found.planes().iter().enumerate() {
            prop_assert!((plane.beta.unwrap() / (wanted[i][1] * units[i].powi(2)) - 1.0).abs() < 1e-9 && (plane.alpha.unwrap() - wanted[i][2]).abs() < 1e-9);
        }
        let mixed = coupled(&h, &mut random);
        prop_assert!(defect(form(&mixed).a()).unwrap() < 1e-12);
        assert_tunes(&NormalForm::of(rescaled(&mixed, &units, 1).as_ref()).unwrap().tunes(), &tunes, 1e-11);
    }

    #[test]
    fn equal_tunes_a_missing_rf_and_instabilities(seed: u64) {
        let mut random = Random::new(seed);
        let (drift, saddle) = ([[1.0, -12.0], [0.0, 1.0]], [[2.0, 1.0], [1.0, 1.0]]);
        for (blocks, wanted) in [
            (vec![twiss(0.31, 2.0, 0.0), twiss(0.31, 3.0, 1.0)], vec![Some(0.31), Some(0.31)]),
            (vec![twiss(0.31, 2.0, 0.0), twiss(0.69, 3.0, 1.0), drift], vec![Some(0.31), Some(0.69), None]),
            (vec![twiss(0.31, 2.0, 0.0), twiss(0.31 + 1e-11, 3.0, 1.0)], vec![Some(0.31), Some(0.31)]),
            (vec![saddle, twiss(0.2, 1.0, 0.0), drift], vec![None, Some(0.2), None]),
            (vec![twiss(0.5, 1.0, 0.0), saddle, saddle], vec![Some(0.5), None, None]),
        ] {
            for h in [planes(&blocks), coupled(&planes(&blocks), &mut random)] {
                let found = form(&h);
                assert_tunes(&found.tunes(), &wanted, 1e-10);
                prop_assert!(defect(found.a()).unwrap() < 1e-11);
                for (plane, block) in found.planes().iter().zip(&blocks) {
                    let rate = if *block == saddle { 1.5_f64.acosh() } else { 0.0 };
                    prop_assert!((plane.growth_rate - rate).abs() < 1e-10 && plane.stable != [saddle, drift].contains(block), "{plane:?}");
                }
            }
        }
        let merged = NormalForm::of(coupled(&block_diagonal(&mat![[0.9, 0.8], [-0.8, 0.9]]), &mut random).as_ref()).unwrap();
        prop_assert!(merged.planes().iter().all(|plane| !plane.stable && (plane.growth_rate - 0.5 * 1.45_f64.ln()).abs() < 1e-12));
    }

    #[test]
    fn a_repair_keeps_the_tunes_in_any_units(seed: u64) {
        let mut random = Random::new(seed);
        for h in &rings()[3..] {
            let units = units(3, &mut random);
            let found = Repair::of(rescaled(h, &units, 1).as_ref()).unwrap();
            prop_assert!(found.defect() <= 1e-14 && found.defect() == defect(found.matrix()).unwrap());
            assert_tunes(&form(&rescaled(&found.matrix().to_owned(), &units, -1)).tunes(), &form(h).tunes(), 1e-10);
        }
        for tune in [0.49995, 0.5] {
            let damped = |block: Block, by: f64| block.map(|row| row.map(|entry| by * entry));
            let [a, b] = [twiss(tune, 9.0, 0.5), twiss(0.21, 4.0, -1.0)];
            let [exact, measured] = [[a, b], [damped(a, 0.99), damped(b, 0.9)]].map(|blocks| coupled(&planes(&blocks), &mut random.clone()));
            prop_assert!(error(&Repair::of(measured.as_ref()).unwrap().matrix().to_owned(), &exact) < 1e-14);
        }
    }
}

#[test]
fn the_hard_families_are_repaired_and_have_a_normal_form_or_the_reason() {
    for d in 1..8 {
        for (name, h) in families(d, &mut Random::new(d as u64)) {
            assert!(
                error(&Repair::of((&h * Scale(0.99)).as_ref()).unwrap().matrix().to_owned(), &h)
                    < 1e-11,
                "{name}"
            );
            match NormalForm::of(h.as_ref()) {
                Ok(found) => {
                    assert!(found.residual() <= 1e-6 && found.planes().len() == d, "{name}")
                }
                Err(error) => assert!(
                    error.to_string().contains("no normal form") && !name.starts_with("log z"),
                    "{name}: {error}"
                ),
            }
        }
    }
}

#[test]
fn a_matrix_far_from_the_group_is_refused() {
    for far in
        [Random::new(0).gaussian(6, 6), mat![[0.992, 2e-16], [-2e13, 0.5]], Mat::full(2, 2, 1e9)]
    {
        assert!(matches!(Repair::of(far.as_ref()), Err(Error::TooFar { .. })));
        assert!(matches!(NormalForm::of(far.as_ref()), Err(Error::TooFar { .. })));
    }
}
