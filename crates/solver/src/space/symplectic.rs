//! The geometry of 2d×2k matrices X with XᵀJX = J, for every k, under a metric tr(ΔᵀAΔB).
//!
//! A step Δ keeps the form where FᵀΔ is symmetric, with F = JX. It is written Δ = Λ·W + K, with
//! W = FᵀΔ and FᵀK = 0. The *lift* Λ = A⁻¹F·(FᵀA⁻¹F)⁻¹ makes the two parts orthogonal in the metric,
//! so that each is preconditioned alone: W by a frame, and K by A and B themselves. For a square
//! X there is no K, and Λ = X·J whatever A is.
//!
//! *Plain coordinates* are those of the symmetric W, and then K by columns. All costs O(dk²) and
//! the products with A.

use std::rc::Rc;

use faer::{Accum, Mat, MatMut, MatRef, Scale};
use symparam_core::Random;
use symparam_core::columns::DRIFT;
use symparam_core::linalg::{
    dot, from_symmetric, gemm, invert, norm, product, symmetric_len, to_symmetric, turn,
    turn_columns,
};
use symparam_losses::Metric;

use super::{Balance, Left, Point};
use crate::archive::Archive;

/// Steps of the power iteration for a spectral norm, which need be right to a tenth only.
const POWER_STEPS: usize = 8;

/// What only a tall X has.
#[derive(Debug)]
pub(crate) struct Tall {
    /// F = JX.
    pub turned: Mat<f64>,
    /// ΛᵀAΛ = (FᵀA⁻¹F)⁻¹.
    pub gram: Mat<f64>,
}

/// A matrix X on the set, with what a metric makes of it. Its clones share their matrices.
#[derive(Debug, Clone)]
pub(crate) struct Symplectic {
    pub x: Rc<Mat<f64>>,
    pub units: Rc<Balance>,
    pub metric: Metric,
    pub lift: Rc<Mat<f64>>,
    pub tall: Option<Rc<Tall>>,
    /// A bound on the rounding that has gathered in X.
    pub(super) drift: f64,
    /// Whether a projection has led here, in place of the Cayley map.
    pub(super) is_projected: bool,
}

impl Symplectic {
    /// X in its own balanced units, with their metric. Nothing where X is not finite.
    pub fn new(x: Mat<f64>) -> Option<Self> {
        let units = Balance::of(&x);
        let metric = units.metric();
        Self::under(Rc::new(x), Rc::new(units), metric)
    }

    /// Nothing where X is not finite, or the metric is singular on it.
    pub(super) fn under(x: Rc<Mat<f64>>, units: Rc<Balance>, metric: Metric) -> Option<Self> {
        if !x.is_all_finite() {
            return None;
        }
        let (lift, tall) = if x.nrows() == x.ncols() {
            (turn_columns(Mat::as_ref(&x)), None)
        } else {
            let (lift, tall) = Self::lift_of_columns(&x, &metric)?;
            (lift, Some(Rc::new(tall)))
        };
        Some(Self { x, units, metric, lift: Rc::new(lift), tall, drift: 0.0, is_projected: false })
    }

    fn lift_of_columns(x: &Mat<f64>, metric: &Metric) -> Option<(Mat<f64>, Tall)> {
        let turned = turn(x.as_ref());
        let mut lift = metric.solved_left(turned.as_ref());
        let mut gram = Mat::identity(x.ncols(), x.ncols());
        // Where the first pass is ill-conditioned, a second makes FᵀΛ = I to rounding.
        for _ in 0..2 {
            let overlap = product(turned.transpose(), lift.as_ref());
            let inverse = invert(overlap.as_ref())?;
            lift = product(lift.as_ref(), inverse.as_ref());
            gram = product(gram.as_ref(), inverse.as_ref());
            if overlap.norm_max() * inverse.norm_max() * f64::EPSILON <= DRIFT {
                break;
            }
        }
        Some((lift, Tall { turned, gram }))
    }

    /// The same point under another metric.
    pub fn with_metric(&self, metric: Metric) -> Option<Self> {
        let point = match self.tall {
            Some(_) => Self::under(self.x.clone(), self.units.clone(), metric)?,
            None => Self { metric, ..self.clone() },
        };
        Some(Self { drift: self.drift, is_projected: self.is_projected, ..point })
    }

