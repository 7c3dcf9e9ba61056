//! The way in for objectives.

use std::rc::Rc;

use faer::Mat;
use symparam_core::{Set, columns};
use symparam_losses::{Objective, Reduction};

use crate::archive::Archive;
use crate::driver::Driver;
use crate::loss::{Counter, OneMatrix, Task};
use crate::problem::of_residuals;
use crate::run::Run;
use crate::settings::Plan;
use crate::shears::Shears;
use crate::space::{Passive, Point, Position, Tangents};
use crate::study::{Entry, Ranking, Relay, Standing, Totals};
use crate::{Chart, Error, Observer, Optimizer, Report, Result, Settings, Solution, Start};

/// The most degrees of freedom for which an objective's residuals are worth a dense Jacobian: d = 12.
const LARGEST_FIT: usize = 300;

/// A start that has ended.
struct Ended {
    driver: Driver,
    /// The method's variables.
    values: Vec<Mat<f64>>,
    evaluations: usize,
}

impl Ended {
    fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.driver.exchange(archive);
        self.driver.settle_start();
        archive.number("resolution", &mut self.driver.resolution);
        archive.matrices("values", &mut self.values);
        archive.count("evaluations", &mut self.evaluations);
    }
}

/// Minimizes an objective over a set of symplectic matrices.
pub struct Solver<'a> {
    objective: &'a dyn Objective,
    plan: Plan,
    /// The start that is under way, or was the last.
    start: usize,
    driver: Driver,
    run: Run<'a>,
    /// The work and the results of those before it.
    totals: Totals,
    ranking: Ranking<Ended>,
    /// The smaller problem that the method works on in the objective's place.
    reduction: Option<Rc<dyn Reduction>>,
    /// A start of which more is known than the objective's columns. It is the result, unless they move.
    whole: Option<Mat<f64>>,
}

impl std::fmt::Debug for Solver<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver").field("finished", &self.finished()).finish_non_exhaustive()
    }
}

impl<'a> Solver<'a> {
    /// Prepares a run.
    ///
    /// # Errors
    /// A setting is out of range, or the start has another size or is not in the set.
    pub fn new(objective: &'a dyn Objective, settings: &Settings, start: Start) -> Result<Self> {
        let (plan, d, pairs) = (settings.plan()?, objective.d(), objective.pairs());
        if d == 0 {
            return Err(Error::setting("d", "is 0; expected at least 1"));
        }
        if !(1..=d).contains(&pairs) {
            return Err(Error::setting(
                "k",
                format!("is {pairs}; expected 1 to d = {d} column pairs"),
            ));
        }
        // Adam's and SGD's steps, and the other columns of a whole start, mean something in the objective's own coordinates alone.
        let is_plain = plan.chart == Chart::Anchored
            && plan.set == Set::General
            && !plan.optimizer.is_first_order();
        let reduction = (is_plain && plan.steps > 0 && !start.has_more_columns(pairs))
            .then(|| objective.reduction());
        Self::prepare(objective, plan, start, reduction.flatten().map(Rc::from))
    }

    fn prepare(
        objective: &'a dyn Objective,
        plan: Plan,
        start: Start,
        mut reduction: Option<Rc<dyn Reduction>>,
    ) -> Result<Self> {
        let (pairs, mut whole) = (objective.pairs(), None);
        let run = if plan.chart == Chart::Anchored {
            let (mut x, opening) = start.on_reduction(objective, &mut reduction, &plan)?;
            if x.ncols() > 2 * pairs {
                let taken = columns::take(x.as_ref(), pairs);
                whole = Some(std::mem::replace(&mut x, taken));
            }
            let start = match plan.set {
                Set::Passive => Some(Position { points: vec![Point::Passive(Passive::new(&x))] }),
                _ => Position::symplectic(x),
            };
            let start = start
                .ok_or_else(|| Error::setting("start", "has columns that are not independent"))?;
            let is_small =
                plan.optimizer == Optimizer::Auto && Tangents::count(&start) <= LARGEST_FIT;
            let task = match (&reduction, objective.residuals().filter(|_| is_small)) {
                (Some(reduction), _) => Task::new(OneMatrix(reduction.clone()), Counter::default()),
                (None, Some(residuals)) => of_residuals(residuals, objective.robust()),
                (None, None) => Task::new(OneMatrix(objective), Counter::default()),
            };
            Run::new(task, start, opening, plan, None)
        } else {
            let shears = Shears::new(objective, plan, Counter::default());
            let (params, opening) = start.in_shears(objective, &shears)?;
            Run::new(shears.task(), Position::free(&params), opening, plan, Some(shears))
        };
        let (driver, (totals, ranking)) = (Driver::of_start(plan, 0), Default::default());
        Ok(Self { objective, plan, start: 0, driver, run, totals, ranking, reduction, whole })
    }

