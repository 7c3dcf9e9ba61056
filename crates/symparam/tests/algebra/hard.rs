//! Algorithm 1 on the input where obvious implementations fail.

use symparam::faer::{Mat, Scale};
use symparam::field::Real;
use symparam::{Error, FactorKind, Factorizer, Random, j};

use crate::dense::{self, block_diagonal};

fn diagonal(d: usize, entry: impl Fn(usize) -> f64) -> Mat<f64> {
    Mat::from_fn(d, d, |i, j| if i == j { entry(i) } else { 0.0 })
}

/// Jordan blocks of this size, all with one eigenvalue.
fn jordan(d: usize, size: usize, value: f64) -> Mat<f64> {
    Mat::from_fn(d, d, |i, j| if i == j { value } else { f64::from(j == i + 1 && j % size != 0) })
}

fn rotated(a: &Mat<f64>, random: &mut Random) -> Mat<f64> {
    let q = random.orthogonal(a.nrows());
    &q * a * q.transpose()
}

/// A rotation in each (q, p) plane, with these cosines, between two orthogonal changes of basis.
fn with_cosines(d: usize, cosine: impl Fn(usize) -> f64, random: &mut Random) -> Mat<f64> {
    let sine = |i: usize| (1.0 - cosine(i).powi(2)).sqrt();
    let core = diagonal(2 * d, |i| cosine(i % d)) + diagonal(2 * d, |i| sine(i % d)) * j(d);
    block_diagonal(&random.orthogonal(d)) * core * block_diagonal(&random.orthogonal(d))
}

fn permutation(d: usize, random: &mut Random) -> Mat<f64> {
    let mut order: Vec<usize> = (0..d).collect();
    random.shuffle(&mut order);
    Mat::from_fn(d, d, |i, j| f64::from(order[i] == j))
}

fn shear(kind: FactorKind, d: usize, random: &mut Random) -> Mat<f64> {
    let g = random.gaussian(d, d) * Scale(0.5 / (d as f64).sqrt());
    dense::factor(kind, (&g + g.transpose()).as_ref(), false)
}

