//! The distinct minima that some starts have found.

use crate::archive::Archive;
use crate::{Reason, Report, Stop};

/// What is compared of a start that has ended.
#[derive(Debug, Clone, Copy, Default)]
pub struct Standing {
    /// It is infinite for a start that has found no feasible point with a loss.
    pub loss: f64,
    /// Two runs to one minimum end this near to each other in their loss.
    pub resolution: f64,
    /// Whether it has ended in a minimum, or at the target.
    pub has_converged: bool,
}

impl Standing {
    /// That of this run.
    pub fn of(report: &Report) -> Self {
        let is_void = report.loss.is_nan() || report.reason == Reason::Infeasible;
        Self {
            loss: if is_void { f64::INFINITY } else { report.loss },
            resolution: report.resolution,
            has_converged: report.stop == Stop::Converged,
        }
    }

    fn ties(self, other: Self) -> bool {
        (self.loss - other.loss).abs() <= self.resolution.max(other.resolution)
    }
}

/// The lowest of some starts that tie.
#[derive(Debug, Clone, Default)]
pub struct Entry<T> {
    standing: Standing,
    /// Those starts.
    pub count: usize,
    /// Its result.
    pub result: T,
}

/// One result for each distinct converged loss, and the best of those that have not converged.
#[derive(Debug, Clone)]
pub struct Ranking<T> {
    minima: Vec<Entry<T>>,
    failure: Option<Entry<T>>,
}

impl<T> Default for Ranking<T> {
    fn default() -> Self {
        Self { minima: Vec::new(), failure: None }
    }
}

impl<T> Ranking<T> {
    /// Takes in the result of one more start.
    pub fn add(&mut self, standing: Standing, result: T) {
        let new = Entry { standing, count: 1, result };
        if !standing.has_converged {
            if self.failure.as_ref().is_none_or(|known| standing.loss < known.standing.loss) {
                self.failure = Some(new);
            }
            return;
        }
        let ties = self.minima.extract_if(.., |known| known.standing.ties(standing));
        let merged = ties.fold(new, |new, known| {
            let count = new.count + known.count;
            let resolution = new.standing.resolution.max(known.standing.resolution);
            let lower = if new.standing.loss < known.standing.loss { new } else { known };
            Entry { count, standing: Standing { resolution, ..lower.standing }, ..lower }
        });
        let place = self.minima.partition_point(|known| known.standing.loss < merged.standing.loss);
        self.minima.insert(place, merged);
    }

    /// By ascending loss.
    pub fn minima(&self) -> &[Entry<T>] {
        &self.minima
    }

    /// The least minimum, unless a start that has not converged is clearly lower.
    pub fn best(&self) -> Option<&Entry<T>> {
        let is_lower = |failure: &&Entry<T>| {
            self.minima.first().is_none_or(|least| {
                failure.standing.loss < least.standing.loss - least.standing.resolution
            })
        };
        self.failure.as_ref().filter(is_lower).or(self.minima.first())
    }

    /// The same order, of other results.
    pub(crate) fn map<U>(&self, convert: impl Fn(&T) -> U) -> Ranking<U> {
        let entry = |own: &Entry<T>| Entry {
            standing: own.standing,
            count: own.count,
            result: convert(&own.result),
        };
        Ranking {
            minima: self.minima.iter().map(entry).collect(),
            failure: self.failure.as_ref().map(entry),
        }
    }

    /// `blank` makes a result to load into. There are at most `most`.
    pub(crate) fn exchange(
        &mut self,
        archive: &mut Archive<'_>,
        most: usize,
        blank: impl Fn() -> T,
        result: impl Fn(&mut T, &mut Archive<'_>),
    ) {
        let mut all = std::mem::take(&mut self.minima);
        all.extend(self.failure.take());
        let mut count = all.len();
        archive.count("results", &mut count);
        archive.require("results", count <= most);
        let empty = || Entry { standing: Standing::default(), count: 0, result: blank() };
        all.resize_with(count.min(most), empty);
        for (index, entry) in all.iter_mut().enumerate() {
            archive.within(&format!("result.{index}"), |archive| {
                archive.number("standing.loss", &mut entry.standing.loss);
                archive.number("standing.resolution", &mut entry.standing.resolution);
                archive.flag("standing.has_converged", &mut entry.standing.has_converged);
                archive.count("count", &mut entry.count);
                result(&mut entry.result, archive);
            });
        }
        self.failure = all.pop_if(|last| !last.standing.has_converged);
        self.minima = all;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranked(starts: &[(f64, bool)]) -> Ranking<usize> {
        let mut ranking = Ranking::default();
        for (start, &(loss, has_converged)) in starts.iter().enumerate() {
            ranking.add(Standing { loss, resolution: 0.01, has_converged }, start);
        }
        ranking
    }

    #[test]
    fn losses_that_tie_count_for_the_lowest_of_them() {
        let losses = [3.0, 1.016, 2.0, 1.0, 3.0, 1.008];
        let ranking = ranked(&losses.map(|loss| (loss, true)));
        let found: Vec<_> = ranking.minima().iter().map(|own| (own.result, own.count)).collect();
        assert_eq!(found, [(3, 3), (2, 1), (0, 2)]);
    }

    #[test]
    fn a_start_that_has_not_converged_is_best_only_if_it_is_clearly_lower() {
        let best = |starts: &[(f64, bool)]| ranked(starts).best().map(|own| own.result);
        assert_eq!(best(&[(0.995, false), (1.0, true), (f64::INFINITY, false)]), Some(1));
        assert_eq!(best(&[(0.9, false), (1.0, true), (0.95, false)]), Some(0));
        assert_eq!(best(&[(f64::INFINITY, false), (f64::INFINITY, false)]), Some(0));
        assert_eq!(best(&[]), None);
    }
}