    /// Runs only this start of the restarts, as one worker of many does. The user's is 0.
    #[doc(hidden)]
    pub fn keep_to(&mut self, start: usize) {
        self.plan.restarts = 0;
        if start > 0 {
            self.go_to(start);
        }
    }

    /// Returns the driver of the start that it leaves.
    fn go_to(&mut self, start: usize) -> Driver {
        self.run.renew();
        self.start = start;
        std::mem::replace(&mut self.driver, Driver::of_start(self.plan, start))
    }

    fn go_to_next(&mut self) {
        let (report, values) = (self.driver.report(&self.run), self.run.own_best().to_vec());
        let driver = self.go_to(self.start + 1);
        self.totals.add(&report);
        let ended = Ended { driver, values, evaluations: report.evaluations() };
        self.ranking.add(Standing::of(&report), ended);
    }

    /// The objective's matrix for the method's values.
    fn lift(&self, mut values: Vec<Mat<f64>>) -> Mat<f64> {
        let own = values.swap_remove(0);
        self.reduction.as_ref().map(|reduction| reduction.lift(own.as_ref())).unwrap_or(own)
    }

    /// Runs to the end. If the observer interrupts, another call goes on as if it had not.
    pub fn run(&mut self, observer: &mut dyn Observer) -> Solution {
        self.advance(observer);
        self.solution()
    }

    /// [`Self::run`] without the solution.
    #[doc(hidden)]
    pub fn advance(&mut self, observer: &mut dyn Observer) {
        loop {
            if self.driver.finished() && !self.finished() {
                self.go_to_next();
            }
            let mut relay = Relay::new(observer, &self.totals, &self.plan);
            self.driver.advance(&mut self.run, &mut relay);
            if relay.is_interrupted || self.finished() {
                return;
            }
        }
    }

    /// The current matrix, or its columns.
    #[doc(hidden)]
    pub fn current(&self) -> Mat<f64> {
        self.lift(self.run.current())
    }

    #[doc(hidden)]
    pub fn finished(&self) -> bool {
        self.driver.finished() && (self.start >= self.plan.restarts || self.driver.reached_target())
    }

    fn solution_at(&self, report: Report, values: &[Mat<f64>]) -> Solution {
        let (best, pairs) = (self.lift(self.run.exported(values.to_vec())), self.objective.pairs());
        let whole = self.whole.as_ref().filter(|h| columns::take(Mat::as_ref(h), pairs) == best);
        let params = self.run.params(values);
        Solution::new(report, whole.cloned().unwrap_or(best), pairs, params, self.plan.seed)
    }

    #[doc(hidden)]
    pub fn solution(&self) -> Solution {
        let latest = self.solution_at(self.driver.report(&self.run), self.run.own_best());
        if self.plan.restarts == 0 {
            return latest;
        }
        let mut ranking = self.ranking.map(|Ended { driver, values, evaluations }| {
            self.solution_at(
                Report { evaluations: *evaluations, ..driver.report(&self.run) },
                values,
            )
        });
        let mut totals = self.totals.clone();
        totals.add(&latest.report);
        ranking.add(Standing::of(&latest.report), latest);
        let counted = |entry: &Entry<Solution>| {
            let mut solution = entry.result.clone();
            solution.report.count = entry.count;
            solution
        };
        let mut best = counted(ranking.best().expect("the latest start has been added"));
        best.report = totals.report(best.report, self.finished());
        best.minima = ranking.minima().iter().map(counted).collect();
        best
    }

    #[doc(hidden)]
    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        let mut is_reduced = self.reduction.is_some();
        archive.mark("is_reduced", &mut is_reduced);
        // A run that was stored in the objective's own coordinates goes on in them.
        if !is_reduced
            && self.reduction.is_some()
            && let Ok(plain) = Self::prepare(self.objective, self.plan, Start::Identity, None)
        {
            *self = plain;
        }
        self.driver.exchange(archive);
        self.start = self.driver.settle_start();
        archive.square("whole", &mut self.whole, 2 * self.objective.d());
        self.run.exchange(archive, self.driver.is_going());
        // Without that entry, the driver has the work and the best of all earlier starts as its own.
        let mut has_study = self.plan.restarts > 0;
        archive.mark("has_study", &mut has_study);
        if has_study {
            archive.within("study", |archive| self.exchange_study(archive));
        }
    }

    fn exchange_study(&mut self, archive: &mut Archive<'_>) {
        archive.number("resolution", &mut self.driver.resolution);
        self.totals.exchange(archive);
        let blank = || Ended {
            driver: Driver::new(self.plan),
            values: self.run.own_best().to_vec(),
            evaluations: 0,
        };
        self.ranking.exchange(archive, self.start, blank, Ended::exchange);
    }
}
