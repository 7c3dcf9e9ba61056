//! The way in for problems of several variables, with constraints, or of least squares.

mod answer;
mod constraints;
mod differences;
mod differentiated;
mod draw;
mod goals;
mod restarts;
mod restate;
mod solving;
mod uncertainty;
mod variable;

use std::rc::Rc;
use std::sync::Arc;

use symparam_losses::{Function, Robust};

pub use answer::Answer;
use differentiated::{Differentiated, Fault};
use goals::SumOfSquares;
use restate::Restated;
pub use solving::Solving;
pub use uncertainty::{Scatter, Uncertainty};
pub use variable::Variable;

use crate::loss::{Counter, Task};
use crate::metric::Memory;
use crate::space::{Position, Tangents};
use crate::{Error, Observer, Result, Settings};

/// The most entries of a dense Jacobian: 512 MiB. Its SVD needs a few times that.
const LARGEST_JACOBIAN: usize = 1 << 26;

/// What is made of the function's values.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Goal {
    /// It has one, which is the loss.
    Value,
    Squares,
    Largest,
}

struct Constraint<'a> {
    name: String,
    function: &'a dyn Function,
    /// The lows and the highs of its values. Without any, those are a positive semidefinite matrix.
    limits: Option<[Vec<f64>; 2]>,
}

/// A loss, a sum of squares or a largest value of some [`Variable`]s, with constraints if there are any.
///
/// ```
/// use faer::{Mat, MatRef};
/// use symparam_solver::{Problem, Settings, Variable};
///
/// // The least variance of a position that one photon can buy.
/// let variance = |x: &[MatRef<'_, f64>]| vec![x[0].row(0).squared_norm_l2()];
/// let spare = |x: &[MatRef<'_, f64>]| vec![1.0 - (x[0].squared_norm_l2() - 2.0) / 4.0];
/// let state = Variable::symplectic("state", Mat::identity(2, 2));
/// let problem = Problem::minimize(vec![state], &variance).with_inequality("photons", &spare);
/// let answer = problem.solve(&Settings::default(), &mut ())?;
/// assert!((answer.report().loss() - (3.0 - 8_f64.sqrt())).abs() < 1e-12);
/// # Ok::<(), symparam_solver::Error>(())
/// ```
pub struct Problem<'a> {
    variables: Vec<Variable>,
    function: &'a dyn Function,
    goal: Goal,
    constraints: Vec<Constraint<'a>>,
    lower_bound: Option<f64>,
    is_central: bool,
    robust: Option<Robust>,
    memory: Option<Arc<Memory>>,
}

impl std::fmt::Debug for Problem<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem").field("variables", &self.variables).finish_non_exhaustive()
    }
}

impl<'a> Problem<'a> {
    /// The least value of a loss, which is a function with one value.
    pub fn minimize(variables: Vec<Variable>, loss: &'a dyn Function) -> Self {
        Self {
            variables,
            function: loss,
            goal: Goal::Value,
            constraints: Vec::new(),
            lower_bound: None,
            is_central: true,
            robust: None,
            memory: None,
        }
    }

    /// The least ½‖r‖², by Levenberg-Marquardt steps, and the errors of that fit.
    pub fn least_squares(variables: Vec<Variable>, residuals: &'a dyn Function) -> Self {
        Self { goal: Goal::Squares, ..Self::minimize(variables, residuals) }
    }

    /// The least value of the largest of a function's values, each of which is smooth.
    ///
    /// ```
    /// use faer::{Mat, MatRef};
    /// use symparam_solver::{Problem, Settings, Variable};
    ///
    /// // Of the variances of a position and its momentum, the larger is at least the vacuum's.
    /// let variances = |x: &[MatRef<'_, f64>]| vec![x[0][(0, 0)], x[0][(1, 1)]];
    /// let state = Variable::covariance("state", Mat::from_fn(2, 2, |i, j| [1.0, 3.0][i] * f64::from(i == j)), 0.5);
    /// let answer = Problem::minimax(vec![state], &variances).solve(&Settings::default(), &mut ())?;
    /// assert!((answer.report().loss() - 0.5).abs() < 1e-9);
    /// # Ok::<(), symparam_solver::Error>(())
    /// ```
    pub fn minimax(variables: Vec<Variable>, values: &'a dyn Function) -> Self {
        Self { goal: Goal::Largest, ..Self::minimize(variables, values) }
    }

    /// Requires the n² values of a function to be a symmetric matrix that is positive semidefinite. Its
    /// multipliers are such a matrix too.
    #[must_use]
    pub fn with_semidefinite(mut self, name: &str, function: &'a dyn Function) -> Self {
        self.constraints.push(Constraint { name: name.to_owned(), function, limits: None });
        self
    }

    /// Requires each value of a function to be 0. The name serves messages.
    #[must_use]
    pub fn with_equality(self, name: &str, function: &'a dyn Function) -> Self {
        self.with_limits(name, function, &[0.0], &[0.0])
    }

