//! The user's variables as functions of the solver's, which are symplectic, passive or free.

use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef, c64};
use symparam_core::{Convention, Role, Set};
use symparam_losses::{Function, entries};

use super::covariance::Covariance;
use crate::problem::Variable;
use crate::problem::variable::Kind;
use crate::{Error, Result};

/// One matrix of the user's.
#[derive(Debug, Clone)]
struct Member {
    /// The solver's variables that it is made of: itself, or those of a covariance matrix.
    places: Range<usize>,
    covariance: Option<Covariance>,
}

impl Member {
    /// In q and p.
    fn value(&self, x: &[MatRef<'_, f64>]) -> Mat<f64> {
        let at = self.places.start;
        self.covariance
            .as_ref()
            .map_or_else(|| x[at].to_owned(), |own| own.value([x[at], x[at + 1]]))
    }
}

/// One of the user's variables: its matrices, side by side.
#[derive(Debug, Clone)]
struct Part {
    name: String,
    members: Vec<Member>,
    is_ladder: bool,
}

/// The solver's variables may go on with slacks, on which the user's do not depend.
#[derive(Debug, Clone)]
pub(crate) struct Restatement(Vec<Part>);

const SHAPE: &str = "a start in the basis a, a† has been checked to be 2d×2k";

impl Part {
    /// The variable that has these matrices in q and p.
    fn assemble(&self, matrices: impl Iterator<Item = Mat<f64>>) -> Mat<f64> {
        let (mut all, mut rows) = (Vec::new(), 1);
        for x in matrices {
            rows = x.nrows();
            if self.is_ladder {
                let t = Convention::ladder().export_complex(Role::Map, x.as_ref()).expect(SHAPE);
                let numbers = || t.col_iter().flat_map(|column| column.iter());
                all.extend(numbers().map(|z| z.re).chain(numbers().map(|z| z.im)));
            } else {
                all.extend(entries(x.as_ref()));
            }
        }
        MatRef::from_column_major_slice(&all, rows, all.len() / rows).to_owned()
    }

    /// Takes one member's gradient off the list, and into q and p. The change of basis is unitary.
    fn take_gradient(
        &self,
        list: &mut &[f64],
        (rows, columns): (usize, usize),
    ) -> Option<Mat<f64>> {
        let mut take = || {
            Some(MatRef::from_column_major_slice(list.split_off(..rows * columns)?, rows, columns))
        };
        let real = take()?;
        if !self.is_ladder {
            return Some(real.to_owned());
        }
        let imaginary = take()?;
        let gradient =
            Mat::from_fn(rows, columns, |i, j| c64::new(real[(i, j)], imaginary[(i, j)]));
        Some(Convention::ladder().project(Role::Map, gradient.as_ref()).expect(SHAPE).0)
    }
}

impl Restatement {
    /// Also returns the solver's variables. Where the `set` is passive, so are the user's symplectic matrices.
    pub fn of(given: &[Variable], set: Set) -> Result<(Self, Vec<Variable>)> {
        let (mut parts, mut inner) = (Vec::new(), Vec::new());
        for variable in given {
            let mut members = Vec::new();
            for mut one in variable.members()? {
                let first = inner.len();
                let covariance = match one.kind {
                    Kind::Covariance(vacuum) => {
                        one.check_options()?;
                        let refuse = |problem| Error::Input { name: one.name.clone(), problem };
                        let covariance =
                            Covariance::new(one.start.as_ref(), vacuum).map_err(refuse)?;
                        let [x, z] = covariance.starts();
                        // The modes are no matrix of the user's, and have no parameters under that name.
                        let name = format!("the modes of {}", one.name);
                        inner
                            .extend([Variable::symplectic(&name, x), Variable::free(&one.name, z)]);
                        Some(covariance)
                    }
                    kind => {
                        if kind == Kind::Symplectic && set == Set::Passive {
                            one.kind = Kind::Passive;
                        }
                        inner.push(one);
                        None
                    }
                };
                members.push(Member { places: first..inner.len(), covariance });
            }
            parts.push(Part {
                name: variable.name.clone(),
                members,
                is_ladder: variable.is_ladder,
            });
        }
        Ok((Self(parts), inner))
    }

