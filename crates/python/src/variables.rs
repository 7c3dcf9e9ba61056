//! A user's variables, and the way between their flat list of numbers and the solver's matrices.

use faer::{Mat, MatRef};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use symparam_answers::OrderSource;
use symparam_core::{Convention, Role};
use symparam_losses::{Metric, entries};
use symparam_matrix_io::{MatrixFile, Precision};
use symparam_solver::{Observer, Variable};

use crate::convert::{Object, argument, reader};
use crate::matrices::{Reading, question};
use crate::messages::{bad, objection};

/// The defect that rounding to f32 may leave in a start, and that is taken out of it.
const SINGLE_TOLERANCE: f64 = 1e-4;

/// One variable, as the package describes it. A free one is flat, and has its bounds.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Described<'py> {
    pub name: String,
    pub kind: String,
    start: Object<'py>,
    bounds: Option<[PyReadonlyArray1<'py, f64>; 2]>,
    metric: Option<Object<'py>>,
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
        layout.push_matrix(shape).map(|()| layout).map_err(bad)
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

    fn push_matrix(&mut self, (n, m): (usize, usize)) -> symparam_core::Result<()> {
        let (first, order) = (self.len(), self.convention.order());
        let numbered = order.to_xxpp(Mat::from_fn(n, m, |i, j| first + i * m + j).as_ref());
        self.places.extend((0..m).flat_map(|j| numbered.col_as_slice(j)));
        self.factors.extend(entries(
            self.convention.import(Role::Map, Mat::<f64>::ones(n, m).as_ref())?.as_ref(),
        ));
        Ok(())
    }

    fn push_free(&mut self, count: usize) {
        self.places.extend((self.len()..).take(count));
        self.factors.resize(self.places.len(), 1.0);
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

/// A start in canonical coordinates, its convention, and whether the start itself has shown that.
fn admit(
    file: &MatrixFile,
    reading: &Reading,
    observer: &mut dyn Observer,
) -> PyResult<(Mat<f64>, Convention, bool)> {
    let mut reading = reading.clone();
    if file.precision() == Some(Precision::Single) {
        reading.2 = SINGLE_TOLERANCE;
    }
    let start = question(file, &reading)?.admit(observer).map_err(objection)?;
    if start.convention().is_ladder() {
        return Err(bad("a loss takes real matrices, in the order xxpp or xpxp"));
    }
    let (convention, is_shown) =
        (start.convention().clone(), start.interpretation.source() != OrderSource::Assumed);
    Ok((start.found, convention, is_shown))
}

/// The solver's variables, with the start of each.
pub struct Read {
    pub variables: Vec<Variable>,
    pub starts: Vec<Mat<f64>>,
    pub layout: Layout,
}

/// All matrices have one order: that of the first which shows one.
pub fn read(
    described: &[Described<'_>],
    reading: &Reading,
    observer: &mut dyn Observer,
) -> PyResult<Read> {
    let mut matrices = Vec::new();
    for Described { name, start, .. } in described.iter().filter(|variable| variable.kind != "free")
    {
        let file = argument(reader().with_columns(), name, start)?;
        matrices.push((admit(&file, reading, observer)?, file));
    }
    let mut layout = Layout::default();
    if let Some(((_, convention, _), _)) =
        matrices.iter().find(|((.., is_shown), _)| *is_shown).or(matrices.first())
    {
        layout.convention = convention.clone();
    }
    let settled = (layout.convention.name(), reading.1.clone(), reading.2, reading.3.clone());

    let (mut variables, mut starts, mut matrices) = (Vec::new(), Vec::new(), matrices.into_iter());
    for Described { name, kind, start, bounds, metric: own } in described {
        let column = |values: &PyReadonlyArray1<'_, f64>| {
            Ok::<_, PyErr>(faer::ColRef::from_slice(values.as_slice()?).as_mat().to_owned())
        };
        let (mut variable, x) = match (kind != "free").then(|| matrices.next()).flatten() {
            Some(((x, convention, _), file)) => {
                let x = if convention == layout.convention {
                    x
                } else {
                    admit(&file, &settled, observer)?.0
                };
                layout.push_matrix(x.shape()).map_err(bad)?;
                let make = if kind == "passive" { Variable::passive } else { Variable::symplectic };
                (make(name, x.clone()), x)
            }
            None => {
                let x = column(&start.extract()?)?;
                layout.push_free(x.nrows());
                (Variable::free(name, x.clone()), x)
            }
        };
        if let Some([low, high]) = bounds {
            variable = variable.with_bounds(column(low)?, column(high)?);
        }
        if let Some(own) = own {
            variable = variable.with_metric(metric(own, &layout.convention)?);
        }
        variables.push(variable);
        starts.push(x);
    }
    Ok(Read { variables, starts, layout })
}
