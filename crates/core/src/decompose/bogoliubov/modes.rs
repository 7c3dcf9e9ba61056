//! The modes of a Hamiltonian.
//!
//! With h = Z·S·Zᴴ for signs S, an eigenvector u of S·ZᴴσZ gives the mode σZu of σh. For a positive h
//! that is Colpa's method (1978). Z has only as many columns as h has rank, so zero modes drop out of
//! the eigenproblem, and are taken from h's null space.

use faer::{Mat, MatRef, Scale, c64};

use super::ROUNDING;
use crate::decompose::no_convergence;
use crate::linalg::{cholesky, hermitian_eigen, product, scale_columns};
use crate::{DEFAULT_TOLERANCE, Error, Result};

/// A unit vector with less norm than this has none, and a growth below this share of the largest
/// frequency is none. Rounding splits a double eigenvalue by its root.
const RESOLUTION: f64 = 1e-7;

/// A column v with vᴴσv = ±1 and vᴴhv = energy.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mode {
    pub energy: f64,
    pub is_particle: bool,
    /// Its place among the columns of its [`Modes`].
    pub at: usize,
}

impl Mode {
    /// vᴴσv.
    pub fn sign(&self) -> f64 {
        if self.is_particle { 1.0 } else { -1.0 }
    }
}

pub(super) struct Modes {
    pub list: Vec<Mode>,
    pub columns: Mat<c64>,
}

impl Modes {
    fn none(n: usize) -> Self {
        Self { list: Vec::new(), columns: Mat::zeros(n, 0) }
    }

    fn append(&mut self, other: Self) {
        let first = self.columns.ncols();
        self.list.extend(other.list.iter().map(|mode| Mode { at: first + mode.at, ..*mode }));
        other.columns.col_iter().for_each(|column| self.columns.push_col(column));
    }

    /// For an h that is real in q and p: the half of the modes with the higher frequencies, and their
    /// mirror images. Those have the same energy, and the opposite norm and frequency.
    pub fn mirrored(self) -> Self {
        let Self { mut list, columns } = self;
        // Adding zero makes one number of 0 and −0, so that the particles among zero modes come first.
        let frequency = |mode: &Mode| mode.sign() * mode.energy + 0.0;
        list.sort_by(|a, b| {
            frequency(b).total_cmp(&frequency(a)).then(b.is_particle.cmp(&a.is_particle))
        });
        list.truncate(list.len() / 2);
        let (n, half) = (columns.nrows(), list.len());
        let particles = Mat::from_fn(n, half, |i, j| match list[j].is_particle {
            true => columns[(i, list[j].at)],
            false => columns[((i + n / 2) % n, list[j].at)].conj(),
        });
        let mode = |at: usize| Mode { energy: list[at % half].energy, is_particle: at < half, at };
        Self {
            list: (0..2 * half).map(mode).collect(),
            columns: with_mirror_images(particles.as_ref()),
        }
    }
}

/// \[U, V̄; V, Ū\] for the columns \[U; V\].
pub(super) fn with_mirror_images(particles: MatRef<'_, c64>) -> Mat<c64> {
    let (d, half) = (particles.nrows() / 2, particles.ncols());
    Mat::from_fn(2 * d, 2 * half, |i, j| match j.checked_sub(half) {
        None => particles[(i, j)],
        Some(j) => particles[(if i < d { i + d } else { i - d }, j)].conj(),
    })
}

/// σ·a.
pub(super) fn reflect(a: MatRef<'_, c64>) -> Mat<c64> {
    Mat::from_fn(
        a.nrows(),
        a.ncols(),
        |i, j| if 2 * i < a.nrows() { a[(i, j)] } else { -a[(i, j)] },
    )
}

/// aᴴ·b.
pub(super) fn gram(a: MatRef<'_, c64>, b: MatRef<'_, c64>) -> Mat<c64> {
    product(a.adjoint().to_owned().as_ref(), b)
}

fn eigen(a: &Mat<c64>) -> Result<(Vec<f64>, Mat<c64>)> {
    hermitian_eigen(a.as_ref()).ok_or_else(no_convergence)
}

/// The modes of h = Z·Zᴴ, less those that stand for `free` zero modes without a norm.
fn positive_modes(z: MatRef<'_, c64>, free: usize) -> Result<Modes> {
    let reflected = reflect(z);
    let (values, vectors) = eigen(&gram(z, reflected.as_ref()))?;
    let mut columns = product(reflected.as_ref(), vectors.as_ref());
    let mut list = Vec::with_capacity(values.len());
    for (at, value) in values.into_iter().enumerate() {
        let scale = value.abs().sqrt().recip();
        columns.col_as_slice_mut(at).iter_mut().for_each(|entry| *entry *= scale);
        list.push(Mode { energy: value.abs(), is_particle: value > 0.0, at });
    }
    list.sort_by(|a, b| a.energy.total_cmp(&b.energy));
    list.drain(..free.min(list.len()));
    Ok(Modes { list, columns })
}

