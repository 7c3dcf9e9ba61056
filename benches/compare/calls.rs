//! What a call from Python costs beyond its work in Rust.

use std::path::Path;

use anyhow::Result;
use symparam::field::Real;
use symparam::{DEFAULT_TOLERANCE, Random, Role};
use symparam_answers::problem::{Data, Problem, Request};
use symparam_answers::question::{
    Answer, Decomposition, Exported, Factors, FieldChoice, Form, Question,
};
use symparam_matrix_io::{Expect, InMemory, Reader};
use symparam_trainer::{OrderChoice, Settings};

use crate::Context;
use crate::timing::{compare, header, side};

pub fn run(context: &mut Context) -> Result<()> {
    let Some(python) = &context.python else { return Ok(()) };
    header(&["call on a 6×6 matrix", "in Rust", "from Python", "beyond"]);
    let (h, order) = (Random::new(0).symplectic(3, 1.0), OrderChoice::Auto);
    let entries = h.row_iter().flat_map(|row| row.iter().copied()).collect();
    let numbers = InMemory::Dense(vec![6, 6], [entries, Vec::new()]);
    let file = &Reader::new(Expect::Square).take(Path::new("h"), numbers)?;
    let question = Question {
        file,
        order,
        planes: &[],
        tolerance: DEFAULT_TOLERANCE,
        field: FieldChoice::Real,
    };
    // Python gets each factor as a whole matrix.
    let formed = |answer: Answer<Factors>| {
        let Factors::Real(found, _) = &answer.found else { return false };
        let export =
            |a: faer::Mat<f64>| Exported::new(answer.convention(), Role::Map, a.as_ref()).is_ok();
        found.factors().iter().all(|factor| factor.matrix(Real).is_some_and(export))
    };
    let request: Request =
        serde_json::from_str(r#"{"kind": "nearest", "order": "auto", "max_d": 3}"#)?;
    let fit = || {
        let mut data = Data::default();
        data.push(&request, file, &mut ())?;
        Problem::solve(&request, &data, &Settings::default(), None, &mut ())
    };
    let works: [(&str, &dyn Fn() -> bool); 6] = [
        ("check", &|| question.check(&mut ()).is_ok()),
        ("factor", &|| question.factor(Form::Five, &mut ()).is_ok_and(formed)),
        ("repair", &|| question.repair(&mut ()).is_ok()),
        ("normal_form", &|| question.decompose(Decomposition::Normal, false, &mut ()).is_ok()),
        ("bloch_messiah", &|| {
            question.decompose(Decomposition::BlochMessiah, false, &mut ()).is_ok()
        }),
        ("nearest", &|| fit().is_ok()),
    ];
    for (name, work) in works {
        anyhow::ensure!(work(), "{name} failed");
        let peer = python.side(&format!("symparam_{name}"), &[h.as_ref()], &[], 0.0)?;
        let times = compare(&mut [side(|| _ = work()), peer])?;
        println!(
            "| `{name}` | {} | {} | {:.0} µs |",
            times[0],
            times[1],
            1e6 * (times[1].median - times[0].median)
        );
    }
    Ok(())
}

/// A table that Python makes whole, since it needs no clock of ours.
pub fn table(context: &Context, module: &str) -> Result<()> {
    let table = context.python.as_ref().map(|python| python.table(module)).transpose()?;
    println!("{}", table.unwrap_or_default());
    Ok(())
}
