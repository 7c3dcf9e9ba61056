//! What `check`, `factor`, `repair` and `decompose` ask of a user's matrix, and the words in which
//! it is refused. The command line and Python only convert and show what they get here.

mod decompose;
mod factor;
mod stack;
mod subject;

use faer::{Mat, MatRef, c64};
use serde_json::{Map, Value, json};
use symparam_core::decompose::Repair;
use symparam_core::field::Prime;
use symparam_core::{Convention, Params, Role};
use symparam_matrix_io::MatrixFile;

pub use decompose::{Decomposition, Parts};
pub use factor::{Checked, Factors, Form};
pub use stack::Reply;
use subject::Subject;

use crate::{Interpretation, OrderChoice};
use symparam_solver::Observer;

/// Why there is no answer.
#[derive(Debug, thiserror::Error)]
pub enum Objection {
    /// The input was good, and the answer is no.
    #[error("{0}")]
    Refusal(String),
    /// The input was bad.
    #[error("{0}")]
    Input(String),
}

impl From<symparam_matrix_io::Error> for Objection {
    fn from(error: symparam_matrix_io::Error) -> Self {
        Self::Input(error.to_string())
    }
}

type Result<T> = std::result::Result<T, Objection>;

/// The entries of a matrix, and the form that it is to keep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FieldChoice {
    Real,
    Complex,
    Conjugate,
    Prime(Prime),
}

impl std::str::FromStr for FieldChoice {
    type Err = String;

    fn from_str(word: &str) -> std::result::Result<Self, String> {
        match word.to_lowercase().as_str() {
            "real" => Ok(Self::Real),
            "complex" => Ok(Self::Complex),
            "conjugate" => Ok(Self::Conjugate),
            other => {
                let p =
                    other.parse().map_err(|_| "expected real, complex, conjugate or a prime")?;
                Prime::new(p).map(Self::Prime).map_err(|error| error.to_string())
            }
        }
    }
}

/// A matrix, and how its owner wants it read and judged.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub file: &'a MatrixFile,
    pub order: OrderChoice,
    pub planes: &'a [f64],
    pub tolerance: f64,
    pub field: FieldChoice,
}

/// What was found, in canonical coordinates and xxpp order, and how the matrix was read.
pub struct Answer<T> {
    pub found: T,
    pub interpretation: Interpretation,
}

impl<T> Answer<T> {
    pub fn convention(&self) -> &Convention {
        self.interpretation.convention()
    }

    /// These keys, and those that say how the matrix was read.
    pub fn keys(&self, keys: Value) -> Value {
        let mut object = if let Value::Object(object) = keys { object } else { Map::new() };
        object.insert("order".into(), json!(self.convention().name()));
        object.insert("order_source".into(), json!(self.interpretation.source()));
        if !self.convention().planes().is_empty() {
            object.insert("planes".into(), json!(self.convention().planes()));
        }
        Value::Object(object)
    }
}

/// A matrix in the user's convention. For the basis a, a† it also has its form in q and p.
#[derive(Debug, Clone)]
pub struct Exported {
    pub real: Mat<f64>,
    pub ladder: Option<Mat<c64>>,
}

impl Exported {
    pub fn new(
        convention: &Convention,
        role: Role,
        a: MatRef<'_, f64>,
    ) -> symparam_core::Result<Self> {
        let ladder =
            convention.is_ladder().then(|| convention.export_complex(role, a)).transpose()?;
        Ok(Self { real: convention.export(role, a)?, ladder })
    }

    /// The matrix of these parameters: in their own convention, but for an order or planes that are given.
    pub fn of_params(
        params: &Params,
        order: OrderChoice,
        planes: &[f64],
    ) -> symparam_core::Result<Self> {
        let stored = params.convention();
        let planes = if planes.is_empty() { stored.planes() } else { planes };
        let convention = match order {
            OrderChoice::Auto => stored.clone().with_planes(planes)?,
            _ => Interpretation::new(order, planes, |_| None)?.convention().clone(),
        };
        match params.matrix() {
            h if h.is_all_finite() => Self::new(&convention, Role::Map, h.as_ref()),
            _ => Err(symparam_core::Error::Invalid(
                "the parameters are so large that their product overflows".into(),
            )),
        }
    }
}

impl Question<'_> {
    fn bad(&self, error: symparam_core::Error) -> Objection {
        Objection::Input(format!("{}: {error}", self.file.path().display()))
    }

    /// The map as it was read, and its repair.
    pub fn repair(&self, observer: &mut dyn Observer) -> Result<Answer<(Mat<f64>, Repair)>> {
        let subject = Subject::real(Role::Map, *self, observer)?;
        subject.require_convention()?;
        observer.stage("repairing");
        let found = Repair::of(subject.h.as_ref()).map_err(|error| subject.refuse(error))?;
        Ok(Answer { found: (subject.h, found), interpretation: subject.interpretation })
    }

    /// That repair in the user's convention.
    pub fn repaired(&self, observer: &mut dyn Observer) -> Result<Answer<Exported>> {
        let Answer { found: (_, repair), interpretation } = self.repair(observer)?;
        let found = Exported::new(interpretation.convention(), Role::Map, repair.matrix());
        Ok(Answer { found: found.map_err(|error| self.bad(error))?, interpretation })
    }

    /// A covariance matrix, as it is.
    pub fn covariance(&self, observer: &mut dyn Observer) -> Result<Answer<Mat<f64>>> {
        let subject = Subject::real(Role::Covariance, *self, observer)?;
        subject.warn_of_order(observer);
        Ok(Answer { found: subject.h, interpretation: subject.interpretation })
    }

    /// A symplectic map, or symplectic columns, without their drift.
    pub fn admit(&self, observer: &mut dyn Observer) -> Result<Answer<Mat<f64>>> {
        let subject = Subject::real(Role::Map, *self, observer)?;
        let found = symparam_core::columns::admit(subject.h.as_ref(), self.tolerance)
            .map_err(|error| subject.refuse(error))?;
        Ok(subject.answer(found))
    }
}
