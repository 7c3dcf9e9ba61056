//! `decompose`.

use faer::{Mat, MatRef};
use serde_json::{Value, json};
use symparam::Role;
use symparam::decompose::{BlochMessiah, Iwasawa, NormalForm, Plane, Polar, Williamson};
use symparam::field::Real;
use symparam_solver::Observer;
use symparam_solver::names::named_enum;

use super::{Answer, Exported, Question, Result, Subject};

named_enum! {
    pub enum Decomposition as "form" {
        Williamson = "williamson",
        BlochMessiah = "bloch-messiah",
        Polar = "polar",
        Iwasawa = "iwasawa",
        Normal = "normal",
    }
}

/// A decomposition, in the user's convention.
pub struct Parts {
    pub residual: f64,
    /// Its figures, under the keys of `decompose --json`.
    pub keys: Value,
    /// Those of a normal form.
    pub planes: Vec<Plane>,
    /// Williamson's S may not exist.
    pub matrices: Vec<(&'static str, Option<Exported>)>,
}

impl Subject<'_, Real> {
    fn parts(
        &self,
        residual: f64,
        keys: Value,
        named: &[(&'static str, MatRef<'_, f64>)],
    ) -> symparam::Result<Parts> {
        let export = |&(name, a): &(&'static str, MatRef<'_, f64>)| {
            Ok((name, Some(Exported::new(self.interpretation.convention(), Role::Map, a)?)))
        };
        Ok(Parts {
            residual,
            keys,
            planes: Vec::new(),
            matrices: named.iter().map(export).collect::<symparam::Result<_>>()?,
        })
    }

    fn williamson(&self, observer: &mut dyn Observer) -> symparam::Result<Parts> {
        let (found, planes) =
            (Williamson::of(self.h.as_ref())?, self.interpretation.convention().planes());
        let (d, keys) =
            (found.eigenvalues().len(), json!({"symplectic_eigenvalues": found.eigenvalues()}));
        let Ok(s) =
            found.s().inspect_err(|error| observer.warn(&format!("{}: {error}", self.name())))
        else {
            return Ok(Parts {
                matrices: vec![("s", None)],
                ..self.parts(found.residual(), keys, &[])?
            });
        };
        // The file's M is P⁻¹·M·P⁻¹, so its S is P·S. A map would go out as P⁻¹·S·P.
        let weight = |c: usize| {
            c.checked_sub(d).and_then(|plane| planes.get(plane)).map_or(1.0, |&weight| weight)
        };
        let s = Mat::from_fn(2 * d, 2 * d, |i, j| s[(i, j)] * weight(i).powi(2) / weight(j).abs());
        self.parts(found.residual(), keys, &[("s", s.as_ref())])
    }

    fn normal(&self) -> symparam::Result<Parts> {
        let found = NormalForm::of(self.h.as_ref())?;
        let each = |of: fn(&Plane) -> Value| found.planes().iter().map(of).collect::<Value>();
        let keys = json!({
            "tunes": found.tunes(),
            "beta": each(|plane| json!(plane.beta)),
            "alpha": each(|plane| json!(plane.alpha)),
            "stable": each(|plane| json!(plane.stable)),
            "growth_rates": each(|plane| json!(plane.growth_rate.max(0.0))),
            "damping_rates": each(|plane| json!((0.0 - plane.growth_rate).max(0.0))),
        });
        Ok(Parts {
            planes: found.planes().to_vec(),
            ..self.parts(found.residual(), keys, &[("a", found.a())])?
        })
    }

    fn decompose(
        &self,
        form: Decomposition,
        observer: &mut dyn Observer,
    ) -> symparam::Result<Parts> {
        let (h, tolerance) = (self.h.as_ref(), self.question.tolerance);
        match form {
            Decomposition::Williamson => self.williamson(observer),
            Decomposition::Normal => self.normal(),
            Decomposition::BlochMessiah => {
                let found = BlochMessiah::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    json!({"squeezings": found.squeezings()}),
                    &[("left", found.left()), ("right", found.right())],
                )
            }
            Decomposition::Polar => {
                let found = Polar::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    json!({}),
                    &[("orthogonal", found.orthogonal()), ("positive", found.positive())],
                )
            }
            Decomposition::Iwasawa => {
                let found = Iwasawa::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    json!({}),
                    &[("k", found.k()), ("a", found.a()), ("n", found.n())],
                )
            }
        }
    }
}

impl Question<'_> {
    pub fn decompose(
        &self,
        form: Decomposition,
        observer: &mut dyn Observer,
    ) -> Result<Answer<Parts>> {
        let role = if form == Decomposition::Williamson { Role::Covariance } else { Role::Map };
        let subject = Subject::real(role, *self, observer)?;
        if form == Decomposition::Normal {
            subject.require_convention()?;
        }
        observer.stage("decomposing");
        let parts = subject.decompose(form, observer).map_err(|error| subject.refuse(error))?;
        let as_written = (role == Role::Covariance).then(|| self.file.real().ok()).flatten();
        if let Some(warning) =
            as_written.and_then(|m| subject.interpretation.order_warning(m.as_ref()))
        {
            observer.warn(&format!("{}: {warning} with --order", subject.name()));
        }
        Ok(subject.answer(parts))
    }
}
