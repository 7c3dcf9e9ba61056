//! `check` and `factor`, over any field.

use faer::{Mat, c64};
use serde_json::{Value, json};
use symparam_core::field::{Complex, Conjugate, Field, Prime};
use symparam_core::{Check, Convention, Factorization, Ldu, Params, Role};
use symparam_solver::Observer;
use symparam_solver::names::named_enum;

use super::{Answer, FieldChoice, Question, Result, Subject};

named_enum! {
    pub enum Form as "form" {
        Five = "five",
        Four = "four",
        Ldu = "ldu",
        Ulu = "ulu",
        Positive = "positive",
    }
}

pub struct Checked {
    pub check: Check,
    /// Those of `check --json`.
    pub keys: Value,
    /// What to do, where the matrix is not symplectic.
    pub advice: Option<String>,
}

pub enum Factors {
    /// With the parameters, where they are four or five shears.
    Real(Factorization<f64>, Option<Params>),
    Complex(Factorization<c64>),
    Modular(Factorization<u64>),
}

impl<F: Field> Subject<'_, F> {
    fn check(self, observer: &mut dyn Observer) -> Result<Answer<Checked>> {
        let check = self.factorizer.check(self.h.as_ref()).map_err(|error| self.refuse(error))?;
        if check.cancels {
            self.warn_of_cancellation(check.absolute_defect, observer);
        }
        let keys = json!({
            "symplectic": check.symplectic,
            "defect": check.defect,
            "absolute_defect": check.absolute_defect,
            "diagnosis": self.diagnosis(),
            "d": check.d,
            "positive_definite": check.positive_definite,
            "singular": check.singular,
        });
        let (defect, limit) = (check.defect, self.question.tolerance);
        let advice = (!check.symplectic).then(|| {
            format!(
                "{}: not symplectic: its defect is {defect:.2e}, the limit {limit:e}; {}",
                self.name(),
                self.way_out(defect)
            )
        });
        Ok(self.answer(Checked { check, keys, advice }))
    }

    fn factor(
        self,
        form: Form,
        observer: &mut dyn Observer,
        wrap: impl FnOnce(Factorization<F::Scalar>, &Convention) -> Factors,
    ) -> Result<Answer<Factors>> {
        let (factorizer, h) = (&self.factorizer, self.h.as_ref());
        observer.stage("factoring");
        let found = match form {
            Form::Five => factorizer.five(h),
            Form::Four => factorizer.four(h),
            Form::Ldu => factorizer.ldu(h, Ldu::Center),
            Form::Ulu => factorizer.ulu(h),
            Form::Positive => factorizer.positive(h),
        };
        let found = found.map_err(|error| self.refuse(error))?;
        if let Some(absolute_defect) = found.hidden_defect() {
            self.warn_of_cancellation(absolute_defect, observer);
        }
        let found = wrap(found, self.interpretation.convention());
        Ok(self.answer(found))
    }
}

impl<'a> Question<'a> {
    fn complex<F: Field<Scalar = c64>>(&self, field: F) -> Result<Subject<'a, F>> {
        let a = self.file.complex();
        Subject::over(field, *self, |convention| convention.import_complex(Role::Map, a.as_ref()))
    }

    fn modular(&self, field: Prime) -> Result<Subject<'a, Prime>> {
        let (integers, p) = (self.file.integers()?, field.modulus() as i64);
        let a = Mat::from_fn(integers.nrows(), integers.ncols(), |i, j| {
            integers[(i, j)].rem_euclid(p) as u64
        });
        Subject::over(field, *self, |convention| convention.import_modular(field, a.as_ref()))
    }

    pub fn check(&self, observer: &mut dyn Observer) -> Result<Answer<Checked>> {
        match self.field {
            FieldChoice::Real => Subject::real(Role::Map, *self, observer)?.check(observer),
            FieldChoice::Complex => self.complex(Complex)?.check(observer),
            FieldChoice::Conjugate => self.complex(Conjugate)?.check(observer),
            FieldChoice::Prime(field) => self.modular(field)?.check(observer),
        }
    }

    pub fn factor(&self, form: Form, observer: &mut dyn Observer) -> Result<Answer<Factors>> {
        let complex = |found, _: &Convention| Factors::Complex(found);
        match self.field {
            FieldChoice::Real => Subject::real(Role::Map, *self, observer)?.factor(
                form,
                observer,
                |found, convention| {
                    let params = Params::from_factors(&found)
                        .and_then(|params| params.with_convention(convention.clone()));
                    Factors::Real(found, params.ok())
                },
            ),
            FieldChoice::Complex => self.complex(Complex)?.factor(form, observer, complex),
            FieldChoice::Conjugate => self.complex(Conjugate)?.factor(form, observer, complex),
            FieldChoice::Prime(field) => {
                self.modular(field)?.factor(form, observer, |found, _| Factors::Modular(found))
            }
        }
    }
}
