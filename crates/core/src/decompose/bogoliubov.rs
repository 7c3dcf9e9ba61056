//! Bogoliubov's form of a quadratic Hamiltonian of bosons.
//!
//! With h = Z·S·Zᴴ for signs S, an eigenvector u of S·ZᴴσZ gives the mode σZu of σh. For a positive h
//! that is Colpa's method (1978). Z has only as many columns as h has rank, so zero modes drop out of
//! the eigenproblem, and are taken from h's null space.

use faer::{Mat, MatRef, Scale, c64};

use super::no_convergence;
use crate::linalg::{cholesky, hermitian_eigen, product, scale_columns};
use crate::{DEFAULT_TOLERANCE, Error, Result};

/// A pivot or an eigenvalue below this share of its terms, for each row, is rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// Entries with fewer digits than this may be exact.
const LARGEST_ROUNDING: f64 = 1e-5;
/// Frequencies within this share of the largest are equal, and a unit vector with less norm has none.
/// Rounding splits a double eigenvalue by its root.
const RESOLUTION: f64 = 1e-7;

/// tᴴσt = σ and tᴴht = diag(energies, partners), for a Hermitian h in the basis a, a† and σ = diag(I, −I).
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::decompose::Bogoliubov;
/// use symparam::faer::{c64, mat};
///
/// let h = mat![[c64::from(5.0), c64::new(0.0, 3.0)], [c64::new(0.0, -3.0), c64::from(5.0)]];
/// assert!((Bogoliubov::of(h.as_ref())?.energies()[0] - 4.0).abs() < 1e-14);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Bogoliubov {
    /// The energies, and then the partners.
    values: Vec<f64>,
    h: Mat<c64>,
    /// The modes that have a norm.
    columns: Mat<c64>,
    modes: Vec<Mode>,
}

/// A column v with vᴴσv = ±1 and vᴴhv = energy.
#[derive(Debug, Clone, Copy)]
struct Mode {
    energy: f64,
    is_particle: bool,
    /// Its place among the columns of its [`Modes`].
    at: usize,
}

struct Modes {
    list: Vec<Mode>,
    columns: Mat<c64>,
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
}

/// σ·a.
fn reflect(a: MatRef<'_, c64>) -> Mat<c64> {
    Mat::from_fn(
        a.nrows(),
        a.ncols(),
        |i, j| if 2 * i < a.nrows() { a[(i, j)] } else { -a[(i, j)] },
    )
}

/// aᴴ·b.
fn gram(a: MatRef<'_, c64>, b: MatRef<'_, c64>) -> Mat<c64> {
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
    for cluster in kept.chunk_by(|&a, &b| values[b].re - values[a].re <= blur) {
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
fn modes(h: &Mat<c64>, rounding: f64) -> Result<Modes> {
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

impl Bogoliubov {
    /// The form of h, which need not be positive.
    ///
    /// # Errors
    /// h is not 2d×2d, finite and Hermitian, or has a mode that grows.
    pub fn of(h: MatRef<'_, c64>) -> Result<Self> {
        Self::of_rounded(h, 0.0)
    }

    /// The form of an h whose entries were rounded by this share, which may have made a zero mode grow.
    ///
    /// # Errors
    /// Those of [`Self::of`], where the rounding does not explain them.
    pub fn of_rounded(h: MatRef<'_, c64>, rounding: f64) -> Result<Self> {
        let rounding = rounding.clamp(ROUNDING, LARGEST_ROUNDING);
        let d = crate::field::Algebra::validate(crate::field::Conjugate, h)?;
        let (mut size, mut skew) = (0.0_f64, 0.0_f64);
        let hermitian = Mat::from_fn(2 * d, 2 * d, |i, j| {
            let (entry, mirror) = (h[(i, j)], h[(j, i)].conj());
            (size, skew) = (size.max(entry.l1_norm()), skew.max(0.5 * (entry - mirror).l1_norm()));
            0.5 * (entry + mirror)
        });
        let share = skew / size;
        if share > DEFAULT_TOLERANCE.max(rounding) {
            return Err(Error::Invalid(format!(
                "the matrix is not Hermitian, by a share of {share:.1e}; expected h itself, without the factor σ"
            )));
        }
        let Modes { list: mut modes, columns } =
            modes(&hermitian, ROUNDING).or_else(|_| modes(&hermitian, rounding))?;
        modes.sort_by(|a, b| b.is_particle.cmp(&a.is_particle).then(a.energy.total_cmp(&b.energy)));
        let mut values = Vec::with_capacity(2 * d);
        for is_particle in [true, false] {
            let first = values.len();
            values.extend(
                modes.iter().filter(|mode| mode.is_particle == is_particle).map(|mode| mode.energy),
            );
            if values.len() > first + d {
                return Err(no_convergence());
            }
            values.resize(first + d, 0.0);
            values[first..].sort_by(f64::total_cmp);
        }

        let columns = Mat::from_fn(2 * d, modes.len(), |i, j| columns[(i, modes[j].at)]);
        Ok(Self { values, h: hermitian, columns, modes })
    }

    /// The energies of the modes of positive norm, ascending. They may be negative.
    pub fn energies(&self) -> &[f64] {
        &self.values[..self.values.len() / 2]
    }

    /// Those of the modes of negative norm, ascending: in a crystal, the energies at −k.
    pub fn partners(&self) -> &[f64] {
        &self.values[self.values.len() / 2..]
    }

    /// t, whose columns are the modes. There is none where a zero mode moves like a free particle, as a
    /// Goldstone mode may.
    pub fn t(&self) -> Option<MatRef<'_, c64>> {
        (self.modes.len() == self.values.len()).then(|| self.columns.as_ref())
    }

    /// The same without a copy.
    #[doc(hidden)]
    pub fn into_t(self) -> Option<Mat<c64>> {
        self.t().is_some().then_some(self.columns)
    }

    /// The larger relative error of tᴴσt and of tᴴht, over the modes that there are.
    pub fn residual(&self) -> f64 {
        let t = self.columns.as_ref();
        let miss = |image: Mat<c64>, wanted: fn(&Mode) -> f64| {
            let mut miss = gram(t, image.as_ref());
            let size = miss.norm_l2().max(f64::MIN_POSITIVE);
            self.modes.iter().enumerate().for_each(|(at, mode)| miss[(at, at)] -= wanted(mode));
            miss.norm_l2() / size
        };
        let of_norms = miss(reflect(t), |mode| if mode.is_particle { 1.0 } else { -1.0 });
        match self.values.iter().any(|&value| value != 0.0) {
            true => of_norms.max(miss(product(self.h.as_ref(), t), |mode| mode.energy)),
            false => of_norms,
        }
    }
}
