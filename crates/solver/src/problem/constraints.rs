//! A user's constraints as one list of rows.

use std::ops::Range;
use std::rc::Rc;

use faer::{Mat, Scale};
use symparam_core::Random;
use symparam_losses::Function;

use super::differentiated::{Differentiated, Fault, Usage};
use crate::feasible::{Constraints, Linearized};
use crate::loss::Counter;
use crate::space::{Position, Way};
use crate::{Error, Result};

/// The relative lengths of a long and of a short step, and the number of each, by which a value is
/// found to be constant.
const LONG: (f64, usize) = (0.1, 2);
const SHORT: (f64, usize) = (1e-9, 6);
/// It is constant if the long steps change it at most this many times as much as the short ones.
const CONSTANT: f64 = 1e3;
/// A value whose first long step changes it this many times as much as a short one needs no more of them.
const VARYING: f64 = 1e6;
/// The rounding of a constant may grow by this factor, as a matrix grows and drifts.
const DRIFT: f64 = 1e6;

/// A function whose values must lie between limits.
pub(super) struct Limited<'a> {
    pub name: String,
    pub function: Rc<dyn Function + 'a>,
    /// The lows and the highs. A list of one serves all values.
    pub limits: [Vec<f64>; 2],
    /// Whether the user knows its values as one, so that messages name none of them.
    pub is_one: bool,
}

/// One side of one value of a constraint: sign·(value − limit) is 0, or at least 0.
struct Row {
    /// The place of the value among those of all constraints.
    value: usize,
    function: usize,
    sign: f64,
    limit: f64,
    is_equality: bool,
    /// For a value that is constant on the set, as an entry of XᵀJX is, the most that rounding can make
    /// of the row. Its slopes are rounding too, and would bar directions at random.
    rounding: Option<f64>,
}

pub(super) struct Rows<'a> {
    functions: Vec<Differentiated<'a>>,
    rows: Vec<Row>,
    /// The name of each value.
    names: Vec<String>,
    /// The places of the values of each function.
    places: Vec<Range<usize>>,
}

