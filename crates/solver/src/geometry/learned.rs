//! A metric from a few gradient differences.
//!
//! For steps Δᵢ and the changes Yᵢ of the gradient over them, the A and B that minimize
//! Σ tr(ΔᵢᵀAΔᵢB) + tr(YᵢᵀA⁻¹YᵢB⁻¹) satisfy Y = AΔB wherever the Hessian has that form, whatever its
//! condition. The two sides are found in turns, each as a geometric mean of two matrices.

use faer::{Accum, Mat, MatRef, Scale};
use symparam::linalg::{
    cholesky, frobenius, gemm, product, scale_columns, solve_triangular, symmetric_eigen,
};
use symparam_objectives::Metric;

/// The fewest gradient differences that determine both sides of a square matrix.
pub(crate) const PROBES: usize = 3;
/// The weight that holds a side where the probes do not reach. It is also that of a row or a
/// column which the loss does not depend on.
const PRIOR: f64 = 1e-6;
/// The most turns of the dense sides. The diagonal ones cost little, and take the square of this.
const TURNS: usize = 8;

/// The Z of A = Z·Zᵀ and of B = Z·Zᵀ. One column stands for a diagonal.
#[derive(Debug, Clone)]
pub(crate) struct Learned([Mat<f64>; 2]);

/// The Δᵢ and the Yᵢ, in the coordinates in which the sides so far are I.
type Samples = [Vec<Mat<f64>>; 2];

/// The roots of the best diagonal sides, each as a column.
fn diagonal_sides(samples: &Samples) -> [Mat<f64>; 2] {
    let (n, m) = samples[0][0].shape();
    let [steps, changes] = samples
        .each_ref()
        .map(|all| Mat::from_fn(n, m, |i, j| all.iter().map(|a| a[(i, j)].powi(2)).sum::<f64>()));
    let turn = |steps: MatRef<'_, f64>, changes: MatRef<'_, f64>, other: &Mat<f64>| {
        let reciprocal = faer::zip!(other).map(|faer::unzip!(weight)| weight.recip());
        let (above, below) =
            (product(changes, reciprocal.as_ref()), product(steps, other.as_ref()));
        let side = faer::zip!(&above, &below)
            .map(|faer::unzip!(above, below)| above.sqrt() / below.sqrt());
        let least =
            side.col(0).iter().copied().filter(|weight| weight.is_normal()).reduce(f64::min);
        let unseen = least.map_or(1.0, |least| least * PRIOR);
        faer::zip!(&side)
            .map(|faer::unzip!(weight)| if weight.is_normal() { *weight } else { unseen })
    };
    let mut sides = [Mat::new(), Mat::ones(m, 1)];
    for _ in 0..TURNS * TURNS {
        sides[0] = turn(steps.as_ref(), changes.as_ref(), &sides[1]);
        sides[1] = turn(steps.transpose(), changes.transpose(), &sides[0]);
    }
    sides.map(|side| faer::zip!(&side).map(|faer::unzip!(weight)| weight.sqrt()))
}

/// Finds the dense left side E·Eᵀ, takes it out of the samples, and returns E.
fn dense_turn(samples: &mut Samples) -> Option<Mat<f64>> {
    let n = samples[0][0].nrows();
    let prior = PRIOR * samples[0].iter().map(|a| frobenius(a).powi(2)).sum::<f64>() / n as f64;
    let [steps, changes] = samples.each_ref().map(|all| {
        let mut gram = Mat::<f64>::identity(n, n) * Scale(prior);
        all.iter().for_each(|a| gemm(gram.as_mut(), Accum::Add, a.as_ref(), a.transpose(), 1.0));
        gram
    });
    // With steps = C·Cᵀ and Cᵀ·changes·C = Q·Λ·Qᵀ, E is C⁻ᵀ·Q·Λ^¼.
    let c = cholesky(steps)?;
    let (values, q) = symmetric_eigen(
        product(c.transpose(), product(changes.as_ref(), c.as_ref()).as_ref()).as_ref(),
    )?;
    let mut root = scale_columns(q.as_ref(), |j| values[j].powf(0.25));
    solve_triangular(c.as_ref(), root.as_mut(), true);
    let inverse =
        product(c.as_ref(), scale_columns(q.as_ref(), |j| values[j].powf(-0.25)).as_ref());
    for (all, by) in samples.iter_mut().zip([&root, &inverse]) {
        all.iter_mut().for_each(|a| *a = product(by.transpose(), a.as_ref()));
    }
    root.is_all_finite().then_some(root)
}

