//! `check`, `factor` and `matrix`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use clap::ValueEnum;
use faer::Mat;
use serde_json::{Value, json};
use symparam::field::{Complex, Conjugate, Field, Prime, Real};
use symparam::{Error, Factorization, Factorizer, Ldu, Order, Params};
use symparam_matrix_io::{
    DEFAULT_MAX_D, Expect, MatrixFile, Reader, format_text, read_text, replace_file, write_matrix,
};
use symparam_trainer::OrderSource;

use crate::arguments::{self, FieldChoice, Form};
use crate::output::{Entry, Refusal, SMALL, describe_order, grid, print, table, tell};

/// Rounding a symplectic matrix gives a defect of up to about this many times the rounding.
const ROUNDING_GAIN: f64 = 10.0;

/// A matrix that was read, in xxpp order.
struct Subject<'a, F: Field> {
    arguments: &'a arguments::Check,
    file: &'a MatrixFile,
    factorizer: Factorizer<F>,
    h: Mat<F::Scalar>,
    order: (Order, OrderSource),
}

/// Evaluates an expression with `subject` as the file's matrix over the field that was asked for.
macro_rules! with_subject {
    ($arguments:expr, |$subject:ident| $real:expr, $other:expr) => {{
        let (arguments, file) = ($arguments, &read($arguments)?);
        match arguments.field {
            FieldChoice::Real => {
                let $subject = Subject::new(Real, file.real()?, arguments, file);
                $real
            }
            FieldChoice::Complex => {
                let $subject = Subject::new(Complex, file.complex(), arguments, file);
                $other
            }
            FieldChoice::Conjugate => {
                let $subject = Subject::new(Conjugate, file.complex(), arguments, file);
                $other
            }
            FieldChoice::Prime(field) => {
                let $subject = Subject::new(field, reduce(file, field)?, arguments, file);
                $other
            }
        }
    }};
}

fn read(arguments: &arguments::Check) -> Result<MatrixFile> {
    let path = &arguments.input.file;
    let file = Reader::new(Expect::Square)
        .with_max_d(arguments.common.max_d.unwrap_or(DEFAULT_MAX_D))
        .read(path)?;
    file.notes().iter().for_each(|note| tell(&format!("warning: {}: {note}", path.display())));
    Ok(file)
}

fn reduce(file: &MatrixFile, field: Prime) -> Result<Mat<u64>> {
    let (integers, p) = (file.integers()?, field.modulus() as i64);
    Ok(Mat::from_fn(integers.nrows(), integers.ncols(), |i, j| {
        integers[(i, j)].rem_euclid(p) as u64
    }))
}

fn yes_or_no(answer: bool) -> String {
    if answer { "yes" } else { "no" }.to_owned()
}

impl<'a, F: Field<Scalar: Entry>> Subject<'a, F> {
    fn new(
        field: F,
        matrix: Mat<F::Scalar>,
        arguments: &'a arguments::Check,
        file: &'a MatrixFile,
    ) -> Self {
        let order =
            arguments.input.order.resolve(|| Order::detect(field, matrix.as_ref()).ok().flatten());
        let factorizer = Factorizer::new(field).with_tolerance(arguments.tol);
        Self { arguments, file, factorizer, h: order.0.to_xxpp(matrix.as_ref()), order }
    }

    /// What to do about a matrix with this defect.
    fn way_out(&self, defect: f64) -> String {
        let (name, order) = (self.arguments.input.file.display(), self.order.0);
        let fit = format!("`symparam fit {name}`");
        let precision = self
            .file
            .precision()
            .filter(|precision| defect <= (ROUNDING_GAIN * precision.rounding()).min(0.01));
        let accept = format!("accept it with --tol 1e{}", defect.log10().floor() + 1.0);
        match (self.arguments.field, precision) {
            (FieldChoice::Prime(field), _) => {
                format!("HᵀJH is not J modulo {}, in the order {order}", field.modulus())
            }
            (field, Some(precision)) => {
                let fit = if field == FieldChoice::Real {
                    format!(", or let {fit} find the nearest symplectic matrix")
                } else {
                    String::new()
                };
                format!(
                    "the file's precision ({precision}) is the likely cause: save all digits, {accept}{fit}"
                )
            }
            (FieldChoice::Real, None) => format!(
                "it was read in the order {order}; {fit} finds the nearest symplectic matrix"
            ),
            (_, None) => format!(
                "it was read in the order {order}; --field complex means HᵀJH = J, and conjugate H*JH = J"
            ),
        }
    }

