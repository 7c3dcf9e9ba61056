//! The one quadratic program that is needed: the least ½·λᵀGλ − bᵀλ, with some of the λ not negative.
//!
//! With G = AᵀHA it is the dual of the step p = HAλ that is shortest under H⁻¹ and has Aᵀp ≥ b: a
//! quasi-Newton step within the linearized constraints, or the way back to them. The active-set method of
//! Lawson and Hanson solves it exactly. G is formed and factored for the *working set* alone, the normals
//! with a weight, so any other costs one product with p for each round.

use symparam_core::linalg::dot;

use super::cholesky::Cholesky;
use super::normal::{Normal, Vector};

/// Added to the diagonal of G, which is 1, since the normals may be dependent.
pub(super) const RIDGE: f64 = 1e-13;
/// A normal with a squared pivot below this depends on the working set.
const DEPENDENT: f64 = 1e3 * RIDGE;
/// A vertex has as many normals as there are dimensions. More have a weight only where they are dependent
/// or cannot all be met, and then twice as many, and this number, stand for the rest.
const SPARE: usize = 32;

struct Member {
    index: usize,
    /// H times its normal.
    image: Vector,
    /// What makes its diagonal entry of G 1.
    scale: f64,
    /// λ over that scale.
    weight: f64,
}

pub(crate) struct Program<'a> {
    normals: &'a [Normal],
    b: &'a [f64],
    dimension: usize,
    /// H times a normal. Nothing for one that is to be left out.
    image: &'a dyn Fn(&Vector) -> Option<Vector>,
    members: Vec<Member>,
    factor: Cholesky,
    /// Whether each normal is outside the working set, and may enter it.
    is_waiting: Vec<bool>,
}

impl<'a> Program<'a> {
    /// With H = I.
    pub fn new(normals: &'a [Normal], b: &'a [f64], dimension: usize) -> Self {
        Self {
            normals,
            b,
            dimension,
            image: &|vector| Some(vector.clone()),
            members: Vec::new(),
            factor: Cholesky::default(),
            is_waiting: vec![true; normals.len()],
        }
    }

    pub fn under(self, image: &'a dyn Fn(&Vector) -> Option<Vector>) -> Self {
        Self { image, ..self }
    }

    /// The weights λ, and the step p. They are found sooner where the `likely` weights are not zero.
    pub fn solve(mut self, likely: impl IntoIterator<Item = usize>) -> (Vec<f64>, Vec<f64>) {
        likely.into_iter().for_each(|index| _ = self.enter(index, RIDGE));
        self.settle();
        let lengths: Vec<f64> = self.normals.iter().map(|normal| normal.vector.norm()).collect();
        // Each round lowers the objective, and in exact arithmetic no normal enters often.
        for _ in 0..10 * self.normals.len() {
            let violated = self.violated(&lengths);
            // The working set may grow by half in a round, so that a large one takes few.
            let most = (1 + self.members.len() * 3 / 2).min(2 * self.dimension + SPARE);
            let (mut entered, mut tries) = (Vec::new(), 0);
            for index in violated {
                if self.members.len() + tries >= most {
                    break;
                }
                match self.enter(index, if entered.is_empty() { RIDGE } else { DEPENDENT }) {
                    true => entered.push(index),
                    false => tries += usize::from(self.is_waiting[index]),
                }
            }
            self.settle();
            // If they have all left again, they were violated by rounding alone.
            if entered.iter().all(|&index| self.is_waiting[index]) {
                break;
            }
        }
        let mut weights = vec![0.0; self.normals.len()];
        self.members.iter().for_each(|own| weights[own.index] = own.weight * own.scale);
        (weights, self.step())
    }

    fn step(&self) -> Vec<f64> {
        let mut step = vec![0.0; self.dimension];
        self.members.iter().for_each(|own| own.image.add_to(&mut step, own.weight * own.scale));
        step
    }

    /// The waiting normals whose constraints the step violates by more than its rounding, the worst first.
    fn violated(&self, lengths: &[f64]) -> Vec<usize> {
        let step = self.step();
        let size = |own: &Member| (own.weight * own.scale * own.image.norm()).abs();
        let rounding = f64::EPSILON * self.members.iter().map(size).sum::<f64>();
        let distance = |index: usize| {
            let Normal { vector, is_equality } = &self.normals[index];
            let miss = (self.b[index] - vector.dot(&step)) / lengths[index];
            (if *is_equality { miss.abs() } else { miss }, index)
        };
        let waiting = (0..self.normals.len()).filter(|&index| self.is_waiting[index]);
        let mut found: Vec<_> = waiting.map(distance).filter(|own| own.0 > rounding).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found.into_iter().map(|(_, index)| index).collect()
    }