/// The modes in the span of orthonormal eigenvectors of one frequency. Those without a norm are left out.
fn modes_within(span: MatRef<'_, c64>, h: MatRef<'_, c64>) -> Result<Modes> {
    let (norms, mix) = eigen(&gram(span, reflect(span).as_ref()))?;
    let (mixed, mut modes) = (product(span, mix.as_ref()), Modes::none(span.nrows()));
    for (is_particle, sign) in [(true, 1.0), (false, -1.0)] {
        let own: Vec<usize> =
            (0..norms.len()).filter(|&at| sign * norms[at] > RESOLUTION).collect();
        let unit = Mat::from_fn(span.nrows(), own.len(), |i, j| {
            mixed[(i, own[j])] / norms[own[j]].abs().sqrt()
        });
        let (energies, mix) = eigen(&gram(unit.as_ref(), product(h, unit.as_ref()).as_ref()))?;
        let columns = product(unit.as_ref(), mix.as_ref());
        let list =
            energies.into_iter().enumerate().map(|(at, energy)| Mode { energy, is_particle, at });
        modes.append(Modes { list: list.collect(), columns });
    }
    Ok(modes)
}

/// As [`positive_modes`], for h = Z·S·Zᴴ whose first `negative` signs are −1.
fn indefinite_modes(
    h: MatRef<'_, c64>,
    z: MatRef<'_, c64>,
    negative: usize,
    free: usize,
) -> Result<Modes> {
    let reflected = reflect(z);
    let mut dynamics = gram(z, reflected.as_ref());
    faer::zip!(dynamics.subrows_mut(0, negative)).for_each(|faer::unzip!(entry)| *entry = -*entry);
    let found = dynamics.eigen().map_err(|_| no_convergence())?;
    let (values, blur) = (found.S().column_vector(), RESOLUTION * h.norm_max());
    let mut kept: Vec<usize> = (0..values.nrows()).collect();
    kept.sort_by(|&a, &b| values[a].norm().total_cmp(&values[b].norm()));
    kept.drain(..free.min(kept.len()));
    let unstable = |frequency: c64, why: &str| {
        Error::Invalid(format!(
            "the Hamiltonian is unstable: it has the frequency {:.6e} ± {:.6e}i{why}",
            frequency.re,
            frequency.im.abs()
        ))
    };
    let fastest = kept.iter().map(|&at| values[at]).max_by(|a, b| a.im.total_cmp(&b.im));
    if let Some(frequency) = fastest.filter(|frequency| frequency.im > blur) {
        return Err(unstable(frequency, ""));
    }
    kept.sort_by(|&a, &b| values[a].re.total_cmp(&values[b].re));
    let (columns, mut modes) = (product(reflected.as_ref(), found.U()), Modes::none(z.nrows()));
    // The error of a frequency is the rounding of h times the condition of its mode, ‖v‖² / |vᴴσv|.
    let rounding = ROUNDING * z.nrows() as f64 * h.norm_max();
    let error = |at: usize| {
        let (u, v) = columns.col(at).split_at_row(z.nrows() / 2);
        let (u, v) = (u.squared_norm_l2(), v.squared_norm_l2());
        rounding * (u + v) / (u - v).abs()
    };
    let errors: Vec<f64> = (0..values.nrows()).map(error).collect();
    let is_equal =
        |&a: &usize, &b: &usize| values[b].re - values[a].re <= blur.min(errors[a] + errors[b]);
    for cluster in kept.chunk_by(is_equal) {
        let span = Mat::from_fn(z.nrows(), cluster.len(), |i, j| columns[(i, cluster[j])]);
        let own = modes_within(span.qr().compute_thin_Q().as_ref(), h)?;
        let frequency = values[cluster[0]];
        let is_eigenvector = |mode: &Mode| {
            let v = own.columns.subcols(mode.at, 1);
            let miss = reflect(product(h, v).as_ref()) - v * Scale(frequency);
            miss.norm_l2() <= RESOLUTION.sqrt() * h.norm_max() * v.norm_l2()
        };
        if own.list.len() < cluster.len() || !own.list.iter().all(is_eigenvector) {
            return Err(unstable(frequency, ", at which two modes have merged and grow with time"));
        }
        modes.append(own);
    }
    Ok(modes)
}

/// All the modes that have a norm. Eigenvalues of h below the share `rounding`, for each row, are zero.
pub(super) fn modes(h: &Mat<c64>, rounding: f64) -> Result<Modes> {
    let (n, rounding) = (h.nrows(), rounding * h.nrows() as f64);
    if let Some(root) = cholesky(h.clone())
        && (0..n).all(|i| root[(i, i)].norm_sqr() > rounding.sqrt() * h[(i, i)].re)
    {
        return positive_modes(root.as_ref(), 0);
    }
    let (values, vectors) = eigen(h)?;
    let largest = values[0].abs().max(values[n - 1].abs());
    let negative =
        values.iter().filter(|&&value| value < -rounding.max(DEFAULT_TOLERANCE) * largest).count();
    let zeros = values.iter().filter(|&&value| value <= rounding * largest).count() - negative;
    let mut found = modes_within(vectors.subcols(negative, zeros), h.as_ref())?;
    found.list.iter_mut().for_each(|mode| mode.energy = 0.0);

    let place = |j: usize| if j < negative { j } else { j + zeros };
    let z = Mat::from_fn(n, n - zeros, |i, j| vectors[(i, place(j))]);
    let z = scale_columns(z.as_ref(), |j| values[place(j)].abs().sqrt().into());
    let free = zeros - found.list.len();
    found.append(match negative {
        0 => positive_modes(z.as_ref(), free)?,
        _ => indefinite_modes(h.as_ref(), z.as_ref(), negative, free)?,
    });
    Ok(found)
}
