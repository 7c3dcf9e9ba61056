//! A user's variables, and the way between their flat list of numbers and the solver's matrices.

use faer::{Mat, MatRef};
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use symparam_answers::OrderSource;
use symparam_answers::question::Question;
use symparam_core::{Convention, Role};
use symparam_losses::{Metric, entries};
use symparam_matrix_io::{MatrixFile, Precision};
use symparam_solver::{Observer, Variable};

use crate::convert::{Object, argument, reader};
use crate::matrices::{Reading, question};
use crate::messages::{bad, objection};

/// The defect that rounding to f32 may leave in a start, and that is taken out of it.
const SINGLE_TOLERANCE: f64 = 1e-4;

/// One variable, as the package describes it. A free one is flat, and has its bounds. A stack has three axes.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Described<'py> {
    name: String,
    kind: String,
    start: Object<'py>,
    bounds: Option<[PyReadonlyArray1<'py, f64>; 2]>,
    metric: Option<Object<'py>>,
    vacuum: f64,
    /// The solver gets each free number times its factor.
    factors: Option<Vec<f64>>,
}

/// For each entry of the solver, by columns in canonical coordinates: its place among the user's numbers,
/// and the factor that it has gained on the way in.
#[derive(Clone, Default)]
pub struct Layout {
    pub convention: Convention,
    places: Vec<usize>,
    factors: Vec<f64>,
}

impl Layout {
    pub fn of_matrix(convention: &Convention, shape: (usize, usize)) -> PyResult<Self> {
        let mut layout = Self { convention: convention.clone(), ..Self::default() };
        layout.push_matrices(Role::Map, shape, 1).map(|()| layout).map_err(bad)
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// The user's numbers for these entries, or for a step of them.
    pub fn export(&self, entries: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut numbers = vec![0.0; self.len()];
        for ((entry, &place), factor) in entries.into_iter().zip(&self.places).zip(&self.factors) {
            numbers[place] = entry / factor;
        }
        numbers
    }

    pub fn export_values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        self.export(x.iter().flat_map(|x| entries(*x)))
    }

    /// The gradient in the entries, from that in the user's numbers.
    pub fn import_gradient(&self, numbers: &[f64], gradient: &mut [f64]) {
        for ((entry, &place), factor) in gradient.iter_mut().zip(&self.places).zip(&self.factors) {
            *entry = numbers[place] / factor;
        }
    }

    /// In the basis a, a†, the solver has each matrix's imaginary parts after its real ones. The package
    /// has those of all matrices after all real ones.
    fn push_matrices(
        &mut self,
        role: Role,
        (n, m): (usize, usize),
        count: usize,
    ) -> symparam_core::Result<()> {
        let (first, parts) = (self.len(), 1 + usize::from(self.convention.is_ladder()));
        let numbered =
            self.convention.order().to_xxpp(Mat::from_fn(n, m, |i, j| i * m + j).as_ref());
        let factors = match self.convention.is_ladder() {
            true => Mat::ones(n, m),
            false => self.convention.import(role, Mat::<f64>::ones(n, m).as_ref())?,
        };
        for (member, part) in
            (0..count).flat_map(|member| (0..parts).map(move |part| (member, part)))
        {
            let offset = first + (part * count + member) * n * m;
            self.places
                .extend((0..m).flat_map(|j| numbered.col_as_slice(j)).map(|place| offset + place));
            self.factors.extend(entries(factors.as_ref()));
        }
        Ok(())
    }

    fn push_free(&mut self, factors: &[f64]) {
        self.places.extend((self.len()..).take(factors.len()));
        self.factors.extend(factors);
    }
}

/// The metric of a dense or sparse matrix, which is a quadratic form in the user's coordinates.
fn metric(m: &Object<'_>, convention: &Convention) -> PyResult<Metric> {
    let file = argument(reader().with_sparse(), "metric", m)?;
    let reciprocal: Vec<f64> = convention.planes().iter().map(|weight| weight.recip()).collect();
    let (dual, n) = (convention.clone().with_planes(&reciprocal).map_err(bad)?, file.shape().0);
    let found = match file.sparse_entries() {
        Some(listed) => {
            Metric::of_sparse(n, &dual.import_sparse(Role::Covariance, n, listed).map_err(bad)?)
        }
        None => Metric::of_matrix(
            dual.import(Role::Covariance, file.real().map_err(bad)?.as_ref())
                .map_err(bad)?
                .as_ref(),
        ),
    };
    found.map_err(|error| bad(format!("metric: {error}")))
}

/// The matrices of a start in canonical coordinates, and how they were read.
struct Admitted {
    matrices: Vec<Mat<f64>>,
    convention: Convention,
    /// Whether the start itself has shown that.
    is_shown: bool,
    /// Those of the first matrix that has any.
    warnings: Vec<String>,
}

