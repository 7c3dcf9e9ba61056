//! Canonical units: the one change of scale behind all that judges or factors a matrix.
//!
//! New units that keep the form are D = diag(s, 1/s). A map H becomes D·H·D⁻¹, a shear stays a
//! shear, and a diagonal one stays diagonal. With s in powers of two, all of that is exact.

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef};

use crate::linalg::{axpy, sum};

/// A new unit must leave at most this share of its plane's entries. Among units that are about
/// equally good the given ones thus stay, and noise that stands for a zero is not scaled up.
const WORTH: f64 = 0.6;
/// It goes on doubling while that leaves at most this share.
const GAIN: f64 = 0.9;
/// From there it goes on to the least sum, if that is within this many doublings. A farther one may
/// be set by noise.
const NEAR: i32 = 7;
/// Where only the entries above 1 count, each doubling must leave at most this share of them.
const CLEAR: f64 = 0.8;
/// Links of a chain down to this size are left as they are, since lifts along it would add up.
const FAINT: f64 = 1e-3;
/// Lifts that add up to more than two to this power follow a chain of weak links, and no units.
const LONGEST_LIFT: i32 = 64;
/// Each sweep moves every plane to its own best unit, and a few settle any matrix met so far.
const SWEEPS: usize = 64;
/// No unit is further from 1 than two to this power, so that its square is a normal number.
const WIDEST: i32 = 500;
/// Entries up to this may be the noise of finite differences, and no measure of their plane.
const NOISE: f64 = 1e-11;

/// A unit for each plane, as a power of two.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Units(Vec<i32>);

