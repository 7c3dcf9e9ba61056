//! Questions about each matrix of a stack.

use faer::c64;
use numpy::ndarray::{ArrayD, IxDyn};
use numpy::{Element, IntoPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::Value;
use symparam_answers::question::{Answer, Checked, Objection, Parts, Question};
use symparam_core::decompose::Plane;
use symparam_matrix_io::{Expect, MatrixFile, Reader};
use symparam_solver::Observer;

use crate::convert::{Dict, Object, argument, put, to_python};
use crate::matrices::{Reading, question};
use crate::messages::{bad, detached, objection};

const NAN: c64 = c64::new(f64::NAN, f64::NAN);

/// The answers about a stack, of which some may be refusals.
struct Stack<'py, T> {
    py: Python<'py>,
    answers: Vec<Option<Answer<T>>>,
    /// The answer about the identity. That has every field, and shows its shape and type.
    model: Answer<T>,
    refusals: Vec<String>,
    warnings: Vec<String>,
}

/// The fields, each with the axis of the stack; the reasons of the refusals; and the warnings.
type Found<'py> = (Dict<'py>, Vec<String>, Vec<String>);

impl<'py, T: Send + 'static> Stack<'py, T> {
    /// `lost` are the places of matrices that are to count as refused.
    fn ask(
        py: Python<'py>,
        [file, identity]: [&MatrixFile; 2],
        lost: &[usize],
        reading: &Reading,
        ask: impl Fn(Question<'_>, &mut dyn Observer) -> Result<Answer<T>, Objection> + Sync,
    ) -> PyResult<Self> {
        let model = ask(question(identity, reading)?, &mut ()).map_err(objection)?;
        let replies = detached(py, |watcher| Ok(question(file, reading)?.each(watcher, &ask)))?;
        let answers = Vec::with_capacity(replies.len());
        let mut stack = Self { py, answers, model, refusals: Vec::new(), warnings: Vec::new() };
        for (at, (answer, warnings)) in replies.into_iter().enumerate() {
            stack.warnings.extend(warnings);
            stack.answers.push(match answer {
                _ if lost.binary_search(&at).is_ok() => {
                    stack
                        .refusals
                        .push(format!("{}[{at}]: an entry is not finite", file.path().display()));
                    None
                }
                Ok(answer) => Some(answer),
                Err(Objection::Refusal(reason)) => {
                    stack.refusals.push(reason);
                    None
                }
                Err(Objection::Input(problem)) => return Err(bad(problem)),
            });
        }
        Ok(stack)
    }

    /// A field of this shape. `write` adds the entries of one answer, if that has any.
    fn array<E: Element + Copy>(
        &self,
        shape: &[usize],
        blank: E,
        write: impl Fn(&T, &mut Vec<E>),
    ) -> Object<'py> {
        let (count, len) = (self.answers.len(), shape.iter().product::<usize>());
        let mut entries = Vec::with_capacity(count * len);
        for (at, answer) in self.answers.iter().enumerate() {
            answer.iter().for_each(|answer| write(&answer.found, &mut entries));
            entries.resize((at + 1) * len, blank);
        }
        let array = ArrayD::from_shape_vec(IxDyn(&[&[count], shape].concat()), entries);
        array.expect("each answer has filled its part").into_pyarray(self.py).into_any()
    }

    /// The first answer, whose order is that of all.
    fn first(&self) -> &Answer<T> {
        self.answers.iter().flatten().next().unwrap_or(&self.model)
    }

    fn finish(self, fields: Dict<'py>) -> PyResult<Found<'py>> {
        put(&fields, "order", self.first().convention().name())?;
        Ok((fields, self.refusals, self.warnings))
    }
}