pub fn families(d: usize, random: &mut Random) -> Vec<(String, Mat<f64>)> {
    let identity = Mat::<f64>::identity(2 * d, 2 * d);
    let q = rotated(&diagonal(d, |i| 0.5 + i as f64 / d as f64), random) * random.orthogonal(d);
    let swapped: Vec<f64> = (0..d).map(|_| random.uniform().round()).collect();
    let partial_j =
        diagonal(2 * d, |i| swapped[i % d]) * j(d) + diagonal(2 * d, |i| 1.0 - swapped[i % d]);
    let named = [
        ("I", identity.clone()),
        ("-I", -&identity),
        ("J", j(d)),
        ("antidiagonal", block_diagonal(&q) * j(d)),
        ("Gaussian antidiagonal", block_diagonal(&random.gaussian(d, d)) * j(d)),
        ("permutation", block_diagonal(&permutation(d, random))),
        ("permutation with swaps", block_diagonal(&permutation(d, random)) * partial_j),
        ("orthogonal", random.orthogonal_symplectic(d)),
        ("log z to 1", random.symplectic(d, 1.0)),
        ("log z to 3", random.symplectic(d, 3.0)),
        ("near I", &identity + (shear(FactorKind::Lower, d, random) - &identity) * Scale(1e-9)),
    ];
    let mut all: Vec<_> = named.into_iter().map(|(name, h)| (name.to_owned(), h)).collect();
    for rank in 0..d {
        all.push((
            format!("rank {rank}"),
            with_cosines(d, |i| if i < rank { 0.8 } else { 0.0 }, random),
        ));
    }
    for tiny in [1e-4, 1e-9, 1e-14] {
        all.push((format!("block of {tiny:e}"), with_cosines(d, |_| tiny, random)));
        all.push((
            format!("one value of {tiny:e}"),
            with_cosines(d, |i| if i == 0 { tiny } else { 1.0 }, random),
        ));
    }
    let mut blocks = vec![
        ("Jordan".to_owned(), jordan(d, d, 1.0)),
        ("Jordan of -2".to_owned(), jordan(d, d, -2.0)),
        ("Jordan pairs".to_owned(), jordan(d, 2, 1.0)),
        ("Jordan fives".to_owned(), jordan(d, 5, 2.0)),
        (
            "one Jordan pair".to_owned(),
            Mat::from_fn(d, d, |i, j| f64::from(i == j || (i, j) == (1, 0))),
        ),
        (
            "Jordan triples of four values".to_owned(),
            jordan(d, 3, 0.0) + diagonal(d, |i| [1.0, 1.1, 2.0, -1.0][i / 3 % 4]),
        ),
        (
            "Jordan pairs of close values".to_owned(),
            jordan(d, 2, 0.0) + diagonal(d, |i| [1.0, 1.0 + 1e-6][i / 2 % 2]),
        ),
        ("Jordan halves".to_owned(), jordan(d, d.div_ceil(2), 1.0)),
        (
            "one Jordan pair among distinct values".to_owned(),
            Mat::from_fn(d, d, |i, j| {
                if i == j { 1.0 + i.max(1) as f64 / d as f64 } else { f64::from((i, j) == (1, 0)) }
            }),
        ),
        (
            "half Jordan, half I".to_owned(),
            Mat::from_fn(d, d, |i, j| f64::from(i == j || (j == i + 1 && 2 * j < d))),
        ),
        ("repeated".to_owned(), diagonal(d, |i| [2.0, -0.5][i % 2])),
    ];
    for gap in [1e-4, 1e-8, 1e-12] {
        let cluster = diagonal(d, |i| [2.0, 0.5][i % 2]) + random.gaussian(d, d) * Scale(gap);
        blocks.push((format!("cluster of {gap:e}"), cluster));
    }
    let basis = Mat::<f64>::identity(d, d) + random.gaussian(d, d) * Scale(0.3 / (d as f64).sqrt());
    let inverse = block_diagonal(&basis).submatrix(d, d, d, d).transpose().to_owned();
    blocks.push((
        "repeated, oblique".to_owned(),
        &basis * diagonal(d, |i| [2.0, 0.5][i % 2]) * inverse,
    ));
    for (name, a) in blocks {
        let turned = block_diagonal(&rotated(&a, random));
        let sheared =
            shear(FactorKind::Lower, d, random) * &turned * shear(FactorKind::Upper, d, random);
        all.push((format!("{name}, rotated and sheared"), sheared));
        all.push((format!("{name}, rotated"), turned));
        all.push((name, block_diagonal(&a)));
    }
    all
}

fn check_families(sizes: impl Iterator<Item = usize>, keep: impl Fn(&str) -> bool, limit: f64) {
    let mut failures = Vec::new();
    for d in sizes {
        for (name, h) in
            families(d, &mut Random::new(d as u64)).iter().filter(|(name, _)| keep(name))
        {
            match Factorizer::new(Real).five(h.as_ref()) {
                Ok(five) if dense::error(&dense::product(&five, false), h) <= limit => {}
                other => {
                    failures.push(format!("d = {d}, {name}: {:?}", other.map(|f| f.residual())))
                }
            }
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn every_family_up_to_d_30() {
    check_families(1..=30, |_| true, 1e-11);
}

#[test]
fn defective_and_clustered_blocks_at_d_64() {
    check_families([64].into_iter(), |name| !name.starts_with("rank"), 1e-10);
}

#[test]
fn far_from_normal_blocks_give_good_factors_or_the_residual_reached() {
    let outcome = |d: usize| {
        let g = Random::new(d as u64).gaussian(d, d);
        let h = block_diagonal(&Mat::from_fn(d, d, |i, j| {
            if i < j { g[(i, j)] } else { f64::from(i == j) * (1.0 + g[(i, i)].abs()) }
        }));
        Factorizer::new(Real)
            .five(h.as_ref())
            .map(|five| dense::error(&dense::product(&five, false), &h))
    };
    assert!(outcome(8).unwrap() <= 1e-10);
    // No symmetrizer of a large random triangular block is well conditioned.
    let found = outcome(50);
    assert!(
        matches!(found, Err(Error::Inaccurate { residual, .. }) if residual > 1e-9),
        "{found:?}"
    );
}