/// Two to a power between −1022 and 1023.
fn power(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// The power of two that brings a·s + b·s² + c/s + e/s² + fixed down, by steps that each gain.
fn descend([a, b]: [f64; 2], [c, e]: [f64; 2], fixed: f64) -> i32 {
    let cost = |k: i32, fixed: f64| {
        let s = power(k);
        (a + b * s) * s + (c + e / s) / s + fixed
    };
    if b == 0.0 && e == 0.0 && a <= 2.0 * c && c <= 2.0 * a {
        return 0;
    }
    let way = if cost(1, 0.0) < cost(-1, 0.0) { 1 } else { -1 };
    let gains = |k: &i32| cost(way * (k + 1), fixed) < GAIN * cost(way * k, fixed);
    let edge = way * (0..WIDEST).take_while(gains).count() as i32;
    let mut beyond = (0..=NEAR).map(|more| edge + way * more);
    let (k, fixed) = match beyond.find(|&k| cost(k + way, 0.0) >= cost(k, 0.0)) {
        Some(least) => (least, 0.0),
        None => (edge, fixed),
    };
    if cost(k, fixed) < WORTH * cost(0, fixed) { k } else { 0 }
}

/// The sizes of a matrix's entries, in the units reached so far.
struct Sizes {
    entries: Mat<f64>,
    units: Units,
}

impl Sizes {
    fn of<T: ComplexField<Real = f64>>(h: MatRef<'_, T>) -> Self {
        let entries = faer::zip!(h).map(|faer::unzip!(entry)| scalar::abs(entry));
        Self { entries, units: Units::unchanged(h.nrows() / 2) }
    }

    /// Multiplies coordinate c by two to the power k, and its partner by the reciprocal.
    fn scale(&mut self, c: usize, k: i32) {
        let (n, d) = (self.entries.nrows(), self.units.0.len());
        let (plane, k) = (c % d, if c < d { k } else { -k });
        let k = (self.units.0[plane] + k).clamp(-WIDEST, WIDEST) - self.units.0[plane];
        self.units.0[plane] += k;
        for (c, by) in [(plane, power(k)), (d + plane, power(-k))] {
            for other in (0..n).filter(|&other| other != c) {
                self.entries[(c, other)] *= by;
                self.entries[(other, c)] /= by;
            }
        }
    }

    /// Osborne's iteration on the sum of the entries.
    fn settle(&mut self) {
        let (n, d) = (self.entries.nrows(), self.units.0.len());
        for _ in 0..SWEEPS {
            let before = self.units.clone();
            for (q, p) in (0..d).zip(d..n) {
                let (a, mut up, mut down) = (self.entries.as_ref(), 0.0, 0.0);
                for other in (0..n).filter(|&other| other != q && other != p) {
                    up += a[(q, other)] + a[(other, p)];
                    down += a[(other, q)] + a[(p, other)];
                }
                let diagonal = (a[(q, q)] + a[(p, p)]).max(2.0);
                match descend([up, a[(q, p)]], [down, a[(p, q)]], diagonal) {
                    0 => {}
                    k => self.scale(q, k),
                }
            }
            if self.units == before {
                return;
            }
        }
    }

    /// By how much a plane's entries would exceed 1 if its unit were multiplied by `by`.
    fn excess(&self, q: usize, by: f64) -> f64 {
        let (a, p) = (self.entries.as_ref(), q + self.units.0.len());
        let others = (0..a.nrows()).filter(|&other| other != q && other != p);
        let linear = others.flat_map(|other| {
            [a[(q, other)] * by, a[(other, p)] * by, a[(other, q)] / by, a[(p, other)] / by]
        });
        let all = linear.chain([a[(q, p)] * by * by, a[(p, q)] / by / by]);
        all.map(|size| (size - 1.0).max(0.0)).sum()
    }

    /// Doubles or halves each unit while that clearly lowers the excess.
    fn shrink(&mut self) {
        for _ in 0..SWEEPS {
            let before = self.units.clone();
            for (q, way) in (0..before.0.len()).flat_map(|q| [(q, 1), (q, -1)]) {
                let cost = |k: i32| 1.0 + self.excess(q, power(way * k));
                let k = (0..WIDEST).take_while(|&k| cost(k + 1) < CLEAR * cost(k)).count() as i32;
                self.scale(q, way * k);
            }
            if self.units == before {
                return;
            }
        }
    }

    /// For each coordinate, those that it acts on through any chain of entries, itself included.
    fn reach(&self) -> Vec<Vec<u64>> {
        let (n, a) = (self.entries.nrows(), self.entries.as_ref());
        let partner = |c: usize| (c + n / 2) % n;
        let mut reach = vec![vec![0_u64; n.div_ceil(64)]; n];
        for (j, row) in reach.iter_mut().enumerate() {
            for i in (0..n).filter(|&i| i == j || a[(i, j)] + a[(partner(j), partner(i))] > 0.0) {
                row[i / 64] |= 1 << (i % 64);
            }
        }
        for via in 0..n {
            let further = reach[via].clone();
            for row in reach.iter_mut().filter(|row| row[via / 64] >> (via % 64) & 1 == 1) {
                row.iter_mut().zip(&further).for_each(|(word, more)| *word |= more);
            }
        }
        reach
    }

    /// Where coordinates act on no others, as in a drift or a ring without RF, a smaller unit
    /// always lowers the sum, and would hide the entries that lead to them. Those are
    /// brought up to 1 instead, unless all are below `least`. Returns the least size that was brought up.
    fn lift(&mut self, least: f64) -> f64 {
        let (n, d) = (self.entries.nrows(), self.units.0.len());
        let mut faintest = f64::INFINITY;
        if (0..d).all(|q| self.entries[(q, d + q)] > 0.0 && self.entries[(d + q, q)] > 0.0) {
            return faintest;
        }
        let mut sets = self.reach();
        sets.sort_by_cached_key(|set| {
            (set.iter().map(|word| word.count_ones()).sum::<u32>(), set.clone())
        });
        sets.dedup();
        for set in sets {
            let has = |c: usize| set[c / 64] >> (c % 64) & 1 == 1;
            if (0..d).any(|q| has(q) && has(d + q)) {
                continue;
            }
            let members: Vec<usize> = (0..n).filter(|&c| has(c)).collect();
            let way = |c: usize| i32::from(has(c)) - i32::from(has((c + d) % n));
            // The largest entries that grow as the unit does, and as its square does.
            let mut growing = [0.0_f64; 2];
            for (&c, other) in members.iter().flat_map(|c| (0..n).map(move |other| (c, other))) {
                if !has(other) {
                    let mirrored = self.entries[((other + d) % n, (c + d) % n)];
                    let slot = &mut growing[usize::from(way(other) < 0)];
                    *slot = slot.max(self.entries[(c, other)]).max(mirrored);
                }
            }
            let size = growing[0].max(growing[1]);
            let k = if size == 0.0 {
                // No entry depends on their common unit, so it stays as it was on average.
                -members.iter().map(|&c| self.units.exponent(c)).sum::<i32>() / members.len() as i32
            } else if least < size && (size < FAINT || growing[1] > 0.0) {
                faintest = faintest.min(size);
                (-growing[0].max(growing[1].sqrt()).log2()).max(0.0) as i32
            } else {
                0
            };
            members.iter().filter(|_| k != 0).for_each(|&c| self.scale(c, k));
        }
        faintest
    }
}

impl Units {
    /// The units as they are.
    pub fn unchanged(d: usize) -> Self {
        Self(vec![0; d])
    }

    /// Units in which the finite 2d×2d map h is balanced. Entries that may be noise are scaled up
    /// only where that shows no new error, which `defect` measures.
    pub(crate) fn balancing<T: ComplexField<Real = f64>>(
        h: MatRef<'_, T>,
        defect: impl Fn(&Self) -> f64,
    ) -> Self {
        let lifted = |least: f64| {
            let mut sizes = Sizes::of(h);
            sizes.settle();
            let (settled, faintest) = (sizes.units.clone(), sizes.lift(least));
            let short =
                settled.0.iter().zip(&sizes.units.0).all(|(a, b)| (a - b).abs() <= LONGEST_LIFT);
            (faintest, if short { sizes.units } else { settled })
        };
        let (faintest, bold) = lifted(0.0);
        if faintest > NOISE {
            return bold;
        }
        let careful = lifted(NOISE).1;
        if defect(&bold) <= NOISE.max(2.0 * defect(&careful)) { bold } else { careful }
    }

    /// Units that balance a map only as far as that brings its large entries down to 1. They suit an
    /// iterate: its small entries may be on their way to zero, and full balancing would follow them.
    pub fn shrinking(h: MatRef<'_, f64>) -> Self {
        let mut sizes = Sizes::of(h);
        sizes.shrink();
        sizes.units
    }

    /// Units for the rows and others for the columns, in which no entry of h is needlessly large.
    /// A covariance matrix needs these, and so does a map between two places with their own units.
    pub(crate) fn of_both_sides<T: ComplexField<Real = f64>>(h: MatRef<'_, T>) -> [Self; 2] {
        let mut sizes = Sizes::of(h).entries;
        let mut sides = [h.nrows(), h.ncols()].map(|len| Self::unchanged(len / 2));
        for _ in 0..SWEEPS {
            let before = sides.clone();
            for (side, units) in sides.iter_mut().enumerate() {
                let (mut sums, d) = (vec![0.0; 2 * units.0.len()], units.0.len());
                for j in 0..sizes.ncols() {
                    match side {
                        0 => axpy(&mut sums, 1.0, sizes.col_as_slice(j)),
                        _ => sums[j] = sum(sizes.col_as_slice(j)),
                    }
                }
                let mut rows = if side == 0 { sizes.as_mut() } else { sizes.transpose_mut() };
                for (q, exponent) in units.0.iter_mut().enumerate() {
                    let k = descend([sums[q].max(1.0), 0.0], [sums[d + q].max(1.0), 0.0], 0.0);
                    let k = (*exponent + k).clamp(-WIDEST, WIDEST) - *exponent;
                    *exponent += k;
                    for (i, by) in
                        [(q, power(k)), (d + q, power(-k))].into_iter().filter(|_| k != 0)
                    {
                        rows.as_mut().row_mut(i).iter_mut().for_each(|entry| *entry *= by);
                    }
                }
            }
            if sides == before {
                break;
            }
        }
        sides
    }

    fn exponent(&self, c: usize) -> i32 {
        let d = self.0.len();
        if c < d { self.0[c] } else { -self.0[c - d] }
    }

    /// The factor on coordinate c of an xxpp vector.
    pub fn factor(&self, c: usize) -> f64 {
        power(self.exponent(c))
    }

    /// The largest factor.
    pub fn spread(&self) -> f64 {
        power(self.0.iter().map(|exponent| exponent.abs()).max().unwrap_or(0))
    }

    /// The units halfway from the given ones to these.
    #[must_use]
    pub fn halfway(&self) -> Self {
        Self(self.0.iter().map(|exponent| exponent / 2).collect())
    }

    /// The way back.
    #[must_use]
    pub fn inverse(&self) -> Self {
        Self(self.0.iter().map(|exponent| -exponent).collect())
    }

    /// D·H·D⁻¹.
    pub fn apply<T: ComplexField<Real = f64>>(&self, h: MatRef<'_, T>) -> Mat<T> {
        Self::scale_sides(h, [self, &self.inverse()])
    }

    /// D₁·H·D₂.
    pub fn scale_sides<T: ComplexField<Real = f64>>(
        h: MatRef<'_, T>,
        [rows, columns]: [&Self; 2],
    ) -> Mat<T> {
        let mut scaled = h.cloned();
        if rows.spread().max(columns.spread()) > 1.0 {
            let factors: Vec<f64> = (0..h.nrows()).map(|i| rows.factor(i)).collect();
            for j in 0..h.ncols() {
                let (entries, by) =
                    (scaled.col_as_slice_mut(j).iter_mut().zip(&factors), columns.factor(j));
                entries
                    .for_each(|(entry, factor)| *entry = scalar::mul_real(entry, &(factor * by)));
            }
        }
        scaled
    }
}