fn checked(stack: Stack<'_, Checked>) -> PyResult<Found<'_>> {
    let (py, fields) = (stack.py, PyDict::new(stack.py));
    let each = || stack.answers.iter().map(|answer| answer.as_ref().map(|answer| &answer.found));
    for (key, model) in stack.model.found.keys.as_object().into_iter().flatten() {
        match key.as_str() {
            "d" => put(&fields, key, to_python(py, model)?),
            "diagnosis" => {
                let all: Value =
                    each().map(|found| found.map(|found| found.keys[key].clone())).collect();
                put(&fields, key, to_python(py, &all)?)
            }
            _ if model.is_boolean() => put(
                &fields,
                key,
                stack.array(&[], false, |found, out| out.extend(found.keys[key].as_bool())),
            ),
            _ => put(
                &fields,
                key,
                stack.array(&[], f64::NAN, |found, out| out.extend(found.keys[key].as_f64())),
            ),
        }?;
    }
    put(&fields, "advice", each().map(|found| found?.advice.as_deref()).collect::<Vec<_>>())?;
    put(&fields, "order_source", stack.first().interpretation.source().to_string())?;
    stack.finish(fields)
}

/// The numbers of one decomposition. Thousands are held at once, so they are packed.
struct Packed {
    /// Its figures, and then its matrices by rows. A complex entry is two numbers.
    numbers: Vec<f64>,
    planes: Vec<Plane>,
    is_complex: bool,
}

impl Packed {
    fn of(answer: Answer<Parts>) -> Answer<Self> {
        let Parts { figures, planes, matrices, .. } = answer.found;
        let matrices = || matrices.iter().flat_map(|(_, matrix)| matrix);
        let is_complex = matrices().any(|a| a.ladder.is_some());
        let entries: usize = matrices().map(|a| a.real.nrows().pow(2)).sum();
        let count: usize = figures.iter().map(|(_, own)| own.len()).sum();
        let mut numbers = Vec::with_capacity(count + (1 + usize::from(is_complex)) * entries);
        figures.iter().for_each(|(_, own)| numbers.extend(own));
        for matrix in matrices() {
            match &matrix.ladder {
                Some(a) => a
                    .row_iter()
                    .for_each(|row| numbers.extend(row.iter().flat_map(|z| [z.re, z.im]))),
                None => matrix.real.row_iter().for_each(|row| numbers.extend(row.iter())),
            }
        }
        Answer {
            found: Self { numbers, planes, is_complex },
            interpretation: answer.interpretation,
        }
    }

    /// Nothing where the matrix that these stand for does not exist.
    fn part(&self, first: usize, len: usize) -> &[f64] {
        self.numbers.get(first..first + len).unwrap_or_default()
    }
}

/// `model` names the figures and the matrices, which are n×n.
fn decomposed<'py>(stack: Stack<'py, Packed>, model: &Parts, n: usize) -> PyResult<Found<'py>> {
    let (fields, d, mut first) = (PyDict::new(stack.py), n / 2, 0);
    for (name, _) in &model.figures {
        put(&fields, name, stack.array(&[d], f64::NAN, |own, out| out.extend(own.part(first, d))))?;
        first += d;
    }
    let is_complex =
        stack.answers.iter().flatten().chain([&stack.model]).any(|answer| answer.found.is_complex);
    for (name, _) in &model.matrices {
        let len = (1 + usize::from(is_complex)) * n * n;
        let array = match is_complex {
            true => stack.array(&[n, n], NAN, |own, out| {
                out.extend(
                    own.part(first, len).as_chunks().0.iter().map(|&[re, im]| c64::new(re, im)),
                );
            }),
            false => stack.array(&[n, n], f64::NAN, |own, out| out.extend(own.part(first, len))),
        };
        put(&fields, name, array)?;
        first += len;
    }
    if !model.planes.is_empty() {
        let stable = stack
            .array(&[d], false, |own, out| out.extend(own.planes.iter().map(|plane| plane.stable)));
        let pairs = stack.array(&[d, 2], NAN, |own, out| {
            out.extend(own.planes.iter().flat_map(|plane| plane.multipliers))
        });
        put(&fields, "stable", stable)?;
        put(&fields, "multipliers", pairs)?;
    }
    stack.finish(fields)
}

/// Asks "check", "repair" or a decomposition of an array with three axes.
#[pyfunction]
pub fn each<'py>(
    name: &str,
    a: &Object<'py>,
    identity: &Object<'py>,
    lost: Vec<usize>,
    what: &str,
    reading: Reading,
) -> PyResult<Found<'py>> {
    let (py, reader) = (a.py(), Reader::new(Expect::Stack).with_max_d(usize::MAX));
    let files = [&argument(reader, name, a)?, &argument(reader, name, identity)?];
    if what == "check" {
        return checked(Stack::ask(py, files, &lost, &reading, |one, observer| {
            one.check(observer)
        })?);
    }
    let form = (what != "repair").then(|| what.parse()).transpose().map_err(bad)?;
    let ask = |one: Question<'_>, observer: &mut dyn Observer| match form {
        Some(form) => one.decompose(form, false, observer),
        None => one.repaired(observer).map(|Answer { found, interpretation }| {
            let matrices = vec![("matrix", Some(found))];
            Answer {
                found: Parts {
                    residual: f64::NAN,
                    figures: Vec::new(),
                    planes: Vec::new(),
                    matrices,
                },
                interpretation,
            }
        }),
    };
    let model = ask(question(files[1], &reading)?, &mut ()).map_err(objection)?;
    let stack =
        Stack::ask(py, files, &lost, &reading, |one, observer| ask(one, observer).map(Packed::of))?;
    decomposed(stack, &model.found, files[0].shape().0)
}
