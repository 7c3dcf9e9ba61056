//! Why a matrix that is not symplectic as it was read may be so all the same.

use std::fmt;

use faer::{Mat, MatRef, Scale, c64};
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::field::{Algebra, Prime, Real};
use crate::linalg::{dot, invert};
use crate::{Convention, DEFAULT_TOLERANCE, Order, Role, tree};

/// A reading that leaves a larger defect than this explains nothing.
const NEARLY_SYMPLECTIC: f64 = 0.02;
/// One that leaves any defect must beat the user's, and any simpler one, by this factor.
const CLEARLY: f64 = 4.0;
/// A weight or a scale is as uncertain as this multiple of the defect that is left.
const MARGIN: f64 = 10.0;
/// Weights and scales are never known better than this.
const ROUNDING: f64 = 1e-14;
/// Planes with a weaker link than this, the square of a coupling, may be linked by noise alone.
const LEAST_LINK: f64 = 1e-24;
/// A scale this near 1 may be noise. It counts only where it explains all, which at d = 1 any does.
const PLAIN_SCALE: f64 = 0.02;

/// A reading in which a matrix is symplectic, or nearly so: HᵀJH = c·J in some [`Convention`], or
/// HᵀJH = J modulo 2. Its `Display` names the finding, and the options that take it.
#[derive(Debug, Clone, PartialEq)]
pub struct Diagnosis {
    convention: Convention,
    scale: f64,
    binary: bool,
    symmetric: bool,
    defect: f64,
    exact: bool,
}

/// The number with the fewest digits within this relative error of `value`.
fn simplest(value: f64, error: f64) -> f64 {
    let rounded = (0..17).filter_map(|digits| format!("{value:.digits$e}").parse().ok());
    let mut candidates = [value.signum()].into_iter().chain(rounded);
    candidates.find(|near: &f64| (near / value - 1.0).abs() <= error).unwrap_or(value)
}

/// The c that brings HᵀJH nearest to c·J, on the diagonal of its upper-right block.
fn common_scale(h: MatRef<'_, f64>) -> f64 {
    let (h, d) = (h.to_owned(), h.nrows() / 2);
    let half = |i: usize, j: usize| dot(&h.col_as_slice(i)[..d], &h.col_as_slice(j)[d..]);
    (0..d).map(|i| half(i, d + i) - half(d + i, i)).sum::<f64>() / d as f64
}

/// Weights whose form the xxpp matrix h keeps up to a scale c, each with its weakest link to the
/// first plane.
///
/// Block (i, j) of H⁻¹ is then Wⱼ/(c·Wᵢ) times the adjugate of H's block (j, i). So each coupling
/// gives a ratio of two weights, and the strongest are used.
fn weights(h: MatRef<'_, f64>) -> Option<Vec<(f64, f64)>> {
    let (h, d) = (Real.units(h).apply(h), h.nrows() / 2);
    let inverse = invert(h.as_ref())?;
    let block = |i: usize, j: usize| {
        [inverse[(i, j)], inverse[(i, d + j)], inverse[(d + i, j)], inverse[(d + i, d + j)]]
    };
    let adjugate =
        |i: usize, j: usize| [h[(d + j, d + i)], -h[(j, d + i)], -h[(d + j, i)], h[(j, i)]];
    let link = |i, j| dot(&block(i, j), &adjugate(i, j));
    let square = |i, j| dot(&adjugate(i, j), &adjugate(i, j));
    let scale = (0..d).map(|i| square(i, i)).sum::<f64>() / (0..d).map(|i| link(i, i)).sum::<f64>();
    // Where the planes trade places, no diagonal block is left to show c.
    let scale = if scale.is_normal() { scale } else { 1.0 };
    let strength = |i, j| (scale * link(i, j)).abs();
    let mut weights = vec![(1.0, 1.0); d];
    for (i, j) in tree::strongest(d, |i, j| strength(i, j).max(strength(j, i)), LEAST_LINK) {
        let ratio = |i, j| scale * link(i, j) / square(i, j);
        let (ratio, strength) = match strength(i, j) >= strength(j, i) {
            true => (ratio(i, j), strength(i, j)),
            false => (ratio(j, i).recip(), strength(j, i)),
        };
        weights[j] = (weights[i].0 * ratio, strength.min(weights[i].1));
    }
    Some(weights)
}