impl<'a> Rows<'a> {
    pub fn new(constraints: &[Limited<'a>], start: &Position, fault: &Fault) -> Result<Self> {
        let mut all =
            Self { functions: Vec::new(), rows: Vec::new(), names: Vec::new(), places: Vec::new() };
        let mut first = Vec::new();
        for Limited { name, function, limits: [low, high], is_one } in constraints {
            let function = Differentiated::new(
                function.clone(),
                name,
                true,
                Counter::default(),
                fault.clone(),
            );
            first.extend(function.values(start));
            let count = first.len() - all.names.len();
            let refuse = |problem| Error::Input { name: name.clone(), problem };
            if let Some(limits) =
                [low, high].iter().find(|limits| ![1, count].contains(&limits.len()))
            {
                return Err(refuse(format!("it has {count} values, and {} limits", limits.len())));
            }
            for at in 0..count {
                let (value, low, high) =
                    (all.names.len(), low[at % low.len()], high[at % high.len()]);
                if low.is_nan() || high.is_nan() || low > high {
                    return Err(refuse(format!(
                        "no value lies between its limits {low} and {high}"
                    )));
                }
                let (function, is_equality) = (all.functions.len(), low == high);
                let sides =
                    [(1.0, low), (-1.0, high)].into_iter().take(if is_equality { 1 } else { 2 });
                let row = |(sign, limit)| Row {
                    value,
                    function,
                    sign,
                    limit,
                    is_equality,
                    rounding: None,
                };
                all.rows.extend(sides.filter(|(_, limit)| limit.is_finite()).map(row));
                all.names.push(if count == 1 || *is_one {
                    name.clone()
                } else {
                    format!("value {at} of {name}")
                });
            }
            all.places.push(all.names.len() - count..all.names.len());
            all.functions.push(function);
        }
        all.find_constants(start, &first);
        Ok(all)
    }

    fn all_values(&self, at: &Position) -> Vec<f64> {
        self.functions.iter().flat_map(|function| function.values(at)).collect()
    }

    fn find_constants(&mut self, start: &Position, first: &[f64]) -> Option<()> {
        let mut random = Random::new(0);
        let widen = |changes: &mut [f64], from: &[f64], to: &[f64]| {
            for (change, (from, to)) in changes.iter_mut().zip(from.iter().zip(to)) {
                *change = change.max(if from.is_finite() && to.is_finite() {
                    (to - from).abs()
                } else {
                    f64::INFINITY
                });
            }
        };
        let (mut long, mut short) = (vec![0.0; first.len()], vec![0.0; first.len()]);
        for _ in 0..LONG.1 {
            let far = start.retract(&start.scatter(&mut random), LONG.0, Way::PLAIN)?;
            let there = self.all_values(&far);
            widen(&mut long, first, &there);
            for _ in 0..SHORT.1 {
                let near = far.retract(&far.scatter(&mut random), SHORT.0, Way::PLAIN)?;
                widen(&mut short, &there, &self.all_values(&near));
                let varies = |(long, short): (&f64, &f64)| *long > VARYING * short && *short > 0.0;
                if long.iter().zip(&short).all(varies) {
                    return Some(());
                }
            }
        }
        for row in &mut self.rows {
            let is_constant =
                long[row.value].is_finite() && long[row.value] <= CONSTANT * short[row.value];
            row.rounding = is_constant.then(|| DRIFT * short[row.value]);
        }
        Some(())
    }

    fn of_values(&self, values: &[f64]) -> Vec<f64> {
        let own = |row: &Row| match row.sign * (values[row.value] - row.limit) {
            value if row.rounding.is_some_and(|rounding| value.abs() <= rounding) => 0.0,
            value => value,
        };
        self.rows.iter().map(own).collect()
    }

    /// Those of the values of the constraint with this index.
    pub fn places(&self, index: usize) -> Range<usize> {
        self.places[index].clone()
    }

    /// The most by which that is not met. One that is NaN is not met at all.
    pub fn violation(&self, index: usize, at: &Position) -> f64 {
        let (values, first) = (self.functions[index].values(at), self.places[index].start);
        let violation = |row: &Row| match row.sign * (values[row.value - first] - row.limit) {
            value if value.is_nan() => f64::INFINITY,
            value if row.is_equality => value.abs(),
            value => -value,
        };
        let [first, end] =
            [index, index + 1].map(|at| self.rows.partition_point(|row| row.function < at));
        self.rows[first..end].iter().map(violation).fold(0.0, f64::max)
    }

    /// That of each constraint.
    pub fn usage(&self) -> Vec<Usage> {
        self.functions.iter().map(|function| function.usage.get()).collect()
    }

    /// One multiplier for each value, from those of the rows.
    pub fn multipliers(&self, of_rows: &[f64]) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.names.len()];
        for (row, multiplier) in self.rows.iter().zip(of_rows) {
            multipliers[row.value] += row.sign * multiplier;
        }
        multipliers
    }
}

impl Constraints for Rows<'_> {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn is_equality(&self, row: usize) -> bool {
        self.rows[row].is_equality
    }

    fn name(&self, row: usize) -> &str {
        &self.names[self.rows[row].value]
    }

    fn is_differenced(&self, row: usize) -> bool {
        self.functions[self.rows[row].function].is_differenced()
    }

    fn refresh(&self, at: &Position) {
        self.functions.iter().for_each(|function| function.refresh(at));
    }

    fn values(&self, at: &Position) -> Vec<f64> {
        self.of_values(&self.all_values(at))
    }

    fn linearize(&self, at: &Position) -> Linearized {
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for (own_values, own_gradients) in
            self.functions.iter().map(|function| function.gradients(at))
        {
            values.extend(own_values);
            gradients.extend(own_gradients);
        }
        let values = self.of_values(&values);
        let signed = |(row, &value): (&Row, &f64)| {
            let sign = if row.rounding.is_some() && value == 0.0 { 0.0 } else { row.sign };
            gradients[row.value].iter().map(|gradient: &Mat<f64>| gradient * Scale(sign)).collect()
        };
        Linearized { gradients: self.rows.iter().zip(&values).map(signed).collect(), values }
    }
}
