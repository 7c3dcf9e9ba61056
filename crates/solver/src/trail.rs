//! The latest evaluations of a run. At a kink, their gradients show what no single one can.

use std::cell::{Ref, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use crate::archive::Archive;
use crate::iterate::Iterate;
use crate::loss::Evaluation;
use crate::space::Position;

/// The most coordinates for which a trail is kept. Its memory grows with their square.
const LARGEST: usize = 256;

type Entry = (Position, Rc<Evaluation>);

/// Its clones share their entries.
#[derive(Clone, Default)]
pub(crate) struct Trail(Rc<RefCell<VecDeque<Entry>>>);

/// Enough gradients to surround zero in this many dimensions (Lewis and Overton, 2013).
pub(crate) fn bundle_size(dimension: usize) -> usize {
    2 * dimension + 20
}

impl Trail {
    /// A sum of squares is smooth, and its Jacobians are large, so it leaves no trail.
    pub fn record(&self, iterate: &Iterate) {
        let (mut entries, dimension) = (self.0.borrow_mut(), iterate.gradient.len());
        if dimension <= LARGEST && iterate.evaluation.fit.is_none() {
            if entries.len() >= bundle_size(dimension) {
                entries.pop_front();
            }
            entries.push_back((iterate.position.clone(), iterate.evaluation.clone()));
        }
    }

    pub fn entries(&self) -> Ref<'_, VecDeque<Entry>> {
        self.0.borrow()
    }

    /// `shape` is any position of the same variables.
    pub fn exchange(&self, archive: &mut Archive<'_>, shape: &Position) {
        let mut numbers = Vec::new();
        for (position, evaluation) in self.entries().iter() {
            let matrices = position.points.iter().map(|point| point.value());
            let all = matrices.chain(&evaluation.gradients);
            numbers.extend(all.flat_map(|matrix| symparam_losses::entries(matrix.as_ref())));
            numbers.push(evaluation.loss);
        }
        archive.vector("trail", &mut numbers);
        if archive.is_loading() {
            let count = shape.entries();
            let entry = |row: &[f64]| {
                let evaluation = Evaluation::new(row[2 * count], shape.split(&row[count..]));
                Some((shape.at(shape.split(row))?, Rc::new(evaluation)))
            };
            self.0.replace(numbers.chunks_exact(2 * count + 1).filter_map(entry).collect());
        }
    }
}