impl Learned {
    /// The Frobenius metric in these units of the rows and the columns.
    pub fn of_units(units: &[Vec<f64>; 2]) -> Self {
        Self(units.each_ref().map(|side| Mat::from_fn(side.len(), 1, |i, _| side[i])))
    }

    /// The metric of these steps, and of half the changes of the gradient over them. Where there
    /// are too few columns to determine a dense A, it is diagonal.
    pub fn fit(mut samples: Samples) -> Self {
        let columns = samples[0].len().max(PROBES) * samples[0][0].ncols();
        let mut sides = diagonal_sides(&samples);
        for (all, power) in samples.iter_mut().zip([1, -1]) {
            for a in all {
                faer::zip!(a).for_each_with_index(|i, j, faer::unzip!(entry)| {
                    *entry *= (sides[0][(i, 0)] * sides[1][(j, 0)]).powi(power)
                });
            }
        }
        let transpose = |samples: &mut Samples| {
            samples.iter_mut().flatten().for_each(|a| *a = a.transpose().to_owned())
        };
        for side in [0, 1].repeat(TURNS) {
            let misfit: f64 = samples[0]
                .iter()
                .zip(&samples[1])
                .map(|(step, change)| frobenius(&(step - change)) / frobenius(step))
                .sum();
            if misfit <= PRIOR {
                break;
            }
            let own = &mut sides[side];
            if let Some(root) = (own.nrows() < columns).then(|| dense_turn(&mut samples)).flatten()
            {
                *own = match own.ncols() {
                    1 => {
                        Mat::from_fn(root.nrows(), root.ncols(), |i, j| own[(i, 0)] * root[(i, j)])
                    }
                    _ => product(own.as_ref(), root.as_ref()),
                };
            }
            transpose(&mut samples);
        }
        Self(sides)
    }

    /// Adds to each side this share of its mean, in these units, and multiplies A by `scale`.
    pub fn floored(&self, share: f64, units: &[Vec<f64>; 2], scale: f64) -> Self {
        Self([0, 1].map(|side| {
            let (z, units, by) =
                (&self.0[side], &units[side], if side == 0 { scale.sqrt() } else { 1.0 });
            let mean =
                (0..z.nrows()).map(|i| z.row(i).squared_norm_l2() / units[i].powi(2)).sum::<f64>()
                    / z.nrows() as f64;
            let floor = |i: usize| (share * mean).sqrt() * units[i];
            match z.ncols() {
                1 => Mat::from_fn(z.nrows(), 1, |i, _| by * z[(i, 0)].hypot(floor(i))),
                n => Mat::from_fn(n, 2 * n, |i, j| {
                    by * if j < n { z[(i, j)] } else { f64::from(j == n + i) * floor(i) }
                }),
            }
        }))
    }

    pub fn metric(&self) -> Metric {
        let squares = |z: &Mat<f64>| z.col(0).iter().map(|root| root * root).collect::<Vec<f64>>();
        let ([a, b], metric) = (&self.0, Metric::default());
        let metric = if a.ncols() == 1 {
            metric.with_left_diagonal(&squares(a))
        } else {
            metric.with_left_factor(a.as_ref())
        };
        if b.ncols() == 1 {
            metric.with_right_diagonal(&squares(b))
        } else {
            metric.with_right_factor(b.as_ref())
        }
    }
}