    /// Takes a normal into the working set with the weight 0, unless its squared pivot is below `least`.
    fn enter(&mut self, index: usize, least: f64) -> bool {
        let vector = &self.normals[index].vector;
        let scaled = (self.image)(vector).map(|image| (vector.inner(&image).sqrt().recip(), image));
        let Some((scale, image)) = scaled.filter(|(scale, _)| scale.is_normal()) else {
            self.is_waiting[index] = false;
            return false;
        };
        let entry = |own: &Member| scale * own.scale * vector.inner(&own.image);
        let mut row: Vec<f64> = self.members.iter().map(entry).collect();
        self.factor.forward(&mut row);
        let square = (1.0 + RIDGE - dot(&row, &row)).max(RIDGE);
        if square >= least {
            self.factor.push(row, square.sqrt());
            self.members.push(Member { index, image, scale, weight: 0.0 });
            self.is_waiting[index] = false;
        }
        square >= least
    }

    /// Moves the weights to the best of the working set. A normal leaves it when its weight reaches zero.
    fn settle(&mut self) {
        loop {
            let mut goals: Vec<f64> =
                self.members.iter().map(|own| own.scale * self.b[own.index]).collect();
            self.factor.solve(&mut goals);
            let first = (self.members.iter().zip(&goals).enumerate())
                .filter(|(_, (own, goal))| **goal < 0.0 && !self.normals[own.index].is_equality)
                .map(|(at, (own, goal))| (own.weight / (own.weight - goal), at))
                .min_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
            for (own, goal) in self.members.iter_mut().zip(goals) {
                own.weight =
                    first.map_or(goal, |(share, _)| own.weight + share * (goal - own.weight));
            }
            let Some((_, at)) = first else { return };
            self.is_waiting[self.members.remove(at).index] = true;
            self.factor.remove(at);
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::cell::Cell;

    use symparam_core::Random;

    use super::*;

    /// Random ones, of which the second is an equality's and every seventh repeats the one before.
    pub fn normals(count: usize, dimension: usize, random: &mut Random) -> Vec<Normal> {
        let mut vector = Vec::new();
        let normal = |i: usize| {
            if i % 7 != 6 {
                vector = (0..dimension).map(|_| random.normal()).collect();
            }
            Normal { vector: Vector::Dense(vector.clone()), is_equality: i == 1 }
        };
        (0..count).map(normal).collect()
    }

    /// Each constraint is met, and has a weight only where it binds.
    #[track_caller]
    pub fn assert_complementary(normals: &[Normal], b: &[f64], weights: &[f64], step: &[f64]) {
        for ((normal, &weight), b) in normals.iter().zip(weights).zip(b) {
            let miss = b - normal.vector.dot(step);
            assert!(weight >= 0.0 || normal.is_equality);
            let binds = weight != 0.0 || normal.is_equality;
            assert!(if binds { miss.abs() } else { miss } < 1e-8, "{miss:e}");
        }
    }

    #[test]
    fn the_weights_meet_the_conditions_of_optimality_even_for_dependent_normals() {
        let mut random = Random::new(0);
        for (count, dimension) in (1..60).zip([4, 9, 30].into_iter().cycle()).cycle().take(300) {
            let mut normals = normals(count, dimension, &mut random);
            let bound = |at| Normal { vector: Vector::Single(at, -2.0), is_equality: false };
            normals.extend((0..dimension / 2).map(bound));
            let inside: Vec<f64> = (0..dimension).map(|_| random.normal()).collect();
            let b: Vec<f64> = normals.iter().map(|normal| normal.vector.dot(&inside)).collect();
            let (weights, step) = Program::new(&normals, &b, dimension).solve(0..count % 3);
            assert_complementary(&normals, &b, &weights, &step);
            let sum = crate::feasible::combination(&normals, &weights, dimension);
            assert!(sum.iter().zip(&step).all(|(a, b)| (a - b).abs() < 1e-8));
        }
    }

    #[test]
    fn few_of_many_normals_enter_the_working_set_whether_or_not_all_can_be_met() {
        let (normals, images) = (normals(5000, 10, &mut Random::new(0)), Cell::new(0));
        let counted = |vector: &Vector| {
            images.update(|count| count + 1);
            Some(vector.clone())
        };
        let slack = |own: &Normal| f64::from(!own.is_equality);
        let behind: Vec<f64> =
            normals.iter().map(|own| own.vector.dot(&[3.0; 10]) - slack(own)).collect();
        let (weights, step) = Program::new(&normals, &behind, 10).under(&counted).solve([]);
        assert_complementary(&normals, &behind, &weights, &step);
        Program::new(&normals, &[1.0; 5000], 10).under(&counted).solve([]);
        assert!(images.get() < 1000, "{}", images.get());
    }
}
