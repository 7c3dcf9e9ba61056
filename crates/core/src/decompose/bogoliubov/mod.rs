//! Bogoliubov's form of a quadratic Hamiltonian of bosons.

mod modes;

use faer::{Mat, MatRef, Scale, c64};

use super::no_convergence;
use super::verify::{self, Congruence, LIMIT, require};
use crate::linalg::product;
use crate::{DEFAULT_TOLERANCE, Error, Result};
use modes::{Mode, Modes, gram, modes, reflect};

/// A pivot or an eigenvalue below this share of its terms, for each row, is rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// Entries with fewer digits than this may be exact.
const LARGEST_ROUNDING: f64 = 1e-5;
/// A Hamiltonian that misses being real in q and p by less than this share was meant to be.
const REAL: f64 = 1e-12;
/// The most steps that restore tᴴσt = σ. Each squares the error.
const POLISHES: usize = 6;

/// tᴴσt = σ and tᴴht = diag(energies, partners), for a Hermitian h in the basis a, a† and σ = diag(I, −I).
/// Where h is real in q and p, t is \[U, V; V̄, Ū\]: a symplectic matrix in that basis.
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

/// Whether h is \[A, B; B̄, Ā\] within this error, as one that is real in q and p is.
fn is_real(h: &Mat<c64>, error: f64) -> bool {
    let (n, d) = (h.nrows(), h.nrows() / 2);
    (0..d).all(|j| (0..n).all(|i| (h[(i, j)] - h[((i + d) % n, d + j)].conj()).l1_norm() <= error))
}

impl Bogoliubov {
    /// The form of h, which need not be positive.
    ///
    /// # Errors
    /// h is not 2d×2d, finite and Hermitian, has a mode that grows, or the result fails its test.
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
        let mut found = modes(&hermitian, ROUNDING).or_else(|_| modes(&hermitian, rounding))?;
        let is_real = is_real(&hermitian, size * rounding.max(REAL));
        if is_real {
            found = found.mirrored();
        }
        let Modes { list: mut modes, columns } = found;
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
        let mut found = Self { values, h: hermitian, columns, modes };
        require("Bogoliubov form", found.polish(is_real), LIMIT)?;
        require("Bogoliubov form", found.energy_error(size, rounding), LIMIT).map(|()| found)
    }

    /// The error of tᴴσt = σ beyond rounding.
    fn norm_error(&self) -> f64 {
        let d = self.h.nrows() / 2;
        let claim = Congruence {
            times: |y: &[c64], i: usize| if i < d { y[i] } else { -y[i] },
            bound: |sizes: &[f64], i: usize| sizes[i],
            wanted: |j: usize| (j, self.modes[j].sign()),
            rounding: verify::ROUNDING,
        };
        claim.error(&self.columns)
    }

    /// That of tᴴht = diag(energies, partners), for an h with entries up to `size` and this rounding.
    fn energy_error(&self, size: f64, rounding: f64) -> f64 {
        let claim = Congruence {
            times: |y: &[c64], i: usize| {
                self.h.col_as_slice(i).iter().zip(y).map(|(h, y)| h.conj() * y).sum()
            },
            bound: |sizes: &[f64], _: usize| size * sizes.iter().sum::<f64>(),
            wanted: |j: usize| (j, self.modes[j].energy),
            rounding: (rounding * self.h.nrows() as f64).max(LIMIT),
        };
        claim.error(&self.columns)
    }

    /// Modes of nearly one frequency overlap by the rounding over their gap. Newton and Schulz's steps
    /// t ← t·(3I − σtᴴσt)/2 take that out. Returns the error that is left.
    fn polish(&mut self, is_real: bool) -> f64 {
        let mut error = self.norm_error();
        for _ in 0..POLISHES {
            if error <= verify::ROUNDING {
                break;
            }
            let (t, half) = (self.columns.as_ref(), self.modes.len() / 2);
            let form = gram(t, reflect(t).as_ref());
            let signed = Mat::from_fn(form.nrows(), form.ncols(), |i, j| {
                self.modes[i].sign() * form[(i, j)]
            });
            let t = t * Scale(c64::from(1.5)) - product(t, signed.as_ref()) * Scale(c64::from(0.5));
            self.columns = if is_real { modes::with_mirror_images(t.subcols(0, half)) } else { t };
            error = self.norm_error();
        }
        error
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
        let of_norms = miss(reflect(t), Mode::sign);
        match self.values.iter().any(|&value| value != 0.0) {
            true => of_norms.max(miss(product(self.h.as_ref(), t), |mode| mode.energy)),
            false => of_norms,
        }
    }
}
