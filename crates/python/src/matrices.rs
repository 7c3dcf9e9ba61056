//! Questions about one matrix, and random ones.

use faer::{Mat, MatRef, c64};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::json;
use symparam_answers::question::{Exported, Factors, FieldChoice, Question};
use symparam_core::field::{Complex, Conjugate, Field, Real};
use symparam_core::{Factorization, Random, Role, Set, columns};
use symparam_matrix_io::MatrixFile;

use crate::convert::{
    Dict, Object, argument, array, convention, dict, exported, from_keys, put, reader,
};
use crate::messages::{bad, detached, objection};
use crate::params::Params;

/// The order, the planes, the tolerance and the field.
pub type Reading = (String, Vec<f64>, f64, String);

pub fn question<'a>(
    file: &'a MatrixFile,
    (order, planes, tolerance, field): &'a Reading,
) -> PyResult<Question<'a>> {
    if !(0.0..f64::INFINITY).contains(tolerance) {
        return Err(bad(format!("tol is {tolerance}; expected a number, 0 or more")));
    }
    let field = field.parse().map_err(|problem| bad(format!("field is {field}; {problem}")))?;
    Ok(Question { file, order: order.parse().map_err(bad)?, planes, tolerance: *tolerance, field })
}

#[pyfunction]
pub fn check<'py>(h: &Object<'py>, reading: Reading) -> PyResult<Dict<'py>> {
    let (py, file) = (h.py(), argument(reader(), "h", h)?);
    let answer =
        detached(py, |watcher| question(&file, &reading)?.check(watcher).map_err(objection))?;

    let found = dict(py, &answer.found.keys)?;
    put(&found, "order", answer.convention().name())?;
    put(&found, "order_source", answer.interpretation.source().to_string())?;
    put(&found, "advice", answer.found.advice)?;
    Ok(found)
}

/// Puts the kinds and the blocks of the factors into `out`, and their matrices as `export` makes them.
fn describe<'py, F: Field<Scalar: Element>>(
    out: &Dict<'py>,
    field: F,
    found: &Factorization<F::Scalar>,
    export: impl Fn(MatRef<'_, F::Scalar>) -> symparam_core::Result<Object<'py>>,
) -> PyResult<()> {
    let (mut kinds, mut blocks, mut factors) = (Vec::new(), Vec::new(), Vec::new());
    for factor in found.factors() {
        kinds.push(json!(factor.kind()).as_str().map(str::to_owned));
        blocks.push(array(out.py(), factor.block()));
        factors.push(
            factor
                .matrix(field)
                .ok_or(symparam_core::Error::SingularBlock)
                .and_then(|a| export(a.as_ref()))
                .map_err(bad)?,
        );
    }
    put(out, "kinds", kinds)?;
    put(out, "blocks", blocks)?;
    put(out, "factors", factors)?;
    put(out, "residual", found.residual())
}

#[pyfunction]
pub fn factor<'py>(h: &Object<'py>, form: &str, reading: Reading) -> PyResult<Dict<'py>> {
    let (py, file) = (h.py(), argument(reader(), "h", h)?);
    let (question, form) = (question(&file, &reading)?, form.parse().map_err(bad)?);
    let answer = detached(py, |watcher| question.factor(form, watcher).map_err(objection))?;
    let (out, convention) = (PyDict::new(py), answer.convention());
    put(&out, "order", convention.name())?;
    let complex =
        |a: MatRef<'_, c64>| Ok(array(py, convention.export_parts(Role::Map, a)?.as_ref()));
    match (&answer.found, question.field) {
        (Factors::Real(found, params), _) => {
            put(&out, "params", params.clone().map(Params))?;
            describe(&out, Real, found, |a| {
                Ok(exported(py, &Exported::new(convention, Role::Map, a)?))
            })
        }
        (Factors::Modular(found), FieldChoice::Prime(field)) if convention.is_plain() => {
            describe(&out, field, found, |a| {
                Ok(array(py, convention.order().from_xxpp(a).as_ref()))
            })
        }
        (Factors::Modular(_), _) => Err(bad("the factors over a prime field take no planes")),
        (Factors::Complex(found), FieldChoice::Conjugate) => {
            describe(&out, Conjugate, found, complex)
        }
        (Factors::Complex(found), _) => describe(&out, Complex, found, complex),
    }?;
    Ok(out)
}

