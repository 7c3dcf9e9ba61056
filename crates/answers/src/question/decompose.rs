//! `decompose`.

use faer::{Mat, MatRef};
use serde_json::{Value, json};
use symparam_core::decompose::{
    BlochMessiah, Bogoliubov, Iwasawa, NormalForm, Plane, Polar, Williamson,
};
use symparam_core::field::Real;
use symparam_core::{Convention, Role};
use symparam_solver::Observer;
use symparam_solver::names::named_enum;

use super::{Answer, Exported, Objection, Question, Result, Subject};
use crate::{Interpretation, OrderChoice};

named_enum! {
    pub enum Decomposition as "form" {
        Williamson = "williamson",
        BlochMessiah = "bloch-messiah",
        Polar = "polar",
        Iwasawa = "iwasawa",
        Normal = "normal",
        Bogoliubov = "bogoliubov",
    }
}

impl Decomposition {
    /// Whether it is one of a map, and not of a covariance matrix or a Hamiltonian.
    pub fn takes_a_map(self) -> bool {
        !matches!(self, Self::Williamson | Self::Bogoliubov)
    }
}

/// A decomposition, in the user's convention.
pub struct Parts {
    /// NaN where it was not asked for.
    pub residual: f64,
    /// Its lists of numbers, under the keys of `decompose --json`. NaN stands for none.
    pub figures: Vec<(&'static str, Vec<f64>)>,
    /// Those of a normal form.
    pub planes: Vec<Plane>,
    /// Williamson's S may not exist.
    pub matrices: Vec<(&'static str, Option<Exported>)>,
}

impl Parts {
    /// The keys of `decompose --json`, but for the matrices.
    pub fn keys(&self) -> Value {
        let mut keys: Value =
            self.figures.iter().map(|(name, figures)| (*name, json!(figures))).collect();
        if !self.planes.is_empty() {
            let each = |of: fn(&Plane) -> Value| self.planes.iter().map(of).collect();
            keys["stable"] = each(|plane| json!(plane.stable));
            keys["multipliers"] = each(|plane| json!(plane.multipliers.map(|z| [z.re, z.im])));
        }
        keys
    }
}

impl Subject<'_, Real> {
    fn parts(
        &self,
        residual: f64,
        figures: Vec<(&'static str, Vec<f64>)>,
        named: &[(&'static str, MatRef<'_, f64>)],
    ) -> symparam_core::Result<Parts> {
        let export = |&(name, a): &(&'static str, MatRef<'_, f64>)| {
            Ok((name, Some(Exported::new(self.interpretation.convention(), Role::Map, a)?)))
        };
        Ok(Parts {
            residual,
            figures,
            planes: Vec::new(),
            matrices: named.iter().map(export).collect::<symparam_core::Result<_>>()?,
        })
    }

    fn williamson(
        &self,
        measures: bool,
        observer: &mut dyn Observer,
    ) -> symparam_core::Result<Parts> {
        let (found, planes) = (
            Williamson::of_rounded(self.h.as_ref(), self.question.file.rounding())?,
            self.interpretation.convention().planes(),
        );
        let (d, figures) = (
            found.eigenvalues().len(),
            vec![("symplectic_eigenvalues", found.eigenvalues().to_vec())],
        );
        let residual = if measures { found.residual() } else { f64::NAN };
        let Ok(s) =
            found.s().inspect_err(|error| observer.warn(&format!("{}: {error}", self.name())))
        else {
            return Ok(Parts {
                matrices: vec![("s", None)],
                ..self.parts(residual, figures, &[])?
            });
        };
        if planes.is_empty() {
            return self.parts(residual, figures, &[("s", s)]);
        }
        // The file's M is P⁻¹·M·P⁻¹, so its S is P·S. A map would go out as P⁻¹·S·P.
        let weight = |c: usize| {
            c.checked_sub(d).and_then(|plane| planes.get(plane)).map_or(1.0, |&weight| weight)
        };
        let s = Mat::from_fn(2 * d, 2 * d, |i, j| s[(i, j)] * weight(i).powi(2) / weight(j).abs());
        self.parts(residual, figures, &[("s", s.as_ref())])
    }

    fn normal(&self, observer: &mut dyn Observer) -> symparam_core::Result<Parts> {
        let found = NormalForm::of(self.h.as_ref())?;
        let shared: Vec<String> =
            found.undetermined().iter().map(|plane| (plane + 1).to_string()).collect();
        if !shared.is_empty() {
            observer.warn(&format!("{}: the planes {} share an eigenvalue, so the map does not determine their modes; those nearest the planes were taken", self.name(), shared.join(", ")));
        }
        let each = |of: fn(&Plane) -> Option<f64>| {
            found.planes().iter().map(|plane| of(plane).unwrap_or(f64::NAN)).collect()
        };
        let figures = vec![
            ("tunes", each(|plane| plane.tune)),
            ("beta", each(|plane| plane.beta)),
            ("alpha", each(|plane| plane.alpha)),
            ("growth_rates", each(|plane| Some(plane.growth_rate.max(0.0)))),
            ("damping_rates", each(|plane| Some((0.0 - plane.growth_rate).max(0.0)))),
        ];
        Ok(Parts {
            planes: found.planes().to_vec(),
            ..self.parts(found.residual(), figures, &[("a", found.a())])?
        })
    }

    fn decompose(
        &self,
        form: Decomposition,
        measures: bool,
        observer: &mut dyn Observer,
    ) -> symparam_core::Result<Parts> {
        let (h, tolerance) = (self.h.as_ref(), self.question.tolerance);
        match form {
            Decomposition::Williamson => self.williamson(measures, observer),
            Decomposition::Normal => self.normal(observer),
            Decomposition::Bogoliubov => unreachable!("its matrix is not read as a real one"),
            Decomposition::BlochMessiah => {
                let found = BlochMessiah::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    vec![("squeezings", found.squeezings().to_vec())],
                    &[("left", found.left()), ("right", found.right())],
                )
            }
            Decomposition::Polar => {
                let found = Polar::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    Vec::new(),
                    &[("orthogonal", found.orthogonal()), ("positive", found.positive())],
                )
            }
            Decomposition::Iwasawa => {
                let found = Iwasawa::within(h, tolerance)?;
                self.parts(
                    found.residual(),
                    Vec::new(),
                    &[("k", found.k()), ("a", found.a()), ("n", found.n())],
                )
            }
        }
    }
}

