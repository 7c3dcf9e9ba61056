//! The matrix that a command looks at, and what to tell its owner when it is refused.

use std::path::Path;

use anyhow::{Result, anyhow};
use faer::{Mat, MatRef};
use serde_json::{Map, Value, json};
use symparam::decompose::Repair;
use symparam::field::{Field, Prime, Real};
use symparam::{Convention, Error, Factorizer, Order, Role};
use symparam_matrix_io::{DEFAULT_MAX_D, Expect, MatrixFile, Reader};
use symparam_trainer::{Interpretation, OrderChoice, announce_reading};

use crate::arguments::{self, FieldChoice};
use crate::output::{Refusal, describe_order};
use crate::terminal::{Terminal, stage, warn};

/// Rounding a symplectic matrix gives a defect of up to about this many times the rounding.
const ROUNDING_GAIN: f64 = 10.0;

/// How a command wants its matrix read and judged.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub input: &'a arguments::Input,
    pub tolerance: f64,
    pub field: FieldChoice,
    pub json: bool,
}

impl<'a> Request<'a> {
    pub fn real(input: &'a arguments::Input, tolerance: f64, common: &arguments::Common) -> Self {
        Self { input, tolerance, field: FieldChoice::Real, json: common.json }
    }
}

impl<'a> From<&'a arguments::Check> for Request<'a> {
    fn from(check: &'a arguments::Check) -> Self {
        Self { field: check.field, ..Self::real(&check.input, check.tol, &check.common) }
    }
}

/// A matrix that was read, in canonical coordinates and xxpp order.
pub struct Subject<'a, F: Field> {
    pub request: Request<'a>,
    file: &'a MatrixFile,
    pub factorizer: Factorizer<F>,
    pub h: Mat<F::Scalar>,
    pub interpretation: Interpretation,
    /// The other order, where the matrix is symplectic in that one alone. A real matrix has a
    /// diagnosis instead.
    other_order: Option<Order>,
    can_repair: fn(&Mat<F::Scalar>) -> bool,
}

pub fn read(input: &arguments::Input, common: &arguments::Common) -> Result<MatrixFile> {
    let reader = Reader::new(Expect::Square).with_max_d(common.max_d.unwrap_or(DEFAULT_MAX_D));
    read_by(reader, &input.file, input.variable.as_deref())
}

/// Reads a file, and tells what the reader noted.
pub fn read_by(reader: Reader, path: &Path, variable: Option<&str>) -> Result<MatrixFile> {
    announce_reading(path, &mut Terminal);
    let file = reader.read_variable(path, variable)?;
    file.notes().iter().for_each(|note| warn(&format!("{}: {note}", path.display())));
    stage("checking");
    Ok(file)
}

pub fn reduce(file: &MatrixFile, field: Prime) -> Result<Mat<u64>> {
    let (integers, p) = (file.integers()?, field.modulus() as i64);
    Ok(Mat::from_fn(integers.nrows(), integers.ncols(), |i, j| {
        integers[(i, j)].rem_euclid(p) as u64
    }))
}

impl<'a> Subject<'a, Real> {
    /// A map that is real in q and p.
    pub fn real(request: Request<'a>, file: &'a MatrixFile) -> Result<Self> {
        Self::in_role(Role::Map, request, file)
    }

    /// A map or a covariance matrix.
    pub fn in_role(role: Role, request: Request<'a>, file: &'a MatrixFile) -> Result<Self> {
        fn of<T: Copy + Into<faer::c64>>(
            a: MatRef<'_, T>,
            role: Role,
            request: Request<'_>,
            file: &MatrixFile,
        ) -> symparam::Result<(Mat<f64>, Interpretation)> {
            let arguments::Input { order, planes, .. } = request.input;
            let found =
                Interpretation::implied(*order, file.is_interleaved(), |order| match role {
                    Role::Map => Interpretation::of_map(a, order, planes, request.tolerance),
                    _ => Interpretation::of_matrix(a, order, planes),
                })?;
            Ok((found.convention().import(role, a)?, found))
        }
        let (order, name) = (request.input.order, file.path().display());
        let fits = || Convention::ladder().import(role, file.complex().as_ref()).is_ok();
        let guessed = file.is_complex() && order == OrderChoice::Auto && fits();
        if guessed {
            warn(&format!(
                "{name}: the complex entries were read in the basis a, a†; confirm that with --order aadag"
            ));
        }
        let found = match guessed || order == OrderChoice::Aadag {
            true => of(file.complex().as_ref(), role, request, file),
            false => of(file.real()?.as_ref(), role, request, file),
        };
        let (h, interpretation) = found.map_err(|error| anyhow!("{name}: {error}"))?;
        let (factorizer, can_repair) =
            (Factorizer::new(Real).with_tolerance(request.tolerance), |h: &Mat<f64>| {
                Repair::of(h.as_ref()).is_ok()
            });
        Ok(Self { request, file, factorizer, h, interpretation, other_order: None, can_repair })
    }