    /// The same matrix, with its steps taken from the left.
    pub fn moved_from_left(&self) -> Point {
        Point::Left(Left { x: self.x.clone(), units: self.units.clone() })
    }

    /// The same point and metric, in fresh units if it has outgrown its own.
    pub fn rebalanced(&self) -> Self {
        let units = self.units.renewed(&self.x).map_or(self.units.clone(), Rc::new);
        Self { units, ..self.clone() }
    }

    pub fn dimension(&self) -> usize {
        let (rows, columns) = self.x.shape();
        symmetric_len(columns) + if rows > columns { rows * columns } else { 0 }
    }

    /// In balanced units W and K have no scale of their own: they are relative to X.
    pub fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        let Balance { rows, columns } = &*self.units;
        if self.units.is_trivial() {
            return;
        }
        let own = (0..columns.len()).flat_map(|i| (0..=i).map(move |j| columns[i] * columns[j]));
        let (symmetric, rest) = coordinates.split_at_mut(symmetric_len(columns.len()));
        let apply =
            |entry: &mut f64, unit: f64| *entry *= if power > 0 { unit.recip() } else { unit };
        symmetric.iter_mut().zip(own).for_each(|(entry, unit)| apply(entry, unit));
        for (entries, column) in rest.chunks_exact_mut(rows.len()).zip(columns) {
            entries.iter_mut().zip(rows).for_each(|(entry, row)| apply(entry, row * column));
        }
    }

    /// Random coordinates, in which K gets as much of the length as W.
    pub fn scatter(&self, random: &mut Random) -> Vec<f64> {
        let (own, all) = (symmetric_len(self.x.ncols()), self.dimension());
        let share = (own as f64 / (all - own).max(1) as f64).sqrt();
        (0..all).map(|at| random.normal() * if at < own { 1.0 } else { share }).collect()
    }

    /// The spectral norm of W over K in balanced units, or any bound of it that is below `enough`.
    pub fn spectral_size(&self, step: &[f64], enough: f64) -> f64 {
        let mut scaled = step.to_vec();
        self.apply_scales(&mut scaled, -1);
        let frobenius = norm(&scaled);
        if frobenius <= enough {
            return frobenius;
        }
        scaled.iter_mut().for_each(|entry| *entry /= frobenius);
        let (w, rest) = self.parts(&scaled);
        let mut vector = Random::new(0).gaussian(w.ncols(), 1);
        let mut square = vector.norm_l2();
        for _ in 0..POWER_STEPS {
            let unit = vector * Scale(square.recip());
            vector = product(w.as_ref(), product(w.as_ref(), unit.as_ref()).as_ref());
            if let Some(rest) = rest {
                vector += product(rest.transpose(), product(rest, unit.as_ref()).as_ref());
            }
            square = vector.norm_l2();
        }
        frobenius * square.sqrt()
    }

    /// W and K.
    pub(super) fn parts<'a>(&self, plain: &'a [f64]) -> (Mat<f64>, Option<MatRef<'a, f64>>) {
        (to_symmetric(&plain[..symmetric_len(self.x.ncols())], self.x.ncols()), self.rest(plain))
    }

    /// K, of any coordinates that end in it.
    fn rest<'a>(&self, coordinates: &'a [f64]) -> Option<MatRef<'a, f64>> {
        let (n, m) = self.x.shape();
        (n > m).then(|| MatRef::from_column_major_slice(&coordinates[symmetric_len(m)..], n, m))
    }

    fn rest_mut<'a>(&self, coordinates: &'a mut [f64]) -> Option<MatMut<'a, f64>> {
        let (n, m) = self.x.shape();
        (n > m).then(|| {
            MatMut::from_column_major_slice_mut(&mut coordinates[symmetric_len(m)..], n, m)
        })
    }

    /// The step Δ of these coordinates. A K from another point loses its part along Λ.
    pub fn push(&self, plain: &[f64]) -> Mat<f64> {
        let (mut w, rest) = self.parts(plain);
        let Some((rest, Tall { turned, .. })) = rest.zip(self.tall.as_deref()) else {
            return product(Mat::as_ref(&self.lift), w.as_ref());
        };
        gemm(w.as_mut(), Accum::Add, turned.transpose(), rest, -1.0);
        let mut step = rest.to_owned();
        gemm(step.as_mut(), Accum::Add, Mat::as_ref(&self.lift), w.as_ref(), 1.0);
        step
    }

    /// The adjoint of [`Self::push`]: the gradient in plain coordinates, from that in X.
    pub fn pull(&self, ambient: &Mat<f64>, plain: &mut [f64]) {
        let along = product(self.lift.transpose(), ambient.as_ref());
        from_symmetric(&along, &mut plain[..symmetric_len(along.nrows())]);
        if let Some((mut rest, Tall { turned, .. })) =
            self.rest_mut(plain).zip(self.tall.as_deref())
        {
            rest.copy_from(ambient);
            gemm(rest, Accum::Add, turned.as_ref(), along.as_ref(), -1.0);
        }
    }

    /// A gradient in X of which these are the coordinates: F·W + K.
    pub fn lower(&self, plain: &[f64]) -> Mat<f64> {
        let (w, rest) = self.parts(plain);
        let own = product(turn(Mat::as_ref(&self.x)).as_ref(), w.as_ref());
        rest.map_or_else(|| own.clone(), |rest| &own + rest)
    }

    /// Sets the K of some coordinates to a whole step. Its part along Λ does not count.
    pub fn set_rest(&self, step: &Mat<f64>, coordinates: &mut [f64]) {
        if let Some(mut rest) = self.rest_mut(coordinates) {
            rest.copy_from(step);
        }
    }

    /// Turns the K of each gradient into that of its Newton step in the metric, ½·A⁻¹·K·B⁻¹.
    pub fn precondition(&self, vectors: &mut [&mut [f64]]) {
        let Some(Tall { turned, .. }) = self.tall.as_deref() else { return };
        let (metric, (n, m)) = (&self.metric, self.x.shape());
        let mut rests: Vec<_> =
            vectors.iter_mut().filter_map(|vector| self.rest_mut(vector)).collect();
        if !metric.is_frobenius() {
            // A solve is bound by its pass over A, so all share one.
            let steps = match rests.as_slice() {
                [rest] => vec![metric.solved_left(rest.as_ref())],
                _ => {
                    let all = Mat::from_fn(n, m * rests.len(), |i, j| rests[j / m][(i, j % m)]);
                    let solved = metric.solve_left(all);
                    (0..rests.len()).map(|at| solved.subcols(at * m, m).to_owned()).collect()
                }
            };
            for (rest, step) in rests.iter_mut().zip(steps) {
                let step = metric.solve_right(step);
                rest.copy_from(&step);
                gemm(
                    rest.as_mut(),
                    Accum::Add,
                    Mat::as_ref(&self.lift),
                    product(turned.transpose(), step.as_ref()).as_ref(),
                    -1.0,
                );
            }
        }
        rests.into_iter().for_each(|mut rest| rest *= Scale(0.5));
    }

    /// The squared length of a step in a frame's coordinates: twice that of the metric.
    pub fn square(&self, framed: &[f64]) -> f64 {
        let own = &framed[..symmetric_len(self.x.ncols())];
        dot(own, own) + self.rest(framed).map_or(0.0, |rest| 2.0 * self.metric.square(rest))
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let (mut x, mut units) = (Mat::clone(&self.x), Balance::clone(&self.units));
        let (mut drift, mut is_projected) = (self.drift, self.is_projected);
        archive.matrix("x", &mut x);
        archive.fixed("units.rows", &mut units.rows);
        archive.fixed("units.columns", &mut units.columns);
        archive.number("drift", &mut drift);
        archive.flag("is_projected", &mut is_projected);
        if archive.is_loading() {
            let metric = units.metric();
            match Self::under(Rc::new(x), Rc::new(units), metric) {
                Some(point) => *self = Self { drift, is_projected, ..point },
                None => archive.require("x", false),
            }
        }
    }
}
