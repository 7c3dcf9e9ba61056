//! The matrix of a question in canonical form, and what to tell its owner when it is refused.

use faer::{Mat, MatRef, c64};
use serde_json::{Value, json};
use symparam_core::decompose::Repair;
use symparam_core::field::{Field, Real};
use symparam_core::linalg::product;
use symparam_core::{Convention, Error, Factorizer, Order, Role};
use symparam_solver::Observer;

use super::{Answer, FieldChoice, Objection, Question, Result};
use crate::{Interpretation, OrderChoice};

/// Rounding a symplectic matrix gives a defect of up to about this many times the rounding.
const ROUNDING_GAIN: f64 = 10.0;

/// Eigenvalues are not sought for advice on a matrix of more rows.
const MOST_ROWS: usize = 256;
/// Eigenvalues that pair within this share of the defect do not do so by chance.
const PAIRED: f64 = 1e-4;

/// Why a real matrix that is not symplectic may keep something else than J, and what to do about it.
fn other_form(h: &Mat<f64>, defect: f64) -> Option<&'static str> {
    let gram = product(h.transpose(), h.as_ref());
    let miss = (gram - Mat::<f64>::identity(h.ncols(), h.ncols())).norm_max();
    if miss <= PAIRED * defect.min(1.0) {
        return Some(
            "it is orthogonal, but does not treat positions and momenta alike. A unitary U that mixes d modes acts on them as [Re U, −Im U; Im U, Re U], in the order xxpp",
        );
    }
    has_paired_eigenvalues(h, defect).then_some("it keeps another form than J, since its eigenvalues pair as λ, 1/λ: its coordinates may be velocities in place of canonical momenta. Change the coordinates, since a fit would ruin it")
}

/// Whether a map with this defect has eigenvalues in pairs λ, 1/λ, as one that keeps some form has.
fn has_paired_eigenvalues(h: &Mat<f64>, defect: f64) -> bool {
    let complex = || Mat::from_fn(h.nrows(), h.nrows(), |i, j| c64::from(h[(i, j)]));
    let is_small = h.nrows() == h.ncols() && (4..=MOST_ROWS).contains(&h.nrows());
    let Some(values) = is_small.then(|| complex().eigenvalues().ok()).flatten() else {
        return false;
    };
    let is_paired =
        |z: &c64| values.iter().any(|other| (z * other - 1.0).norm() <= PAIRED * defect.min(1.0));
    // The eigenvalues ±1 are their own partners, and show nothing.
    values.iter().all(is_paired) && values.iter().any(|z| (z * z - 1.0).norm() > PAIRED.sqrt())
}

/// A matrix that was read, in canonical coordinates and xxpp order.
pub(super) struct Subject<'a, F: Field> {
    pub question: Question<'a>,
    pub factorizer: Factorizer<F>,
    pub h: Mat<F::Scalar>,
    pub interpretation: Interpretation,
    /// The other order, where the matrix is symplectic in that one alone. A real matrix has a
    /// diagnosis instead.
    other_order: Option<Order>,
    can_repair: fn(&Mat<F::Scalar>) -> bool,
    other_form: fn(&Mat<F::Scalar>, f64) -> Option<&'static str>,
}

impl<'a> Subject<'a, Real> {
    /// A map or a covariance matrix that is real in q and p.
    pub fn real(role: Role, question: Question<'a>, observer: &mut dyn Observer) -> Result<Self> {
        fn of<T: Copy + Into<c64>>(
            a: MatRef<'_, T>,
            role: Role,
            question: Question<'_>,
        ) -> symparam_core::Result<(Mat<f64>, Interpretation)> {
            let Question { file, order, planes, tolerance, .. } = question;
            let found =
                Interpretation::implied(order, file.is_interleaved(), |order| match role {
                    Role::Map => Interpretation::of_map(a, order, planes, tolerance),
                    _ => Interpretation::of_matrix(a, order, planes),
                })?;
            Ok((found.convention().import(role, a)?, found))
        }
        let Question { file, order, tolerance, .. } = question;
        let fits = || Convention::ladder().import(role, file.complex().as_ref()).is_ok();
        let guessed = file.is_complex() && order == OrderChoice::Auto && fits();
        if guessed {
            let name = file.path().display();
            observer.warn(&format!("{name}: the complex entries were read in the basis a, a†; confirm that with --order aadag"));
        }
        let found = match guessed || order == OrderChoice::Aadag {
            true => of(file.complex().as_ref(), role, question),
            false => of(file.real()?.as_ref(), role, question),
        };
        let (h, interpretation) = found.map_err(|error| question.bad(error))?;
        let factorizer = Factorizer::new(Real).with_tolerance(tolerance);
        let can_repair = |h: &Mat<f64>| Repair::of(h.as_ref()).is_ok();
        Ok(Self {
            question,
            factorizer,
            h,
            interpretation,
            other_order: None,
            can_repair,
            other_form,
        })
    }

    /// Says so where the order of a covariance matrix was guessed, and matters.
    pub fn warn_of_order(&self, observer: &mut dyn Observer) {
        let as_written =
            self.interpretation.is_guessed().then(|| self.question.file.real().ok()).flatten();
        if let Some(warning) =
            as_written.and_then(|m| self.interpretation.order_warning(m.as_ref()))
        {
            observer.warn(&format!("{}: {warning} with --order", self.name()));
        }
    }

