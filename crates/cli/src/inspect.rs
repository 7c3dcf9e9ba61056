//! `check`, `factor` and `matrix`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use serde_json::json;
use symparam::field::{Complex, Conjugate, Field};
use symparam::{Convention, Factorization, Ldu, Params, Role};
use symparam_matrix_io::{read_text, replace_file};
use symparam_trainer::{Interpretation, OrderChoice, announce_reading};

use crate::arguments::{self, FieldChoice, Form};
use crate::output::{Entry, SMALL, check_distinct, export, grid, json_rows, print, table, tell};
use crate::subject::{Subject, read, reduce};
use crate::terminal::{Terminal, stage, warn};

/// Evaluates an expression with `subject` as the file's matrix over the field that was asked for.
macro_rules! with_subject {
    ($arguments:expr, |$subject:ident| $real:expr, $other:expr) => {{
        let arguments = $arguments;
        let file = &read(&arguments.input, &arguments.common)?;
        let complex =
            |convention: &Convention| convention.import_complex(Role::Map, file.complex().as_ref());
        match arguments.field {
            FieldChoice::Real => {
                let $subject = Subject::real(arguments.into(), file)?;
                $real
            }
            FieldChoice::Complex => {
                let $subject = Subject::over(Complex, arguments.into(), file, complex)?;
                $other
            }
            FieldChoice::Conjugate => {
                let $subject = Subject::over(Conjugate, arguments.into(), file, complex)?;
                $other
            }
            FieldChoice::Prime(field) => {
                let a = reduce(file, field)?;
                let $subject = Subject::over(field, arguments.into(), file, |convention| {
                    convention.import_modular(field, a.as_ref())
                })?;
                $other
            }
        }
    }};
}

fn yes_or_no(answer: bool) -> String {
    if answer { "yes" } else { "no" }.to_owned()
}

impl<F: Field<Scalar: Entry>> Subject<'_, F> {
    fn check(&self) -> Result<ExitCode> {
        let found = self.factorizer.check(self.h.as_ref()).map_err(|error| self.refuse(error))?;
        let tolerance = self.request.tolerance;
        print(&if self.request.json {
            self.json(json!({
                "symplectic": found.symplectic,
                "defect": found.defect,
                "absolute_defect": found.absolute_defect,
                "diagnosis": self.diagnosis(),
                "d": found.d,
                "positive_definite": found.positive_definite,
                "singular": found.singular,
            }))
        } else {
            table(&[
                ("symplectic", yes_or_no(found.symplectic)),
                ("defect", format!("{:.2e} (limit {tolerance:e})", found.defect)),
                self.order_row(),
                ("d", found.d.to_string()),
                ("positive definite", yes_or_no(found.positive_definite)),
                ("singular", format!("{} (meaning det(H − I) = 0)", yes_or_no(found.singular))),
            ])
        })?;
        if found.cancels {
            self.warn_of_cancellation(found.absolute_defect);
        }
        if found.symplectic {
            return Ok(ExitCode::SUCCESS);
        }
        let (name, defect) = (self.name(), found.defect);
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
        stage("factoring");
        let found = match arguments.form {
            Form::Five => factorizer.five(h),
            Form::Four => factorizer.four(h),
            Form::Ldu => factorizer.ldu(h, Ldu::Center),
            Form::Ulu => factorizer.ulu(h),
            Form::Positive => factorizer.positive(h),
        };
        let found = found.map_err(|error| self.refuse(error))?;
        if let Ok(Some(absolute_defect)) = factorizer.hidden_defect(h) {
            self.warn_of_cancellation(absolute_defect);
        }
        stage("writing");
        let form = arguments::name_of(arguments.form);
        let as_json = || {
            let factors = found
                .factors()
                .iter()
                .map(|factor| json!({"kind": factor.kind(), "block": json_rows(factor.block())}));
            self.json(json!({
                "format": 1,
                "form": form,
                "residual": found.residual(),
                "factors": factors.collect::<Vec<_>>(),
            }))
        };

        let mut rows = vec![
            ("form", form.clone()),
            self.order_row(),
            ("residual", format!("{:.2e}", found.residual())),
        ];
        if let Some(path) = &arguments.out {
            let convention = self.interpretation.convention().clone();
            let params = params(&found).and_then(|params| params.with_convention(convention).ok());
            let text = params.map(|params| params.to_json());
            if text.is_none() {
                warn(
                    "params.json holds four or five real shears; the factors are written as with --json",
                );
            }
            let text = text.unwrap_or_else(as_json);
            if path == Path::new("-") {
                return print(&text).map(|()| ExitCode::SUCCESS);
            }
            replace_file(path, |out| out.write_all(text.as_bytes()))?;
            rows.push(("written", path.display().to_string()));
        }
        print(&if self.request.json {
            as_json()
        } else {
            table(&rows) + &describe(&found, arguments.form)
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

fn describe<T: Entry>(found: &Factorization<T>, form: Form) -> String {
    let whole = if form == Form::Positive { "L in H = LᵀL" } else { "H" };
    let mut text = format!(
        "\nThe factors of {whole} in canonical coordinates and xxpp order, left to right:\n"
    );
    for factor in found.factors() {
        let (kind, block) = (format!("{:?}", factor.kind()).to_lowercase(), factor.block());
        text += &match block.nrows() {
            d if d <= SMALL => format!("{kind}\n{}", block_grid(block)),
            d => format!("{kind}, {d}×{d} (see --json or --out)\n"),
        };
    }
    text
}

/// A block in any units: an entry is rounding only beside the diagonal of its own row and column.
fn block_grid<T: Entry>(block: faer::MatRef<'_, T>) -> String {
    let diagonal =
        |i: usize| Some(block[(i, i)].size().sqrt()).filter(|size| size.is_normal()).unwrap_or(1.0);
    grid(block, |i, j| (diagonal(i) * diagonal(j)).recip())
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
    announce_reading(path, &mut Terminal);
    let params =
        Params::from_json(&read_text(path)?).map_err(|error| anyhow!("{name}: {error}"))?;
    let named = |error| anyhow!("{name}: {error}");
    let stored = params.convention();
    let planes = if arguments.planes.is_empty() { stored.planes() } else { &arguments.planes };
    let convention = match arguments.order.filter(|&order| order != OrderChoice::Auto) {
        Some(order) => {
            Interpretation::new(order, planes, |_| None).map_err(named)?.convention().clone()
        }
        None => stored.clone().with_planes(planes).map_err(named)?,
    };
    stage("multiplying");
    let h = params.matrix();
    if !h.is_all_finite() {
        bail!("{name}: the parameters are so large that their product overflows");
    }
    if params.bias().is_some() {
        warn(&format!("{name}: the bias is no part of the matrix"));
    }
    let out = arguments.out.as_deref().unwrap_or(Path::new("-"));
    export(&convention, h.as_ref()).map_err(named)?.write(out).map(|()| ExitCode::SUCCESS)
}
