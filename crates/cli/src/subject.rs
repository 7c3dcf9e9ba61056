//! The matrix that a command looks at, and what to tell its owner when it is refused.

use std::path::Path;

use anyhow::{Result, anyhow};
use faer::{Mat, MatRef};
use serde_json::{Map, Value, json};
use symparam::field::{Field, Prime, Real};
use symparam::{Convention, Error, Factorizer, Order, Role};
use symparam_matrix_io::{DEFAULT_MAX_D, Expect, MatrixFile, Reader};
use symparam_trainer::{Interpretation, OrderChoice};

use crate::arguments::{self, FieldChoice};
use crate::output::{Refusal, describe_order, tell};

/// Rounding a symplectic matrix gives a defect of up to about this many times the rounding.
const ROUNDING_GAIN: f64 = 10.0;

/// A matrix that was read, in canonical coordinates and xxpp order.
pub struct Subject<'a, F: Field> {
    pub arguments: &'a arguments::Check,
    file: &'a MatrixFile,
    pub factorizer: Factorizer<F>,
    pub h: Mat<F::Scalar>,
    pub interpretation: Interpretation,
    /// The other order, where the matrix is symplectic in that one alone. A real matrix has a
    /// diagnosis instead.
    other_order: Option<Order>,
}

pub fn read(path: &Path, common: &arguments::Common) -> Result<MatrixFile> {
    let file =
        Reader::new(Expect::Square).with_max_d(common.max_d.unwrap_or(DEFAULT_MAX_D)).read(path)?;
    file.notes().iter().for_each(|note| tell(&format!("warning: {}: {note}", path.display())));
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
    pub fn real(arguments: &'a arguments::Check, file: &'a MatrixFile) -> Result<Self> {
        fn of<T: Copy + Into<faer::c64>>(
            a: MatRef<'_, T>,
            arguments: &arguments::Check,
        ) -> symparam::Result<(Mat<f64>, Interpretation)> {
            let input = &arguments.input;
            let found = Interpretation::of_map(a, input.order, &input.planes, arguments.tol)?;
            Ok((found.convention().import(Role::Map, a)?, found))
        }
        let (order, name) = (arguments.input.order, file.path().display());
        let fits = || Convention::ladder().import(Role::Map, file.complex().as_ref()).is_ok();
        let guessed = file.is_complex() && order == OrderChoice::Auto && fits();
        if guessed {
            tell(&format!(
                "warning: {name}: the complex entries were read in the basis a, a†; confirm that with --order aadag"
            ));
        }
        let found = match guessed || order == OrderChoice::Aadag {
            true => of(file.complex().as_ref(), arguments),
            false => of(file.real()?.as_ref(), arguments),
        };
        let (h, interpretation) = found.map_err(|error| anyhow!("{name}: {error}"))?;
        let factorizer = Factorizer::new(Real).with_tolerance(arguments.tol);
        Ok(Self { arguments, file, factorizer, h, interpretation, other_order: None })
    }
}

impl<'a, F: Field> Subject<'a, F> {
    /// A map over another field, which `import` reads in a convention.
    pub fn over(
        field: F,
        arguments: &'a arguments::Check,
        file: &'a MatrixFile,
        import: impl Fn(&Convention) -> symparam::Result<Mat<F::Scalar>>,
    ) -> Result<Self> {
        let (input, named) =
            (&arguments.input, |error| anyhow!("{}: {error}", file.path().display()));
        let detect = |of: &dyn Fn(Order) -> Convention| {
            Order::detect_by(field, |order| import(&of(order)).ok())
        };
        let interpretation =
            Interpretation::new(input.order, &input.planes, detect).map_err(named)?;
        let convention = interpretation.convention();
        let (h, factorizer) = (
            import(convention).map_err(named)?,
            Factorizer::new(field).with_tolerance(arguments.tol),
        );
        let given = matches!(input.order, OrderChoice::Xxpp | OrderChoice::Xpxp) && h.nrows() > 2;
        let other_order =
            given.then(|| detect(&|order| convention.clone().with_order(order))).flatten();
        let other_order = other_order.filter(|&order| order != convention.order());
        Ok(Self { arguments, file, factorizer, h, interpretation, other_order })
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
        tell(&format!(
            "warning: {}: it passes only because large entries cancel: the absolute defect, the largest \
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
        let fit = format!("`symparam fit {}{flags}`", self.name());
        let accept = format!("accept it with --tol 1e{}", defect.log10().floor() + 1.0);
        match (self.arguments.field, precision) {
            (FieldChoice::Prime(field), _) => {
                format!("HᵀJH is not J modulo {}, in the order {convention}", field.modulus())
            }
            (field, Some(precision)) => {
                let fit = match field {
                    FieldChoice::Real => {
                        format!(", or let {fit} find the nearest symplectic matrix")
                    }
                    _ => String::new(),
                };
                format!(
                    "the file's precision ({precision}) is the likely cause: save all digits, {accept}{fit}"
                )
            }
            (FieldChoice::Real, None) => {
                format!(
                    "it was read in the order {convention}; {fit} finds the nearest symplectic matrix"
                )
            }
            (_, None) => format!(
                "it was read in the order {convention}; --field complex means HᵀJH = J, conjugate H*JH = J, \
                 and the basis a, a† is --order aadag"
            ),
        }
    }

    pub fn refuse(&self, error: Error) -> anyhow::Error {
        let name = self.name();
        match error {
            Error::NotSymplectic { defect, .. } => {
                Refusal(format!("{name}: {error}; {}", self.way_out(defect))).into()
            }
            Error::Shape { .. } | Error::NotFinite { .. } | Error::Invalid(_) => {
                anyhow!("{name}: {error}")
            }
            _ => Refusal(format!("{name}: {error}")).into(),
        }
    }
}