    fn refuse(&self, error: Error) -> anyhow::Error {
        let name = self.arguments.input.file.display();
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

    fn check(&self) -> Result<ExitCode> {
        let found = self.factorizer.check(self.h.as_ref()).map_err(|error| self.refuse(error))?;
        let tolerance = self.arguments.tol;
        print(&if self.arguments.common.json {
            let object = json!({
                "symplectic": found.symplectic,
                "defect": found.defect,
                "order": self.order.0,
                "order_source": self.order.1,
                "d": found.d,
                "positive_definite": found.positive_definite,
                "singular": found.singular,
            });
            format!("{object}\n")
        } else {
            table(&[
                ("symplectic", yes_or_no(found.symplectic)),
                ("defect", format!("{:.2e} (limit {tolerance:e})", found.defect)),
                ("order", describe_order(self.order)),
                ("d", found.d.to_string()),
                ("positive definite", yes_or_no(found.positive_definite)),
                ("singular", format!("{} (meaning det(H − I) = 0)", yes_or_no(found.singular))),
            ])
        })?;
        if found.symplectic {
            return Ok(ExitCode::SUCCESS);
        }
        let (name, defect) = (self.arguments.input.file.display(), found.defect);
        tell(&format!(
            "{name}: not symplectic: its defect is {defect:.2e}, the limit {tolerance:e}; {}",
            self.way_out(defect)
        ));
        Ok(ExitCode::from(crate::NO))
    }

    /// `params` makes the contents of a params.json, where the factors have one.
    fn factor(
        &self,
        arguments: &arguments::Factor,
        params: impl FnOnce(&Factorization<F::Scalar>) -> Option<Params>,
    ) -> Result<ExitCode> {
        let (factorizer, h) = (&self.factorizer, self.h.as_ref());
        let found = match arguments.form {
            Form::Five => factorizer.five(h),
            Form::Four => factorizer.four(h),
            Form::Ldu => factorizer.ldu(h, Ldu::Center),
            Form::Ulu => factorizer.ulu(h),
            Form::Positive => factorizer.positive(h),
        };
        let found = found.map_err(|error| self.refuse(error))?;
        let form = arguments
            .form
            .to_possible_value()
            .map(|value| value.get_name().to_owned())
            .unwrap_or_default();
        let as_json = || {
            let rows = |block: faer::MatRef<'_, F::Scalar>| -> Vec<Vec<Value>> {
                block.row_iter().map(|row| row.iter().map(|entry| entry.json()).collect()).collect()
            };
            let factors = found
                .factors()
                .iter()
                .map(|factor| json!({"kind": factor.kind(), "block": rows(factor.block())}));
            let object = json!({
                "format": 1,
                "form": form,
                "order": self.order.0,
                "order_source": self.order.1,
                "residual": found.residual(),
                "factors": factors.collect::<Vec<_>>(),
            });
            format!("{object}\n")
        };

        let mut rows = vec![
            ("form", form.clone()),
            ("order", describe_order(self.order)),
            ("residual", format!("{:.2e}", found.residual())),
        ];
        if let Some(path) = &arguments.out {
            let text = params(&found).map(|params| params.with_order(self.order.0).to_json());
            if text.is_none() {
                tell(
                    "warning: params.json holds four or five real shears; the factors are written as with --json",
                );
            }
            let text = text.unwrap_or_else(as_json);
            replace_file(path, |out| out.write_all(text.as_bytes()))?;
            rows.push(("written", path.display().to_string()));
        }
        print(&if self.arguments.common.json {
            as_json()
        } else {
            table(&rows) + &describe(&found, arguments.form)
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

fn describe<T: Entry>(found: &Factorization<T>, form: Form) -> String {
    let whole = if form == Form::Positive { "L in H = LᵀL" } else { "H" };
    let mut text = format!("\nThe factors of {whole} in xxpp order, left to right:\n");
    for factor in found.factors() {
        let (kind, block) = (format!("{:?}", factor.kind()).to_lowercase(), factor.block());
        text += &match block.nrows() {
            d if d <= SMALL => format!("{kind}\n{}", grid(block)),
            d => format!("{kind}, {d}×{d} (see --json or --out)\n"),
        };
    }
    text
}

/// Refuses an output that would destroy the input.
fn check_distinct(input: &Path, output: Option<&Path>) -> Result<()> {
    let real = |path: &Path| std::fs::canonicalize(path).ok().filter(|path| path.is_file());
    if output.and_then(real).is_some_and(|output| Some(output) == real(input)) {
        bail!("{}: --out names the input itself; choose another file", input.display());
    }
    Ok(())
}

pub fn check(arguments: &arguments::Check) -> Result<ExitCode> {
    with_subject!(arguments, |subject| subject.check(), subject.check())
}

pub fn factor(arguments: &arguments::Factor) -> Result<ExitCode> {
    check_distinct(&arguments.check.input.file, arguments.out.as_deref())?;
    with_subject!(
        &arguments.check,
        |subject| subject.factor(arguments, |found| Params::from_factors(found).ok()),
        subject.factor(arguments, |_| None)
    )
}

pub fn matrix(arguments: &arguments::Matrix) -> Result<ExitCode> {
    let (path, name) = (&arguments.params, arguments.params.display());
    check_distinct(path, arguments.out.as_deref())?;
    let params =
        Params::from_json(&read_text(path)?).map_err(|error| anyhow!("{name}: {error}"))?;
    let h = params.order().from_xxpp(params.matrix().as_ref());
    if !h.is_all_finite() {
        bail!("{name}: the parameters are so large that their product overflows");
    }
    if params.bias().is_some() {
        tell(&format!("warning: {name}: the bias is no part of the matrix"));
    }
    match arguments.out.as_deref().filter(|out| *out != Path::new("-")) {
        Some(out) => write_matrix(out, h.as_ref())?,
        None => print(&format_text(h.as_ref()))?,
    }
    Ok(ExitCode::SUCCESS)
}