    /// Refuses a map that is in another convention than it was read in. It may be nearly symplectic
    /// as it is, and every answer would then be wrong without a sign. A common scale is damping.
    pub fn require_convention(&self) -> Result<()> {
        let own = self.interpretation.convention();
        match self
            .interpretation
            .diagnosis()
            .filter(|found| found.is_binary() || found.convention().flags() != own.flags())
        {
            Some(found) => Err(Refusal(format!(
                "{}: the matrix is not symplectic in the order {own}; {found}",
                self.name()
            ))
            .into()),
            None => Ok(()),
        }
    }
}

impl<'a, F: Field> Subject<'a, F> {
    /// A map over another field, which `import` reads in a convention.
    pub fn over(
        field: F,
        request: Request<'a>,
        file: &'a MatrixFile,
        import: impl Fn(&Convention) -> symparam::Result<Mat<F::Scalar>>,
    ) -> Result<Self> {
        let (input, named) = (request.input, |error| anyhow!("{}: {error}", file.path().display()));
        let detect = |of: &dyn Fn(Order) -> Convention| {
            Order::detect_by(field, |order| import(&of(order)).ok())
        };
        let interpretation = Interpretation::implied(input.order, file.is_interleaved(), |order| {
            Interpretation::new(order, &input.planes, detect)
        })
        .map_err(named)?;
        let convention = interpretation.convention();
        let (h, factorizer) = (
            import(convention).map_err(named)?,
            Factorizer::new(field).with_tolerance(request.tolerance),
        );
        let given = matches!(input.order, OrderChoice::Xxpp | OrderChoice::Xpxp) && h.nrows() > 2;
        let other_order =
            given.then(|| detect(&|order| convention.clone().with_order(order))).flatten();
        let other_order = other_order.filter(|&order| order != convention.order());
        Ok(Self {
            request,
            file,
            factorizer,
            h,
            interpretation,
            other_order,
            can_repair: |_| false,
        })
    }

    pub fn name(&self) -> std::path::Display<'_> {
        self.file.path().display()
    }

    /// The row of a table that says how the matrix was read.
    pub fn order_row(&self) -> (&'static str, String) {
        ("order", describe_order(self.interpretation.convention(), self.interpretation.source()))
    }

    /// A JSON object with these keys, and those that say how the matrix was read.
    pub fn json(&self, keys: Value) -> String {
        let mut object: Map<String, Value> = keys.as_object().cloned().unwrap_or_default();
        let convention = self.interpretation.convention();
        object.insert("order".into(), json!(convention.name()));
        object.insert("order_source".into(), json!(self.interpretation.source()));
        if !convention.planes().is_empty() {
            object.insert("planes".into(), json!(convention.planes()));
        }
        format!("{}\n", Value::Object(object))
    }

    /// The `diagnosis` of `check --json`.
    pub fn diagnosis(&self) -> Value {
        let planes = vec![1.0; self.h.nrows() / 2];
        let other =
            self.other_order.map(|order| json!({"order": order, "planes": planes, "scale": 1.0}));
        other.unwrap_or_else(|| json!(self.interpretation.diagnosis()))
    }

    pub fn warn_of_cancellation(&self, absolute_defect: f64) {
        warn(&format!(
            "{}: it passes only because large entries cancel: the absolute defect, the largest \
             entry of HᵀJH − J in balanced units, is {absolute_defect:.2e}",
            self.name()
        ));
    }

    /// What to do about a matrix with this defect.
    pub fn way_out(&self, defect: f64) -> String {
        let convention = self.interpretation.convention();
        let precision = self
            .file
            .precision()
            .filter(|precision| defect <= (ROUNDING_GAIN * precision.rounding()).min(0.01));
        if let (Some(diagnosis), None) = (self.interpretation.diagnosis(), precision) {
            return diagnosis.to_string();
        }
        if let Some(order) = self.other_order {
            return format!("it is (nearly) so in the order {order}; read it with --order {order}");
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
        match (self.request.field, precision) {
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

    pub fn refuse(&self, error: Error) -> anyhow::Error {
        let name = self.name();
        match error {
            Error::NotSymplectic { defect, .. } | Error::TooFar { defect, .. } => {
                Refusal(format!("{name}: {error}; {}", self.way_out(defect))).into()
            }
            Error::Shape { .. } | Error::NotFinite { .. } => {
                anyhow!("{name}: {error}")
            }
            _ => Refusal(format!("{name}: {error}")).into(),
        }
    }
}
