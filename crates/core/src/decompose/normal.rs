//! The normal form of a one-turn map.

use std::f64::consts::TAU;

use faer::{Mat, MatRef, c64};

use super::modes::{self, Blur, Mode, Origin};
use super::repair::require_near;
use super::verify::{LIMIT, form_error};
use crate::linalg::{product, solve};
use crate::{DEFAULT_TOLERANCE, Error, Result, columns};

/// The error that a long product leaves in a map, even where its defect does not show it.
const ROUNDING: f64 = 1e-12;
/// Errors of a map are taken to be up to this multiple of its defect.
const MARGIN: f64 = 16.0;
/// An oscillation that grows by less than this in a turn may owe that to a file with six digits.
const SLOWEST: f64 = 1e-5;

/// No error explains a split of a double eigenvalue by more than the root of this.
const WIDEST_SPLIT: f64 = 1e-4;
/// Eigenvalues within this multiple of the map's error leave their modes with fewer than three digits.
const SHARED: f64 = 1e3;

/// The motion in one plane: that of the mode which lies most in it.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Plane {
    /// The phase advance of a turn over 2π, in \[0, 1). A plane that grows has none, and nor has one
    /// with the eigenvalue 1, such as the third of a ring without RF.
    pub tune: Option<f64>,
    /// Twiss' β. With coupling it is that of Mais and Ripken, of this mode in its own plane.
    pub beta: Option<f64>,
    /// Twiss' α, likewise.
    pub alpha: Option<f64>,
    /// Whether every motion in the mode stays bounded.
    pub stable: bool,
    /// The logarithm of the factor by which the amplitude grows in a turn: negative for damping,
    /// and 0 where it is within the map's own error.
    pub growth_rate: f64,
    /// Its two eigenvalues, or Floquet multipliers. The first is the larger, or that of the tune.
    pub multipliers: [c64; 2],
}

/// A⁻¹·H·A with one 2×2 block for each plane: a rotation, where the plane has a tune.
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::{decompose::NormalForm, faer::mat};
///
/// let plane = NormalForm::of(mat![[0.0, 20.0], [-0.05, 0.0]].as_ref())?.planes()[0];
/// assert!((plane.tune.unwrap() - 0.25).abs() < 1e-15 && (plane.beta.unwrap() - 20.0).abs() < 1e-13);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct NormalForm {
    planes: Vec<Plane>,
    a: Mat<f64>,
    residual: f64,
    /// That of the eigenvalues.
    error: f64,
}

/// The modes in the sequence of their planes. The clearest claims are settled first.
fn assign(modes: Vec<Mode>) -> Vec<Mode> {
    let d = modes.len();
    let mut claims: Vec<(f64, usize, usize)> =
        (0..d * d).map(|at| (modes[at / d].share(at % d), at / d, at % d)).collect();
    claims.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut modes, mut planes): (Vec<_>, Vec<_>) =
        modes.into_iter().map(|mode| (Some(mode), None)).unzip();
    for (_, mode, plane) in claims {
        if planes[plane].is_none() {
            planes[plane] = modes[mode].take();
        }
    }
    planes.into_iter().flatten().collect()
}

/// Turns an oscillation's phase so that its own position lies in x alone, as Courant and Snyder do.
fn align(mode: &mut Mode, plane: usize) {
    let (sin, cos) = mode.columns[(plane, 1)].atan2(mode.columns[(plane, 0)]).sin_cos();
    mode.columns = &mode.columns * faer::mat![[cos, -sin], [sin, cos]];
    mode.columns[(plane, 1)] = 0.0;
}

/// A plane from its block [a, b; c, d], and the position and the momentum of its columns in it.
fn describe(origin: Origin, [a, b, c, d]: [f64; 4], [q, p]: [[f64; 2]; 2], blur: Blur) -> Plane {
    let error = blur.error;
    let (mean, discriminant) = (0.5 * (a + d), 0.25 * (a - d).powi(2) + b * c);
    let rate = |size: f64| Some(size.ln()).filter(|rate| rate.abs() > error).unwrap_or(0.0);
    match origin {
        Origin::Oscillation => {
            let growth_rate = rate((a * d - b * c).sqrt());
            let phase = ((-discriminant).max(0.0).sqrt() * b.signum()).atan2(mean);
            let (beta, alpha) = (q[0] * q[0] + q[1] * q[1], 0.0 - (q[0] * p[0] + q[1] * p[1]));
            Plane {
                tune: Some((phase / TAU).rem_euclid(1.0)),
                beta: Some(beta),
                alpha: Some(alpha),
                stable: growth_rate <= SLOWEST,
                growth_rate,
                multipliers: [phase, -phase].map(|phase| c64::from_polar(growth_rate.exp(), phase)),
            }
        }
        Origin::Merged(_, z) => {
            Plane { growth_rate: z.norm().ln(), multipliers: [z, z.inv()], ..Plane::default() }
        }
        Origin::Other => {
            let grows = mean.abs() + discriminant.max(0.0).sqrt() > 1.0 && discriminant > 0.0;
            let is_double =
                discriminant.abs() <= if grows { blur.real_split } else { blur.circular_split };
            let larger = c64::from(discriminant).sqrt() * mean.signum() + mean;
            let growth_rate = match is_double {
                // A determinant above 1 is the map's own error.
                true => rate((a * d - b * c).abs().sqrt().min(1.0)),
                false => rate(mean.abs() + discriminant.max(0.0).sqrt()),
            };
            let multipliers = match is_double {
                true => [c64::from(growth_rate.exp().copysign(mean)); 2],
                false => [larger, (a * d - b * c) / larger],
            };
            let is_scalar = (a - d).abs().max(b.abs()).max(c.abs()) <= error.sqrt();
            let tune = (is_double && mean < 0.0).then_some(0.5);
            Plane {
                tune,
                stable: growth_rate < 0.0 || (is_scalar && growth_rate == 0.0),
                growth_rate,
                multipliers,
                ..Plane::default()
            }
        }
    }
}