fn admit(
    file: &MatrixFile,
    role: Role,
    reading: &Reading,
    observer: &mut dyn Observer,
) -> PyResult<Admitted> {
    let mut reading = reading.clone();
    if file.precision() == Some(Precision::Single) {
        reading.2 = SINGLE_TOLERANCE;
    }
    let ask = |one: Question<'_>, observer: &mut dyn Observer| match role {
        Role::Map => one.admit(observer),
        _ => one.covariance(observer),
    };
    let (mut found, question) = (None::<Admitted>, question(file, &reading)?);
    let replies =
        if file.count() == 1 { vec![question.reply(ask)] } else { question.each(observer, ask) };
    for (answer, warnings) in replies {
        let answer = answer.map_err(objection)?;
        let found = found.get_or_insert_with(|| Admitted {
            matrices: Vec::new(),
            convention: answer.convention().clone(),
            is_shown: false,
            warnings: Vec::new(),
        });
        // A covariance matrix only hints at its order.
        found.is_shown |=
            role == Role::Map && answer.interpretation.source() != OrderSource::Assumed;
        if found.warnings.is_empty() {
            found.warnings = warnings;
        }
        found.matrices.push(answer.found);
    }
    found.ok_or_else(|| PyKeyboardInterrupt::new_err(()))
}

/// The solver's variables.
pub struct Read {
    pub variables: Vec<Variable>,
    /// The start, where there is only one symplectic matrix in q and p.
    pub only: Option<Mat<f64>>,
    pub layout: Layout,
}

impl Described<'_> {
    fn role(&self) -> Role {
        if self.kind == "covariance" { Role::Covariance } else { Role::Map }
    }

    fn free(&self, layout: &mut Layout) -> PyResult<Variable> {
        let column = |values: &PyReadonlyArray1<'_, f64>| {
            Ok::<_, PyErr>(faer::ColRef::from_slice(values.as_slice()?).as_mat().to_owned())
        };
        let x = column(&self.start.extract()?)?;
        let factors = self.factors.clone().unwrap_or_else(|| vec![1.0; x.nrows()]);
        layout.push_free(&factors);
        let variable =
            Variable::free(&self.name, Mat::from_fn(x.nrows(), 1, |i, _| x[(i, 0)] * factors[i]));
        match &self.bounds {
            Some([low, high]) => Ok(variable.with_bounds(column(low)?, column(high)?)),
            None => Ok(variable),
        }
    }

    fn of_matrices(&self, matrices: Vec<Mat<f64>>, layout: &mut Layout) -> PyResult<Variable> {
        layout.push_matrices(self.role(), matrices[0].shape(), matrices.len()).map_err(bad)?;
        let metric = self.metric.as_ref().map(|own| metric(own, &layout.convention)).transpose()?;
        let member = |x: Mat<f64>| {
            let variable = match self.kind.as_str() {
                "passive" => Variable::passive(&self.name, x),
                "covariance" => Variable::covariance(&self.name, x, self.vacuum),
                _ => Variable::symplectic(&self.name, x),
            };
            metric.iter().cloned().fold(variable, Variable::with_metric)
        };
        let mut members: Vec<Variable> = matrices.into_iter().map(member).collect();
        let variable = if members.len() == 1 {
            members.remove(0)
        } else {
            Variable::stack(&self.name, members)
        };
        Ok(if layout.convention.is_ladder() { variable.in_ladder_basis() } else { variable })
    }
}

/// All matrices have one order: that of the first which shows one.
pub fn read(
    described: &[Described<'_>],
    reading: &Reading,
    observer: &mut dyn Observer,
) -> PyResult<Read> {
    let mut starts = Vec::new();
    for one in described.iter().filter(|one| one.kind != "free") {
        let shapes = if one.role() == Role::Map { reader().with_columns() } else { reader() };
        let file = argument(shapes.with_stacks(), &one.name, &one.start)?;
        starts.push((admit(&file, one.role(), reading, observer)?, file));
    }
    let shown = starts.iter().map(|(start, _)| start).find(|start| start.is_shown);
    let (is_shown, mut layout) = (shown.is_some(), Layout::default());
    if let Some(start) = shown.or(starts.first().map(|(start, _)| start)) {
        layout.convention = start.convention.clone();
    }
    if layout.convention.is_ladder() && !reading.1.is_empty() {
        return Err(bad("a loss in the basis a, a† takes no planes"));
    }
    let settled = (layout.convention.name(), reading.1.clone(), reading.2, reading.3.clone());

    let (mut variables, mut only, mut starts) = (Vec::new(), None, starts.into_iter());
    for one in described {
        let Some((mut start, file)) = (one.kind != "free").then(|| starts.next()).flatten() else {
            if one.metric.is_some() {
                return Err(bad(format!("{}: a metric is for a symplectic variable", one.name)));
            }
            variables.push(one.free(&mut layout)?);
            continue;
        };
        if start.convention != layout.convention
            || (is_shown && !start.is_shown && !start.warnings.is_empty())
        {
            start = admit(&file, one.role(), &settled, observer)?;
        }
        start.warnings.iter().for_each(|warning| observer.warn(warning));
        let is_only = described.len() == 1 && one.kind == "symplectic" && start.matrices.len() == 1;
        if is_only && !layout.convention.is_ladder() {
            only = Some(start.matrices[0].clone());
        }
        variables.push(one.of_matrices(start.matrices, &mut layout)?);
    }
    Ok(Read { variables, only, layout })
}