impl Diagnosis {
    /// Looks for the reason why the matrix `a`, as it stands in its file, is not symplectic
    /// in the convention `read_as`. There is none for a matrix that is, to this tolerance.
    ///
    /// It tries the other order, a sign or a unit for each plane, a common scale, and GF(2).
    pub fn find<T: Copy + Into<c64>>(
        a: MatRef<'_, T>,
        read_as: &Convention,
        tolerance: f64,
    ) -> Option<Self> {
        if !read_as.is_ladder() {
            return Self::of_real(
                Convention::default().import(Role::Map, a).ok()?.as_ref(),
                read_as,
                tolerance,
            );
        }
        let real = Convention::ladder().import(Role::Map, a).ok()?;
        let found =
            Self::of_real(real.as_ref(), &read_as.clone().with_order(Order::Xxpp), tolerance)?;
        let convention = Convention::ladder().with_planes(found.planes()).ok()?;
        (found.convention.order() == Order::Xxpp && !found.binary)
            .then_some(Self { convention, ..found })
    }

    fn of_real(a: MatRef<'_, f64>, read_as: &Convention, tolerance: f64) -> Option<Self> {
        let (d, before) = (Real.validate(a).ok()?, read_as.defect(a));
        if before <= tolerance {
            return None;
        }
        let mut orders = vec![read_as.order()];
        orders.extend(
            [Order::Xxpp, Order::Xpxp].into_iter().filter(|&o| d > 1 && o != read_as.order()),
        );
        let mut findings: Vec<Self> =
            orders.iter().filter_map(|&order| Self::binary(a, order)).collect();
        for weighted in [false, true] {
            if !findings.iter().any(|found| found.defect <= tolerance) {
                findings
                    .extend(orders.iter().filter_map(|&order| Self::fitted(a, order, weighted)));
            }
        }
        findings.retain(|found| {
            let same = !found.binary
                && found.convention.is_plain()
                && read_as.is_plain()
                && found.convention.order() == read_as.order();
            let by_chance = d == 1 || found.defect > tolerance;
            let trivial = same && by_chance && (found.scale - 1.0).abs() < PLAIN_SCALE;
            !trivial && found.defect <= tolerance.max(NEARLY_SYMPLECTIC.min(before / CLEARLY))
        });
        // Of those that are about equally good, the first is the simplest.
        let least = findings.iter().map(|found| found.defect).fold(f64::INFINITY, f64::min);
        let enough = if least <= tolerance { tolerance } else { CLEARLY * least };
        let found = findings.into_iter().find(|found| found.defect <= enough)?;
        let symmetric = Real.check_positive(a, DEFAULT_TOLERANCE).is_ok();
        Some(Self { symmetric, exact: found.defect <= tolerance, ..found })
    }

    fn new(order: Order, planes: &[f64], scale: f64) -> Option<Self> {
        let convention = Convention::from(order).with_planes(planes).ok()?;
        let (binary, symmetric, exact) = (false, false, false);
        scale.is_normal().then_some(Self {
            convention,
            scale,
            binary,
            symmetric,
            defect: 0.0,
            exact,
        })
    }