fn tied(what: &str, error: f64) -> Error {
    Error::Invalid(format!(
        "the map has no normal form: its planes are tied together on a resonance, and parting them leaves {what} {error:.2e}"
    ))
}

impl NormalForm {
    /// The normal form of a map that is symplectic, or nearly so as a damped one is.
    ///
    /// # Errors
    /// H is not 2d×2d and finite, is far from symplectic, or has planes that cannot be parted.
    pub fn of(h: MatRef<'_, f64>) -> Result<Self> {
        let ((defect, units), d) = (require_near(h)?, h.nrows() / 2);
        let h = units.apply(h);
        // A larger defect is damping, which says nothing of the digits.
        let is_symplectic = defect <= DEFAULT_TOLERANCE;
        let error = if is_symplectic { ROUNDING.max(MARGIN * defect) } else { ROUNDING };
        // An error splits a Jordan block by its root, and large entries widen that. A damped ring keeps a
        // small tune, but its defect is still no reason to call it unstable.
        let real_split = (MARGIN * defect * h.squared_norm_l2()).min(WIDEST_SPLIT).max(error);
        let blur = Blur {
            error,
            real_split,
            circular_split: if is_symplectic { real_split } else { error },
            is_symplectic,
        };
        let (modes, error) = modes::find(h.as_ref(), blur)?;
        let mut modes = assign(modes);
        for (plane, mode) in
            modes.iter_mut().enumerate().filter(|(_, mode)| mode.origin == Origin::Oscillation)
        {
            align(mode, plane);
        }
        let mut a = Mat::from_fn(2 * d, 2 * d, |i, j| modes[j % d].columns[(i, j / d)]);
        if is_symplectic {
            a = columns::polish(a.as_ref()).0;
            match form_error(&a) {
                error if error <= LIMIT => {}
                error => return Err(tied("the modes off the form by", error)),
            }
        }
        let mut normal = solve(a.as_ref(), product(h.as_ref(), a.as_ref()).as_ref())
            .unwrap_or_else(|| Mat::full(2 * d, 2 * d, f64::NAN));
        // A plane without a tune keeps its unit, so that A is near the identity there.
        let own =
            |j: usize| if modes[j % d].origin == Origin::Other { units.factor(j) } else { 1.0 };
        let a = Mat::from_fn(2 * d, 2 * d, |i, j| a[(i, j)] * (own(j) / units.factor(i)));

        let of_plane = |i: usize, m: &Mat<f64>| {
            [[m[(i, i)], m[(i, d + i)]], [m[(d + i, i)], m[(d + i, d + i)]]]
        };
        let plane = |i: usize| {
            let [[w, x], [y, z]] = of_plane(i, &normal);
            describe(modes[i].origin, [w, x, y, z], of_plane(i, &a), blur)
        };
        let (planes, whole) = ((0..d).map(plane).collect(), normal.norm_l2());
        let is_joined = |i: usize, j: usize| {
            i == j
                || matches!([modes[i].origin, modes[j].origin], [Origin::Merged(a, _), Origin::Merged(b, _)] if a == b)
        };
        faer::zip!(&mut normal).for_each_with_index(|i, j, faer::unzip!(entry)| {
            *entry *= f64::from(!is_joined(i % d, j % d))
        });
        match normal.norm_l2() / whole {
            residual if residual <= LIMIT.max(MARGIN * defect) => {
                Ok(Self { planes, a, residual, error })
            }
            residual => Err(tied("the residual", residual)),
        }
    }

    /// The planes, in their sequence.
    pub fn planes(&self) -> &[Plane] {
        &self.planes
    }

    /// The planes, from 0, whose oscillation shares its eigenvalue with another: on a sum or a difference
    /// resonance. The map does not determine their modes, and those nearest the planes were taken.
    pub fn undetermined(&self) -> Vec<usize> {
        let own = |i: usize| self.planes[i].beta.map(|_| self.planes[i].multipliers);
        let is_shared = |i: usize, j: usize| {
            own(i).zip(own(j)).is_some_and(|([z, _], others)| {
                i != j && others.iter().any(|other| (other - z).norm() <= SHARED * self.error)
            })
        };
        let all = 0..self.planes.len();
        all.clone().filter(|&i| all.clone().any(|j| is_shared(i, j))).collect()
    }

    /// The tune of each plane.
    pub fn tunes(&self) -> Vec<Option<f64>> {
        self.planes.iter().map(|plane| plane.tune).collect()
    }

    /// The normalizing matrix. Its columns i and d + i are the mode of plane i. It is symplectic
    /// where H is.
    pub fn a(&self) -> MatRef<'_, f64> {
        self.a.as_ref()
    }

    /// The share of ‖A⁻¹HA‖ that lies outside the blocks. Two planes that have merged into one
    /// instability share a 4×4 block.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}