    /// Whether the user's variables are all of these of the solver.
    pub fn is_identity(&self, count: usize) -> bool {
        let is_same = |part: &Part| !part.is_ladder && part.members.len() == 1;
        self.0.len() == count && self.0.iter().all(is_same) && self.redundant() == 0
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|part| part.name.as_str())
    }

    /// The number of the solver's directions that change none of the user's variables.
    pub fn redundant(&self) -> usize {
        let members = self.0.iter().flat_map(|part| &part.members);
        members.filter_map(|member| member.covariance.as_ref()).map(Covariance::redundant).sum()
    }

    fn map(&self, matrix: impl Fn(&Member) -> Mat<f64>) -> Vec<Mat<f64>> {
        self.0.iter().map(|part| part.assemble(part.members.iter().map(&matrix))).collect()
    }

    /// The user's variables.
    pub fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<Mat<f64>> {
        self.map(|member| member.value(x))
    }

    /// The variables that it was made from, each with its value here as its start.
    pub fn ends(&self, given: &[Variable], x: &[MatRef<'_, f64>]) -> Vec<Variable> {
        let moved = |(own, part): (&Variable, &Part)| {
            own.with_starts(part.members.iter().map(|member| member.value(x)))
        };
        given.iter().zip(&self.0).map(moved).collect()
    }

    /// The changes of the user's entries, for each column of changes of the solver's.
    pub fn push(&self, x: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Mat<f64> {
        if self.is_identity(x.len()) {
            return steps.to_owned();
        }
        let mut all = Vec::new();
        for step in steps.col_iter() {
            let step: Vec<f64> = step.iter().copied().collect();
            let by = split(&step, x);
            let changes = self.map(|member| {
                let at = member.places.start;
                member.covariance.as_ref().map_or_else(
                    || by[at].to_owned(),
                    |own| own.push([x[at], x[at + 1]], [by[at], by[at + 1]]),
                )
            });
            all.extend(changes.iter().flat_map(|change| entries(change.as_ref())));
        }
        let count = self.values(x).iter().map(|own| own.nrows() * own.ncols()).sum();
        MatRef::from_column_major_slice(&all, count, steps.ncols()).to_owned()
    }

    /// The gradients in the solver's entries. Nothing unless each column has one number for each of the user's.
    fn pull(&self, x: &[MatRef<'_, f64>], gradients: &Mat<f64>) -> Option<Mat<f64>> {
        let mut pulled =
            Mat::zeros(x.iter().map(|own| own.nrows() * own.ncols()).sum(), gradients.ncols());
        for j in 0..gradients.ncols() {
            let (mut list, mut all) = (gradients.col_as_slice(j), Vec::new());
            for (part, member) in
                self.0.iter().flat_map(|part| part.members.iter().map(move |own| (part, own)))
            {
                let at = member.places.start;
                let gradient = part.take_gradient(&mut list, x[at].shape())?;
                let gradient = match &member.covariance {
                    Some(own) => own.pull([x[at], x[at + 1]], gradient.as_ref()),
                    None => gradient,
                };
                all.extend(entries(gradient.as_ref()));
            }
            list.is_empty()
                .then(|| pulled.col_as_slice_mut(j)[..all.len()].copy_from_slice(&all))?;
        }
        Some(pulled)
    }
}

/// A list of entries as matrices of these shapes.
pub(crate) fn split<'a>(mut list: &'a [f64], shapes: &[MatRef<'_, f64>]) -> Vec<MatRef<'a, f64>> {
    let take = |like: &MatRef<'_, f64>| {
        let own =
            list.split_off(..like.nrows() * like.ncols()).expect("there is one for each entry");
        MatRef::from_column_major_slice(own, like.nrows(), like.ncols())
    };
    shapes.iter().map(take).collect()
}

pub(crate) fn views(values: &[Mat<f64>]) -> Vec<MatRef<'_, f64>> {
    values.iter().map(Mat::as_ref).collect()
}

/// A user's function, as one of the solver's variables.
pub(crate) struct Restated<'a> {
    pub function: &'a dyn Function,
    /// Nothing where those are the user's.
    pub restatement: Option<Arc<Restatement>>,
}

impl<'a> From<&'a dyn Function> for Restated<'a> {
    fn from(function: &'a dyn Function) -> Self {
        Self { function, restatement: None }
    }
}