    /// Requires each value of a function to be at least 0.
    #[must_use]
    pub fn with_inequality(self, name: &str, function: &'a dyn Function) -> Self {
        self.with_limits(name, function, &[0.0], &[f64::INFINITY])
    }

    /// Requires each value of a function to lie between two limits, which may be infinite or equal. A
    /// list of one limit serves all values.
    #[must_use]
    pub fn with_limits(
        mut self,
        name: &str,
        function: &'a dyn Function,
        low: &[f64],
        high: &[f64],
    ) -> Self {
        let limits = Some([low.to_vec(), high.to_vec()]);
        self.constraints.push(Constraint { name: name.to_owned(), function, limits });
        self
    }

    /// Declares a value that the loss is never below.
    #[must_use]
    pub fn with_lower_bound(self, bound: f64) -> Self {
        Self { lower_bound: Some(bound), ..self }
    }

    /// Where the loss or the residuals have no derivatives, takes forward differences in place of
    /// central ones, at half the cost. A loss goes over to central ones near its minimum.
    #[must_use]
    pub fn with_forward_differences(self) -> Self {
        Self { is_central: false, ..self }
    }

    /// Makes a least-squares fit play down outliers. Its loss is then half the sum of the residuals' costs.
    #[must_use]
    pub fn with_loss(self, robust: Robust) -> Self {
        Self { robust: Some(robust), ..self }
    }

    /// Begins with the scales and the curvature that a run on a similar loss has learned, as in a sweep.
    /// The run drops what does not fit.
    ///
    /// ```
    /// use faer::{Mat, MatRef};
    /// use symparam_solver::{Problem, Settings, Variable};
    ///
    /// // The least energy of an oscillator, for two of its frequencies.
    /// let energy = |w: f64| move |x: &[MatRef<'_, f64>]| vec![w * w * x[0].row(0).squared_norm_l2() + x[0].row(1).squared_norm_l2()];
    /// let (first, second, settings) = (energy(2.0), energy(2.1), Settings::default());
    /// let before = Problem::minimize(vec![Variable::symplectic("x", Mat::identity(2, 2))], &first).solve(&settings, &mut ())?;
    /// let after = Problem::minimize(before.variables(), &second).with_memory_of(&before).solve(&settings, &mut ())?;
    /// assert!((after.report().loss() - 4.2).abs() < 1e-12);
    /// # Ok::<(), symparam_solver::Error>(())
    /// ```
    #[must_use]
    pub fn with_memory_of(self, answer: &Answer) -> Self {
        self.with_memory(answer.memory())
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_memory(self, memory: Arc<Memory>) -> Self {
        Self { memory: Some(memory), ..self }
    }

    /// Runs to the end, or until the observer interrupts.
    ///
    /// # Errors
    /// A setting is out of range, a start is outside its set, a Jacobian would be too large, or a
    /// function returns the wrong number of values. Constraints that cannot be met are no error: the
    /// report names the one that fails.
    pub fn solve(&self, settings: &Settings, observer: &mut dyn Observer) -> Result<Answer> {
        let answer = restarts::solve(self, settings, observer)?;
        answer.warnings().iter().for_each(|warning| observer.warn(warning));
        Ok(answer)
    }

    /// The relative error of the loss's gradient at the start, as [`check_gradient`](crate::check_gradient) gives it.
    ///
    /// # Errors
    /// A start is outside its set, or the loss is not one finite value there.
    pub fn check_gradient(&self) -> Result<f64> {
        if self.goal == Goal::Largest {
            return Err(Error::setting(
                "check_gradient",
                "takes a loss or residuals; a minimax run tests its derivatives itself",
            ));
        }
        Solving::start(self, &Settings::default(), 0)?.check_gradient()
    }
}

fn position(variables: &[Variable]) -> Result<Position> {
    if variables.is_empty() {
        return Err(Error::setting("the problem", "has no variable"));
    }
    Ok(Position { points: variables.iter().map(Variable::point).collect::<Result<_>>()? })
}

/// Refuses residuals whose dense Jacobian would be too large, at the cost of one call.
fn check_size(residuals: &Differentiated<'_>, at: &Position) -> Result<()> {
    let (count, directions) = (residuals.values(at).len(), Tangents::count(at));
    if count.max(at.entries()).saturating_mul(directions) <= LARGEST_JACOBIAN {
        return Ok(());
    }
    let problem = format!(
        "{count} of them along {directions} directions need matrices of over {LARGEST_JACOBIAN} entries, \
         which is the limit; minimize the sum of their squares instead"
    );
    Err(Error::Input { name: "the residuals".into(), problem })
}

/// The task of an objective that is ‖r‖², or the sum of their robust costs.
pub(crate) fn of_residuals(residuals: &dyn Function, robust: Option<Robust>) -> Task<'_> {
    let evaluations = Counter::default();
    let function = Rc::new(Differentiated::new(
        Rc::new(Restated::from(residuals)),
        "the residuals",
        true,
        evaluations.clone(),
        Fault::default(),
    ));
    Task::new(SumOfSquares { function, factor: std::f64::consts::SQRT_2, robust }, evaluations)
}
