//! Problems with known answers, in xxpp order.

use std::f64::consts::PI;

use faer::{Mat, Scale, mat};
use symparam_core::Random;
use symparam_core::linalg::{product, scale_columns};

/// The SUM gate on two modes. Its upper-left block is a Jordan block.
pub fn sum_gate() -> Mat<f64> {
    mat![[1.0, 0.0, 0.0, 0.0], [1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0], [0.0, 0.0, 0.0, 1.0]]
}

/// The squeezer diag(z, 1/z).
pub fn squeezer(z: &[f64]) -> Mat<f64> {
    let d = z.len();
    let entry = |i: usize| if i < d { z[i] } else { z[i - d].recip() };
    Mat::from_fn(2 * d, 2 * d, |i, j| if i == j { entry(i) } else { 0.0 })
}

/// The beam splitter diag(R, R) on two modes, R being the rotation by this angle.
pub fn beam_splitter(angle: f64) -> Mat<f64> {
    let (s, c) = angle.sin_cos();
    mat![[c, -s, 0.0, 0.0], [s, c, 0.0, 0.0], [0.0, 0.0, c, -s], [0.0, 0.0, s, c]]
}

/// M = Qᵀ·diag(values, values)·Q for a generic symplectic Q: a matrix with these symplectic
/// eigenvalues.
pub fn known_spectrum(values: &[f64], random: &mut Random) -> Mat<f64> {
    let q = random.symplectic(values.len(), 1.0);
    let m =
        product(scale_columns(q.transpose(), |j| values[j % values.len()]).as_ref(), q.as_ref());
    (&m + m.transpose()) * Scale(0.5)
}

/// A 2d×2d Gaussian matrix scaled to spectral norm 2: a target far from the group.
pub fn gaussian_target(d: usize, random: &mut Random) -> Mat<f64> {
    let a = random.gaussian(2 * d, 2 * d);
    let largest = a.singular_values().ok().and_then(|values| values.first().copied());
    a * Scale(2.0 / largest.unwrap_or(2.0))
}

/// The Hamiltonian of a wire saw with n modes at the speed v, from the NLEVP collection:
/// M = \[2I, −G; G, K − G²/2\] with K = diag(j²π²(1 − v²)/2), and Gⱼₖ = 4jkv/(j² − k²) for odd j + k.
///
/// For n = 10 and v = 0.01 its smallest symplectic eigenvalues are 3.14127862, 6.28255842 and
/// 9.42383937.
pub fn wire_saw(n: usize, v: f64) -> Mat<f64> {
    let g = Mat::from_fn(n, n, |row, column| {
        let (j, k) = ((row + 1) as f64, (column + 1) as f64);
        if (row + column) % 2 == 1 { 4.0 * j * k * v / (j * j - k * k) } else { 0.0 }
    });
    let squared = product(g.as_ref(), g.as_ref());
    let stiffness = |j: usize| ((j + 1) as f64 * PI).powi(2) * (1.0 - v * v) / 2.0;
    Mat::from_fn(2 * n, 2 * n, |i, j| match (i < n, j < n) {
        (true, true) => 2.0 * f64::from(i == j),
        (true, false) => -g[(i, j - n)],
        (false, true) => g[(i - n, j)],
        (false, false) => f64::from(i == j) * stiffness(i - n) - squared[(i - n, j - n)] / 2.0,
    })
}

/// The energy p²/2 − cos q of a pendulum in the state \[q, p\].
pub fn pendulum_energy([q, p]: [f64; 2]) -> f64 {
    p * p / 2.0 - q.cos()
}

/// `count` states \[q, p\] of that pendulum, `step` apart in time, from `start` on.
/// For steps up to 1 they are accurate to about 1e-12.
pub fn pendulum_trajectory(start: [f64; 2], step: f64, count: usize) -> Vec<[f64; 2]> {
    /// Fourth-order Runge-Kutta steps in each step.
    const SUBSTEPS: usize = 1000;
    let h = step / SUBSTEPS as f64;
    let slope = |[q, p]: [f64; 2]| [p, -q.sin()];
    let along = |x: [f64; 2], t: f64, k: [f64; 2]| [x[0] + t * k[0], x[1] + t * k[1]];
    let substep = |x: [f64; 2], _| {
        let k1 = slope(x);
        let k2 = slope(along(x, h / 2.0, k1));
        let k3 = slope(along(x, h / 2.0, k2));
        let k4 = slope(along(x, h, k3));
        along(x, h / 6.0, [0, 1].map(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]))
    };
    std::iter::successors(Some(start), |&x| Some((0..SUBSTEPS).fold(x, substep)))
        .take(count)
        .collect()
}

/// The entries (row, column, value) of the Hamiltonian of a rows×columns lattice of unit masses and
/// springs, with fixed edges and a spring of its own on each site: M = diag(Laplacian + mass², I).
pub fn lattice(rows: usize, columns: usize, mass: f64) -> Vec<(usize, usize, f64)> {
    let (d, mut entries) = (rows * columns, Vec::new());
    for site in 0..d {
        entries.extend([(site, site, 4.0 + mass * mass), (d + site, d + site, 1.0)]);
        let right = ((site + 1) % columns != 0).then_some(site + 1);
        for other in right.into_iter().chain((site + columns < d).then_some(site + columns)) {
            entries.extend([(site, other, -1.0), (other, site, -1.0)]);
        }
    }
    entries
}

/// The symplectic eigenvalues of that [`lattice`], ascending.
pub fn lattice_spectrum(rows: usize, columns: usize, mass: f64) -> Vec<f64> {
    let wave = |mode: usize, len: usize| {
        (2.0 * (0.5 * PI * (mode + 1) as f64 / (len + 1) as f64).sin()).powi(2)
    };
    let mut values: Vec<f64> = (0..rows * columns)
        .map(|at| (mass * mass + wave(at / columns, rows) + wave(at % columns, columns)).sqrt())
        .collect();
    values.sort_by(f64::total_cmp);
    values
}

/// Snapshots of a wave q = profile(x − 10 − speed·t) and its p = ∂q/∂t, at d points of [0, 50] and
/// `count` times in [0, 90]. `profile` gives the value and the slope.
fn travelling(d: usize, count: usize, speed: f64, profile: impl Fn(f64) -> [f64; 2]) -> Mat<f64> {
    let spaced = |at: usize, len: usize, end: f64| end * at as f64 / (len.max(2) - 1) as f64;
    Mat::from_fn(2 * d, count, |i, j| {
        let [value, slope] =
            profile(spaced(i % d, d, 50.0) - 10.0 - speed * spaced(j, count, 90.0));
        if i < d { value } else { -speed * slope }
    })
}

/// Snapshots of the sine-Gordon kink q = 4·atan(exp(γ(x − 10 − vt))) with v = 0.2, at d points of
/// [0, 50] and `count` times in [0, 90].
pub fn kink(d: usize, count: usize) -> Mat<f64> {
    let gamma = (1.0 - 0.2_f64.powi(2)).sqrt().recip();
    travelling(d, count, 0.2, |x| {
        [4.0 * (gamma * x).exp().atan(), 2.0 * gamma / (gamma * x).cosh()]
    })
}

/// The same for a Gaussian pulse of the linear wave equation, at the speed 1 around a ring.
pub fn linear_wave(d: usize, count: usize) -> Mat<f64> {
    travelling(d, count, 1.0, |x| {
        let x = ((x + 25.0).rem_euclid(50.0) - 25.0) / 3.0;
        [(-x * x).exp(), -2.0 / 3.0 * x * (-x * x).exp()]
    })
}