impl Restated<'_> {
    fn needed(&self, x: &[MatRef<'_, f64>]) -> Option<&Restatement> {
        self.restatement.as_deref().filter(|own| !own.is_identity(x.len()))
    }
}

impl Function for Restated<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        match self.needed(x) {
            Some(own) => self.function.values(&views(&own.values(x))),
            None => self.function.values(x),
        }
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let Some(own) = self.needed(x) else { return self.function.gradients(x) };
        let (values, gradients) = self.function.gradients(&views(&own.values(x)))?;
        // Gradients of the wrong size go on as they are, and are refused by name.
        Some((values, own.pull(x, &gradients).unwrap_or(gradients)))
    }

    fn derivatives(&self, x: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        match self.needed(x) {
            Some(own) => {
                self.function.derivatives(&views(&own.values(x)), own.push(x, steps).as_ref())
            }
            None => self.function.derivatives(x, steps),
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::Scale;
    use symparam_core::linalg::dot;
    use symparam_core::{Random, columns};

    use super::*;

    #[test]
    fn push_and_pull_are_the_derivative_of_the_values_and_its_adjoint() {
        let mut random = Random::new(0);
        let h = random.symplectic(2, 1.0);
        let state =
            &h * Mat::from_fn(4, 4, |i, j| f64::from(i == j) * [0.7, 1.5][i % 2]) * h.transpose();
        let members =
            (0..3).map(|_| Variable::symplectic("", columns::sample(3, 1, &mut random))).collect();
        let given = [
            Variable::covariance("state", state.clone(), 0.5),
            Variable::stack("stack", members).in_ladder_basis(),
            Variable::covariance("ladder", state.clone(), 0.25).in_ladder_basis(),
        ];
        let (restatement, inner) = Restatement::of(&given, Set::General).unwrap();
        let starts: Vec<Mat<f64>> = inner.into_iter().map(|own| own.start).collect();
        let x = views(&starts);
        assert!((&restatement.values(&x)[0] - &state).norm_max() < 1e-13);

        let step = random.gaussian(x.iter().map(|own| own.nrows() * own.ncols()).sum(), 1);
        let moved = |by: f64| {
            let pairs = x.iter().zip(split(step.col_as_slice(0), &x));
            let values = restatement
                .values(&views(&pairs.map(|(x, step)| x + step * Scale(by)).collect::<Vec<_>>()));
            values.iter().flat_map(|own| entries(own.as_ref())).collect::<Vec<_>>()
        };
        let pushed = restatement.push(&x, step.as_ref());
        for ((ahead, back), slope) in moved(0.5).iter().zip(moved(-0.5)).zip(pushed.col_as_slice(0))
        {
            assert!((ahead - back - slope).abs() < 1e-12);
        }
        let gradient = random.gaussian(pushed.nrows(), 1);
        let pulled = restatement.pull(&x, &gradient).unwrap();
        let [outer, inner] = [(&gradient, &pushed), (&pulled, &step)]
            .map(|(a, b)| dot(a.col_as_slice(0), b.col_as_slice(0)));
        assert!((outer - inner).abs() < 1e-11);
    }
}
