//! Williamson and Bloch-Messiah beside thewalrus.

use anyhow::Result;
use faer::{Mat, MatRef};
use symparam::decompose::{BlochMessiah, Williamson};
use symparam::linalg::scale_columns;
use symparam::{Random, inverse, j};

use crate::Context;
use crate::timing::{Side, beside, header, side};

fn relative_error(found: Mat<f64>, wanted: &Mat<f64>) -> f64 {
    (found - wanted).norm_l2() / wanted.norm_l2()
}

fn form_error(s: MatRef<'_, f64>) -> f64 {
    let j = j(s.nrows() / 2);
    relative_error(s.transpose() * &j * s, &j)
}

/// The errors are those of the factors' product and of their form.
fn row(
    context: &Context,
    task: &str,
    input: &Mat<f64>,
    errors: [f64; 2],
    ours: Side<'_>,
) -> Result<()> {
    let python = context.python.as_ref();
    let theirs = python.map(|python| python.figures(task, &[input.as_ref()])).transpose()?;
    let list = |errors: &[f64]| {
        errors.iter().map(|error| format!("{error:.0e}")).collect::<Vec<_>>().join(", ")
    };
    let times = beside(ours, python.map(|python| Ok(python.timer(task))))?;
    println!(
        "| {task}, d = {} | {times} | {} | {} |",
        input.nrows() / 2,
        list(&errors),
        list(&theirs.unwrap_or_default())
    );
    Ok(())
}

/// H has squeezings that are uniform up to 1.5, and M = H·diag(ν, ν)·Hᵀ with ν from 1 to 2.
pub fn run(context: &mut Context) -> Result<()> {
    header(&["form", "time", "thewalrus / ours", "errors", "thewalrus's"]);
    for d in [10, 30, 100, 500] {
        let mut random = Random::new(0);
        let r: Vec<f64> = (0..d).map(|_| 1.5 * random.uniform()).collect();
        let squeeze = |a: MatRef<'_, f64>, r: &[f64]| {
            scale_columns(a, |j| (if j < d { r[j] } else { -r[j - d] }).exp())
        };
        let h =
            squeeze(random.orthogonal_symplectic(d).as_ref(), &r) * random.orthogonal_symplectic(d);
        let m = scale_columns(h.as_ref(), |j| 1.0 + (j % d) as f64 / d as f64) * h.transpose();

        let found = Williamson::of(m.as_ref())?;
        let back = inverse(found.s()?)?.transpose().to_owned();
        let product =
            scale_columns(back.as_ref(), |j| found.eigenvalues()[j % d]) * back.transpose();
        let errors = [relative_error(product, &m), form_error(back.as_ref())];
        row(context, "williamson", &m, errors, side(|| drop(Williamson::of(m.as_ref()))))?;

        let found = BlochMessiah::of(h.as_ref())?;
        let product = squeeze(found.left(), found.squeezings()) * found.right();
        let errors =
            [relative_error(product, &h), form_error(found.left()).max(form_error(found.right()))];
        row(context, "bloch_messiah", &h, errors, side(|| drop(BlochMessiah::of(h.as_ref()))))?;
    }
    Ok(())
}
