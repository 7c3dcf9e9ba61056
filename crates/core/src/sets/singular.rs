//! Singular symplectic matrices, by the paper's last theorem: H = Q·M·Q⁻¹ with
//! M = L(0⊕S6)·U(S5)·L(0⊕S4)·U(S3)·L(0⊕S2)·U(S1). M fixes e₁, so H fixes Q·e₁.
//! The parameters are the five factors of Q, then S1 to S6.

use faer::linalg::solvers::SolveLstsq;
use faer::{Mat, MatRef, c64};

use super::general;
use crate::field::{Algebra, Real, fixed_vector};
use crate::linalg::{product, realify};
use crate::shears::{Shear, Shears, Side, Term};
use crate::{DEFAULT_TOLERANCE, Error, Factorizer, Params, Random, Result, packed};

/// Choices of S6 to try. Nearly every one works; the best conditioned is kept.
const ATTEMPTS: usize = 6;
/// A residual at which no further choice is tried.
const GOOD: f64 = 1e-12;
/// The largest residual returned. A member may itself be off by the tolerance of the checks.
const RESIDUAL_LIMIT: f64 = 10.0 * DEFAULT_TOLERANCE;

fn middle(d: usize) -> Shears {
    (0..3).fold(Shears::new(d), |shears, _| {
        shears.then(Side::Upper, Term::FULL).then(Side::Lower, Term::Symmetric { skip: 1 })
    })
}

pub(super) fn shears(d: usize) -> Shears {
    let (q, m) = (Shears::five_factor(d), middle(d));
    let shifted = m.list.iter().map(|&shear| Shear { offset: shear.offset + q.len, ..shear });
    let list = q.inverse().list.into_iter().chain(shifted).chain(q.list).collect();
    Shears { d, len: q.len + m.len, list }
}

pub(super) fn identity(d: usize, random: &mut Random) -> Vec<f64> {
    let (m, cancelling) = (middle(d), general::identity_shears(d, 3, random));
    let mut values = vec![0.0; m.len];
    for k in [0, 2] {
        values[m.list[k].range(d)]
            .copy_from_slice(&cancelling[k * packed::len(d)..][..packed::len(d)]);
    }
    [general::identity(d, random), values].concat()
}

pub(super) fn sample(d: usize, random: &mut Random) -> Mat<f64> {
    let (m, scale) = (middle(d), 0.4 / (d as f64).sqrt());
    let values: Vec<f64> = (0..m.len).map(|_| scale * random.normal()).collect();
    let k = random.orthogonal_symplectic(d);
    product(product(k.as_ref(), m.matrix(&values).as_ref()).as_ref(), k.transpose())
}

pub(super) fn coordinates(
    factorizer: &Factorizer<Real>,
    h: MatRef<'_, f64>,
    random: &mut Random,
) -> Result<Vec<f64>> {
    let units = factorizer.require_singular(h)?;
    let mut values = balanced_coordinates(factorizer, units.apply(h).as_ref(), random)?;
    let (d, back) = (h.nrows() / 2, units.inverse());
    // Q's shears stand in the product twice, and in the parameters once.
    for shear in shears(d).list.iter().filter(|shear| !shear.negated) {
        let unit = |i: usize| back.factor(if shear.side == Side::Upper { i } else { d + i });
        let places: Vec<(usize, usize)> = match shear.term {
            Term::Symmetric { skip } => {
                (skip..d).flat_map(|i| (skip..=i).map(move |j| (i, j))).collect()
            }
            _ => (0..d).map(|i| (i, i)).collect(),
        };
        for (value, (i, j)) in values[shear.range(d)].iter_mut().zip(places) {
            *value *= unit(i) * unit(j);
        }
    }
    Ok(values)
}

fn balanced_coordinates(
    factorizer: &Factorizer<Real>,
    h: MatRef<'_, f64>,
    random: &mut Random,
) -> Result<Vec<f64>> {
    let (d, fixed) = (h.nrows() / 2, fixed_vector(h)?);
    // An orthogonal symplectic Q is a unitary matrix, and a QR factorization completes a column.
    let column = Mat::from_fn(d, 1, |i, _| c64::new(fixed[i], fixed[d + i]));
    let qr = column.qr();
    let q = realify((qr.compute_Q() * faer::Scale(qr.R()[(0, 0)])).as_ref());
    let m = product(product(q.transpose(), h).as_ref(), q.as_ref());
    let outer = general::coordinates(factorizer, q.as_ref())?;

    let mut best = (f64::INFINITY, Vec::new());
    for _ in 0..ATTEMPTS {
        let Ok(inner) = stabilizer_coordinates(factorizer, m.as_ref(), random) else { continue };
        let values = [outer.as_slice(), &inner].concat();
        let residual = Real.residual(shears(d).matrix(&values).as_ref(), h);
        if residual < best.0 {
            best = (residual, values);
        }
        if best.0 <= GOOD {
            break;
        }
    }
    match best {
        (residual, values) if residual <= RESIDUAL_LIMIT => Ok(values),
        (residual, _) => Err(Error::Inaccurate { residual, limit: RESIDUAL_LIMIT }),
    }
}

/// S1 to S6 of an M that fixes e₁.
///
/// Without its first pair of coordinates M is symplectic of size d − 1, and Algorithm 1 gives the
/// trailing blocks. What is left is M's image of the first momentum, which is linear in the first
/// columns of S1, S3 and S5. A generic S6 makes that linear system solvable.
fn stabilizer_coordinates(
    factorizer: &Factorizer<Real>,
    m: MatRef<'_, f64>,
    random: &mut Random,
) -> Result<Vec<f64>> {
    let d = m.nrows() / 2;
    let (shears, r) = (middle(d), d - 1);
    let mut values = vec![0.0; shears.len];
    let rest = |i: usize| if i < r { i + 1 } else { i + 2 };
    if r > 0 {
        let s6 = general::identity_shears(r, 3, random)[..packed::len(r)].to_vec();
        let undo = Shears::new(r).then(Side::Lower, Term::FULL).inverse().matrix(&s6);
        let reduced = Mat::from_fn(2 * r, 2 * r, |i, j| m[(rest(i), rest(j))]);
        let five = factorizer.neighbor(product(undo.as_ref(), reduced.as_ref()).as_ref())?;
        let five = Params::from_factors(&five)?;
        let blocks =
            five.blocks().into_iter().chain([Real.diagonal(five.v()), packed::to_matrix(&s6, r)]);
        for (shear, block) in shears.list.iter().zip(blocks) {
            let border = usize::from(shear.side == Side::Upper);
            for (i, j) in (0..r).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                values[shear.offset + packed::index(i + border, j + border)] = block[(i, j)];
            }
        }

        // The column of S(2k+1) moves the first momentum's image by the shears that follow it.
        let later = [0, 2, 4]
            .map(|k| Shears { list: shears.list[k + 1..].to_vec(), ..shears }.matrix(&values));
        let system_t = Mat::from_fn(3 * r, 2 * r, |u, i| later[u / r][(rest(i), u % r + 1)]);
        let wanted = Mat::from_fn(2 * r, 1, |i, _| m[(rest(i), d)]);
        // The solution of least norm lies in the range of the system's transpose.
        let range = system_t.qr().compute_thin_Q();
        let square = product(system_t.transpose(), range.as_ref());
        let columns = &range * square.qr().solve_lstsq(wanted);
        for u in 0..3 * r {
            values[shears.list[2 * (u / r)].offset + packed::index(u % r + 1, 0)] = columns[(u, 0)];
        }
    }
    values[0] = m[(0, d)] - shears.matrix(&values)[(0, d)];
    Ok(values)
}