    fn binary(a: MatRef<'_, f64>, order: Order) -> Option<Self> {
        a.col_iter()
            .all(|column| column.iter().all(|&bit| bit == 0.0 || bit == 1.0))
            .then_some(())?;
        let bits =
            order.to_xxpp(Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] as u64).as_ref());
        let found = Self::new(order, &vec![1.0; a.nrows() / 2], 1.0)?;
        let only_so = Prime::new(2).ok()?.defect(bits.as_ref()) == 0.0
            && Convention::from(order).defect(a) > 0.0;
        only_so.then_some(Self { binary: true, ..found })
    }

    /// The same reading with the defect that it leaves.
    fn measured(self, a: MatRef<'_, f64>) -> Option<Self> {
        let mut h =
            self.convention.import(Role::Map, a).ok()? * Scale(self.scale.abs().sqrt().recip());
        let d = h.nrows() / 2;
        h.subrows_mut(d, d).row_iter_mut().for_each(|mut row| row *= Scale(self.scale.signum()));
        Some(Self { defect: crate::defect(h.as_ref()).ok()?, ..self })
    }

    /// The best scale in this order, and the best weights too if `weighted`.
    fn fitted(a: MatRef<'_, f64>, order: Order, weighted: bool) -> Option<Self> {
        let mut planes = vec![(1.0, 1.0); a.nrows() / 2];
        let read = |planes: &[(f64, f64)]| {
            let found =
                Self::new(order, &planes.iter().map(|plane| plane.0).collect::<Vec<_>>(), 1.0)?;
            let h = found.convention.import(Role::Map, a).ok().filter(|h| h.is_all_finite())?;
            Some((found, h))
        };
        // Weights far from 1 spoil the inverse that finds them, so a second pass corrects the first.
        for _ in 0..if weighted { 2 } else { 0 } {
            let corrections = weights(read(&planes)?.1.as_ref())?;
            planes
                .iter_mut()
                .zip(corrections)
                .for_each(|(plane, (by, link))| *plane = (plane.0 * by, link));
        }
        let (found, h) = read(&planes)?;
        let raw = Self::new(order, found.planes(), common_scale(h.as_ref()))?.measured(a)?;
        (raw.defect <= NEARLY_SYMPLECTIC).then_some(())?;
        let error = MARGIN * raw.defect.max(ROUNDING);
        // A plane that is linked to the others by no more than the noise shows no weight, nor even a sign.
        let settled = |&(weight, link): &(f64, f64)| match error / link.sqrt() {
            1.0.. => 1.0,
            error => simplest(weight, error),
        };
        let planes: Vec<f64> = planes.iter().map(settled).collect();
        let rounded = Self::new(order, &planes, simplest(raw.scale, error))?.measured(a)?;
        Some(if rounded.defect <= MARGIN * error { rounded } else { raw })
    }

    /// The convention in which the finding holds.
    pub fn convention(&self) -> &Convention {
        &self.convention
    }

    /// The weights whose form the matrix keeps. The first is 1.
    pub fn planes(&self) -> &[f64] {
        self.convention.planes()
    }

    /// The c in HᵀJH = c·J: 1, the ratio of momenta across an accelerating section, or (ħ/2)² for
    /// the covariance matrix of a pure state.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Whether the matrix is of zeros and ones, and symplectic modulo 2.
    pub fn is_binary(&self) -> bool {
        self.binary
    }

    /// The defect that is left in this reading.
    pub fn defect(&self) -> f64 {
        self.defect
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (convention, flags, scale) = (&self.convention, self.convention.flags(), self.scale);
        if self.binary {
            return write!(
                f,
                "its zeros and ones are symplectic modulo 2, as a Clifford circuit's are; \
                 `check` and `factor` take it with --field 2 {flags}"
            );
        }
        let verdict = match self.exact {
            true => "symplectic".to_owned(),
            false => format!("nearly symplectic (defect {:.1e})", self.defect),
        };
        write!(f, "it is {verdict} in the order {convention}")?;
        if scale == 1.0 {
            return write!(f, "; read it with {flags}");
        }
        let factor = simplest(scale.abs().sqrt().recip(), ROUNDING);
        let cause = match scale {
            ..0.0 => {
                return write!(
                    f,
                    " up to the scale {scale}: it reverses the form, as a reversal of time does"
                );
            }
            _ if self.symmetric => format!(
                "the covariance matrix of a pure state with ħ = {}",
                simplest(2.0 / factor, ROUNDING)
            ),
            _ => "a map that accelerates or damps".to_owned(),
        };
        let scale = simplest(scale, 1e-6);
        write!(
            f,
            " up to the scale {scale} (HᵀJH = {scale}·J), as is {cause}; \
             multiply it by {factor}, and read it with {flags}"
        )
    }
}

impl Serialize for Diagnosis {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("order", &self.convention.name())?;
        map.serialize_entry("planes", self.planes())?;
        map.serialize_entry("scale", &self.scale)?;
        map.serialize_entry("defect", &self.defect)?;
        if self.binary {
            map.serialize_entry("field", &2)?;
        }
        map.end()
    }
}
