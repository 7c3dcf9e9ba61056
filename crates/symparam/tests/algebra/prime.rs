//! Exact factorizations, multiplied back in plain integers.

use symparam::faer::{Mat, MatRef};
use symparam::field::Prime;
use symparam::{Error, FactorKind, Factorization, Factorizer, Ldu, Random};

fn times(a: MatRef<'_, u64>, b: MatRef<'_, u64>, p: u64) -> Mat<u64> {
    Mat::from_fn(a.nrows(), b.ncols(), |i, j| {
        (0..a.ncols()).map(|k| a[(i, k)] * b[(k, j)] % p).sum::<u64>() % p
    })
}

fn same(a: MatRef<'_, u64>, b: MatRef<'_, u64>) -> bool {
    a.row_iter().zip(b.row_iter()).all(|(a, b)| a.iter().eq(b.iter()))
}

fn dense(d: usize, corner: (usize, usize), block: MatRef<'_, u64>) -> Mat<u64> {
    let inside = |i: usize, j: usize| (i / d, j / d) == corner;
    Mat::from_fn(
        2 * d,
        2 * d,
        |i, j| if inside(i, j) { block[(i % d, j % d)] } else { u64::from(i == j) },
    )
}

/// A matrix over a finite field has finite order, so its inverse is one of its powers.
fn inverse_transpose(block: MatRef<'_, u64>, p: u64) -> Mat<u64> {
    let identity = Mat::from_fn(block.nrows(), block.nrows(), |i, j| u64::from(i == j));
    let mut power = identity.clone();
    loop {
        let next = times(power.as_ref(), block.transpose(), p);
        if same(next.as_ref(), identity.as_ref()) {
            return power;
        }
        power = next;
    }
}

fn verify(found: &Factorization<u64>, h: &Mat<u64>, p: u64) {
    let d = h.nrows() / 2;
    let factors = found.factors().iter().map(|factor| {
        let x = factor.block();
        assert!(factor.kind() == FactorKind::Diagonal || same(x, x.transpose()));
        match factor.kind() {
            FactorKind::Upper => dense(d, (0, 1), x),
            FactorKind::Lower => dense(d, (1, 0), x),
            _ => times(
                dense(d, (0, 0), x).as_ref(),
                dense(d, (1, 1), inverse_transpose(x, p).as_ref()).as_ref(),
                p,
            ),
        }
    });
    let product = factors.reduce(|a, b| times(a.as_ref(), b.as_ref(), p)).unwrap();
    assert!(same(product.as_ref(), h.as_ref()));
    assert_eq!(found.residual(), 0.0);
}

#[test]
fn all_720_elements_of_sp_4_over_gf_2() {
    let factorizer = Factorizer::new(Prime::new(2).unwrap());
    let (mut count, mut with_ldu) = (0, 0);
    for bits in 0..1u64 << 16 {
        let h = Mat::from_fn(4, 4, |i, j| bits >> (4 * i + j) & 1);
        let five = match factorizer.five(h.as_ref()) {
            Err(Error::NotSymplectic { .. }) => continue,
            other => other.unwrap(),
        };
        count += 1;
        verify(&five, &h, 2);
        verify(&factorizer.ulu(h.as_ref()).unwrap(), &h, 2);
        let regular = factorizer.regularize(h.as_ref(), 1).unwrap();
        assert!(factorizer.four(regular.remainder()).is_ok());
        if (h[(0, 0)] * h[(1, 1)] + h[(0, 1)] * h[(1, 0)]) % 2 == 1 {
            with_ldu += 1;
            verify(&factorizer.four(h.as_ref()).unwrap(), &h, 2);
            for form in [Ldu::Left, Ldu::Center, Ldu::Right] {
                verify(&factorizer.ldu(h.as_ref(), form).unwrap(), &h, 2);
            }
        } else {
            assert_eq!(factorizer.four(h.as_ref()).unwrap_err(), Error::SingularBlock);
        }
    }
    // |GL(2)| blocks P, and 2³ choices for each of two shears.
    assert_eq!((count, with_ldu), (720, 6 * 8 * 8));
}

#[test]
fn random_and_sparse_circuits_up_to_d_64() {
    let mut random = Random::new(0);
    for p in [2, 3, 7, 4_294_967_291] {
        for (d, density) in [(1, 1.0), (3, 1.0), (8, 0.1), (17, 1.0), (40, 0.02), (64, 1.0)] {
            let shears = (0..7).map(|k| {
                let g = Mat::from_fn(d, d, |_, _| {
                    u64::from(random.uniform() < density) * (random.uniform() * p as f64) as u64
                });
                dense(
                    d,
                    (k % 2, 1 - k % 2),
                    Mat::from_fn(d, d, |i, j| g[(i.max(j), i.min(j))]).as_ref(),
                )
            });
            let h = shears.reduce(|a, b| times(a.as_ref(), b.as_ref(), p)).unwrap();
            verify(&Factorizer::new(Prime::new(p).unwrap()).five(h.as_ref()).unwrap(), &h, p);
        }
    }
}

#[test]
fn every_planar_matrix_has_four_factors() {
    let factorizer = Factorizer::new(Prime::new(5).unwrap());
    let all =
        (0..625).map(|n| Mat::from_fn(2, 2, |i, j| n / 5u64.pow(2 * i as u32 + j as u32) % 5));
    let found =
        all.filter_map(|h| factorizer.four(h.as_ref()).ok().map(|four| verify(&four, &h, 5)));
    assert_eq!(found.count(), 120);
}

#[test]
fn only_primes_and_reduced_entries_are_taken() {
    assert!([0, 1, 4, 91, 1 << 32].iter().all(|&n| Prime::new(n).is_err()));
    let h = Mat::from_fn(2, 2, |_, _| 7);
    assert!(matches!(
        Factorizer::new(Prime::new(7).unwrap()).check(h.as_ref()),
        Err(Error::Invalid(_))
    ));
}
