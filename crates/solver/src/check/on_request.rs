//! The test of a gradient on request.

use std::rc::Rc;

use faer::MatRef;
use symparam_core::linalg::{dot, norm};
use symparam_core::{DEFAULT_TOLERANCE, Random, columns};
use symparam_losses::Objective;

use crate::iterate::Iterate;
use crate::loss::{Counter, OneMatrix, Task};
use crate::scales::equilibrate;
use crate::space::{Position, Relative, Way};
use crate::{Error, Result};

/// Random directions. They give the error to within about a fifth of itself.
const DIRECTIONS: usize = 16;
/// Relative steps. The best of them balances truncation against the loss's noise.
const LENGTHS: [f64; 3] = [1e-3, 1e-5, 1e-7];
/// At a stationary point there is no slope to compare with, so that at this distance stands in.
const NEARBY: f64 = 1e-2;

/// The relative error of an objective's gradient along the set, at its symplectic columns x.
///
/// It compares the gradient with second-order differences between members of the set. A right gradient
/// gives 1e-6 or less, and a wrong one about the share of it that is wrong. A part that is normal to
/// the set does not count, since no solver sees it.
///
/// # Errors
/// x has another size than the objective's columns or is not symplectic, or the loss is not finite there.
pub fn check_gradient(objective: &dyn Objective, x: MatRef<'_, f64>) -> Result<f64> {
    let (n, m) = (2 * objective.d(), 2 * objective.pairs());
    if x.shape() != (n, m) || m == 0 || m > n {
        let problem = format!("is {}×{}; the objective needs {n}×{m}", x.nrows(), x.ncols());
        return Err(Error::setting("x", problem));
    }
    let x = columns::admit(x, DEFAULT_TOLERANCE).map_err(Error::Start)?;
    let task = Task::new(OneMatrix(objective), Counter::default());
    Position::symplectic(x).and_then(|at| gradient_error(&task, &at)).ok_or_else(not_finite)
}

pub(crate) fn not_finite() -> Error {
    Error::setting("the loss", "or its gradient is not finite at or near this point")
}

pub(crate) fn gradient_error(task: &Task<'_>, at: &Position) -> Option<f64> {
    let (here, mut random) = (Rc::new(task.evaluate(at)), Random::new(0));
    let start = Iterate::new(task, &Relative, at.clone(), here.clone())?;
    let at = &equilibrate(task, &start, 0.0, &mut random);
    let gradient = at.pull(&here.gradients);
    let directions: Vec<Vec<f64>> = (0..DIRECTIONS).map(|_| at.scatter(&mut random)).collect();
    let error = |length: f64| {
        let [mut claimed, mut measured, mut errors, mut curvatures] = [const { Vec::new() }; 4];
        for direction in &directions {
            let loss = |by: f64| Some(task.evaluate(&at.retract(direction, by, Way::PLAIN)?).loss);
            // Both steps go ahead, which leads away from any bound.
            let (near, far) = (loss(length)? - here.loss, loss(2.0 * length)? - here.loss);
            let slope = (4.0 * near - far) / (2.0 * length);
            claimed.push(dot(&gradient, direction));
            measured.push(slope);
            errors.push(slope - dot(&gradient, direction));
            curvatures.push(NEARBY * (far - 2.0 * near) / (length * length));
        }
        Some([norm(&errors), norm(&claimed).max(norm(&measured)), norm(&curvatures)])
    };
    let found: Vec<[f64; 3]> =
        LENGTHS.into_iter().filter_map(error).filter(|[error, ..]| error.is_finite()).collect();
    // The longest step gives the curvature; in a shorter one, noise would pass for it.
    let nearby = found.first()?[2].max(f64::MIN_POSITIVE);
    found.iter().map(|[error, slope, _]| error / slope.max(nearby)).reduce(f64::min)
}