    /// Refuses a map that is in another convention than it was read in. It may be nearly symplectic
    /// as it is, and every answer would then be wrong without a sign. A common scale is damping.
    pub fn require_convention(&self) -> Result<()> {
        let (own, diagnosis) = (self.interpretation.convention(), self.interpretation.diagnosis());
        match diagnosis
            .filter(|found| found.is_binary() || found.convention().flags() != own.flags())
        {
            Some(found) => Err(Objection::Refusal(format!(
                "{}: the matrix is not symplectic in the order {own}; {found}",
                self.name()
            ))),
            None => Ok(()),
        }
    }
}

impl<'a, F: Field> Subject<'a, F> {
    /// A map over another field, which `import` reads in a convention.
    pub fn over(
        field: F,
        question: Question<'a>,
        import: impl Fn(&Convention) -> symparam_core::Result<Mat<F::Scalar>>,
    ) -> Result<Self> {
        let Question { file, order, planes, tolerance, .. } = question;
        let detect = |of: &dyn Fn(Order) -> Convention| {
            Order::detect_by(field, |order| import(&of(order)).ok())
        };
        let interpretation = Interpretation::implied(order, file.is_interleaved(), |order| {
            Interpretation::new(order, planes, detect)
        });
        let interpretation = interpretation.map_err(|error| question.bad(error))?;
        let convention = interpretation.convention();
        let h = import(convention).map_err(|error| question.bad(error))?;
        let given = matches!(order, OrderChoice::Xxpp | OrderChoice::Xpxp) && h.nrows() > 2;
        let other_order =
            given.then(|| detect(&|order| convention.clone().with_order(order))).flatten();
        let other_order = other_order.filter(|&order| order != convention.order());
        let factorizer = Factorizer::new(field).with_tolerance(tolerance);
        Ok(Self {
            question,
            factorizer,
            h,
            interpretation,
            other_order,
            can_repair: |_| false,
            other_form: |_, _| None,
        })
    }

    pub fn name(&self) -> std::path::Display<'_> {
        self.question.file.path().display()
    }

    pub fn answer<T>(self, found: T) -> Answer<T> {
        Answer { found, interpretation: self.interpretation }
    }

    /// The `diagnosis` of `check --json`.
    pub fn diagnosis(&self) -> Value {
        let other =
            |order| json!({"order": order, "planes": vec![1.0; self.h.nrows() / 2], "scale": 1.0});
        self.other_order.map_or_else(|| json!(self.interpretation.diagnosis()), other)
    }

    pub fn warn_of_cancellation(&self, absolute_defect: f64, observer: &mut dyn Observer) {
        observer.warn(&format!(
            "{}: it passes only because large entries cancel: the absolute defect, the largest \
             entry of HᵀJH − J in balanced units, is {absolute_defect:.2e}",
            self.name()
        ));
    }

    /// What to do about a matrix with this defect.
    pub fn way_out(&self, defect: f64) -> String {
        let convention = self.interpretation.convention();
        let precision = self
            .question
            .file
            .precision()
            .filter(|precision| defect <= (ROUNDING_GAIN * precision.rounding()).min(0.01));
        if let (Some(diagnosis), None) = (self.interpretation.diagnosis(), precision) {
            return diagnosis.to_string();
        }
        if let Some(order) = self.other_order {
            return format!("it is (nearly) so in the order {order}; read it with --order {order}");
        }
        if let Some(advice) =
            precision.is_none().then(|| (self.other_form)(&self.h, defect)).flatten()
        {
            return advice.into();
        }
        let flags =
            if convention.is_plain() { String::new() } else { format!(" {}", convention.flags()) };
        let (file, is_near) = (format!("{}{flags}", self.name()), (self.can_repair)(&self.h));
        let repair = if is_near {
            format!("`symparam repair {file}` makes it symplectic and keeps its tunes, and ")
        } else {
            String::new()
        };
        let mend = format!("{repair}`symparam fit {file}` finds the nearest symplectic matrix");
        let accept = format!("accept it with --tol 1e{}", defect.log10().floor() + 1.0);
        match (self.question.field, precision) {
            (FieldChoice::Prime(field), _) => {
                format!("HᵀJH is not J modulo {}, in the order {convention}", field.modulus())
            }
            (field, Some(precision)) => {
                let mend =
                    if field == FieldChoice::Real { format!("; or {mend}") } else { String::new() };
                format!(
                    "the file's precision ({precision}) is the likely cause: save all digits, or {accept}{mend}"
                )
            }
            (FieldChoice::Real, None) => format!("it was read in the order {convention}; {mend}"),
            (_, None) => format!(
                "it was read in the order {convention}; --field complex means HᵀJH = J, conjugate H*JH = J, \
                 and the basis a, a† is --order aadag"
            ),
        }
    }

    pub fn refuse(&self, error: Error) -> Objection {
        let name = self.name();
        match error {
            Error::NotSymplectic { defect, .. } | Error::TooFar { defect, .. } => {
                Objection::Refusal(format!("{name}: {error}; {}", self.way_out(defect)))
            }
            Error::Shape { .. } | Error::NotFinite { .. } => self.question.bad(error),
            _ => Objection::Refusal(format!("{name}: {error}")),
        }
    }
}