#[pyfunction]
pub fn repair<'py>(h: &Object<'py>, reading: Reading) -> PyResult<Object<'py>> {
    let file = argument(reader(), "h", h)?;
    let found = detached(h.py(), |watcher| {
        question(&file, &reading)?.repaired(watcher).map_err(objection)
    })?;
    Ok(exported(h.py(), &found.found))
}

#[pyfunction]
pub fn decompose<'py>(
    name: &str,
    a: &Object<'py>,
    form: &str,
    reading: Reading,
) -> PyResult<Dict<'py>> {
    let (py, file, form) = (a.py(), argument(reader(), name, a)?, form.parse().map_err(bad)?);
    let answer = detached(py, |watcher| {
        question(&file, &reading)?.decompose(form, false, watcher).map_err(objection)
    })?;

    let (found, parts) = (PyDict::new(py), &answer.found);
    put(&found, "order", answer.convention().name())?;
    for (key, figures) in &parts.figures {
        put(&found, key, PyArray1::from_slice(py, figures))?;
    }
    if let planes @ [_, ..] = &parts.planes[..] {
        let pairs = Mat::from_fn(planes.len(), 2, |i, j| planes[i].multipliers[j]);
        put(&found, "multipliers", array(py, pairs.as_ref()))?;
        put(&found, "stable", PyArray1::from_iter(py, planes.iter().map(|plane| plane.stable)))?;
    }
    for (name, matrix) in &parts.matrices {
        put(&found, name, matrix.as_ref().map(|matrix| exported(py, matrix)))?;
    }
    Ok(found)
}

/// Refuses a size that is none, or whose work would not fit in memory, which Rust does not survive.
pub fn check_size(d: i64, k: i64) -> PyResult<[usize; 2]> {
    /// The numbers of the few 2d×2k matrices that are alive at once, for each d·k.
    const NUMBERS: usize = 4 * 4;
    match [d, k].map(|size| usize::try_from(size).unwrap_or(0)) {
        [0, _] => Err(bad(format!("d is {d}; expected at least 1"))),
        [d, pairs] if !(1..=d).contains(&pairs) => {
            Err(bad(format!("k is {k}; expected 1 to d = {d} column pairs")))
        }
        [d, k] if !symparam_core::memory::has_room(d.saturating_mul(k).saturating_mul(NUMBERS)) => {
            Err(bad(format!("d = {d} {}", symparam_core::memory::SHORTAGE)))
        }
        sizes => Ok(sizes),
    }
}

#[pyfunction]
pub fn random<'py>(
    sizes: [i64; 2],
    set: &Object<'py>,
    squeezing: Option<f64>,
    seed: u64,
    order: &str,
    planes: Vec<f64>,
) -> PyResult<Object<'py>> {
    let (py, [d, k], convention) =
        (set.py(), check_size(sizes[0], sizes[1])?, convention(order, &planes)?);
    let set: Set = from_keys("set", set)?;
    let found = detached(py, |_| {
        let mut random = Random::new(seed);
        let h = match (set, squeezing) {
            (Set::General, None) if k < d => columns::sample(d, k, &mut random),
            (_, None) => set.sample(d, &mut random),
            (Set::General, Some(most)) if most >= 0.0 && (2.0 * most).exp().is_finite() => {
                random.symplectic(d, most)
            }
            (_, Some(most)) => {
                return Err(bad(format!(
                    "squeezing is {most}; expected 0 to 354, and the general set"
                )));
            }
        };
        Exported::new(&convention, Role::Map, columns::take(h.as_ref(), k).as_ref()).map_err(bad)
    })?;
    Ok(exported(py, &found))
}