impl Question<'_> {
    /// The rows of t are in the user's coordinates, and its columns are the modes.
    fn bogoliubov(&self, measures: bool, observer: &mut dyn Observer) -> Result<Answer<Parts>> {
        let (name, ladder) = (self.file.path().display(), Convention::ladder());
        if !self.planes.is_empty() {
            return Err(Objection::Input(format!("{name}: Bogoliubov's form takes no planes")));
        }
        let order = if self.order == OrderChoice::Auto { OrderChoice::Aadag } else { self.order };
        let interpretation =
            Interpretation::new(order, &[], |_| None).map_err(|error| self.bad(error))?;
        let (own, mut h) = (interpretation.convention(), self.file.complex());
        let change = |role: Role, a: &Mat<faer::c64>, from: &Convention, to: &Convention| {
            from.import_complex(role, a.as_ref())
                .and_then(|a| to.export_parts(role, a.as_ref()))
                .map_err(|error| self.bad(error))
        };
        if !own.is_ladder() {
            h = change(Role::Covariance, &h, own, &ladder)?;
        }
        observer.stage("decomposing");
        let found =
            Bogoliubov::of_rounded(h.as_ref(), self.file.rounding()).map_err(
                |error| match error {
                    symparam_core::Error::Invalid(_) => {
                        Objection::Refusal(format!("{name}: {error}"))
                    }
                    _ => self.bad(error),
                },
            )?;
        let residual = if measures { found.residual() } else { f64::NAN };
        let figures =
            vec![("energies", found.energies().to_vec()), ("partners", found.partners().to_vec())];
        let t = match found.into_t() {
            Some(t) if !own.is_ladder() => Some(change(Role::Vectors, &t, &ladder, own)?),
            t => t,
        };
        if t.is_none() {
            observer.warn(&format!(
                "{name}: a zero mode moves like a free particle, so there is no transformation t"
            ));
        }
        let export = |t: Mat<faer::c64>| Exported {
            real: Mat::from_fn(t.nrows(), t.ncols(), |i, j| t[(i, j)].re),
            ladder: Some(t),
        };
        let found =
            Parts { residual, figures, planes: Vec::new(), matrices: vec![("t", t.map(export))] };
        Ok(Answer { found, interpretation })
    }

    /// The residual of a small matrix costs as much as its form, so only one who `measures` gets it.
    pub fn decompose(
        &self,
        form: Decomposition,
        measures: bool,
        observer: &mut dyn Observer,
    ) -> Result<Answer<Parts>> {
        if form == Decomposition::Bogoliubov {
            return self.bogoliubov(measures, observer);
        }
        let role = if form.takes_a_map() { Role::Map } else { Role::Covariance };
        let subject = Subject::real(role, *self, observer)?;
        if form == Decomposition::Normal {
            subject.require_convention()?;
        }
        observer.stage("decomposing");
        let parts =
            subject.decompose(form, measures, observer).map_err(|error| subject.refuse(error))?;
        if role == Role::Covariance {
            subject.warn_of_order(observer);
        }
        Ok(subject.answer(parts))
    }
}
