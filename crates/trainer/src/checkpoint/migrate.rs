//! Checkpoints of formats 1 and 2, rewritten into the present format. Nothing else knows of them.
//!
//! The iterate, the best point, the counts and the history carry over, and so does all of a module's
//! training. A solver's memory was in other coordinates, and starts afresh.

use faer::MatRef;
use symparam::columns;
use symparam_solver::verdict::Verdict;

use super::Stored;

/// What a checkpoint is the state of.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Work {
    /// A solver for 2d×2k columns, with Adam or SGD or another optimizer.
    Solver {
        d: usize,
        k: usize,
        is_first_order: bool,
    },
    Module,
}

impl Stored {
    /// The stored config as the present format has it, given the one that it is to be compared with.
    pub fn config(&self, now: &toml::Table) -> Option<toml::Table> {
        if self.format > 1 {
            return self.identity.parse().ok();
        }
        // Format 1 has seeds that are too large for a TOML integer as bare numbers.
        let mut config: toml::Table = self.identity.parse().ok().or_else(|| {
            let (seed, rest) = self.identity.strip_prefix("seed = ")?.split_once('\n')?;
            format!("seed = \"{seed}\"\n{rest}").parse().ok()
        })?;
        // It also has "lbfgs" where no optimizer was named.
        let is_auto =
            now.get("optimizer")?.get("kind").and_then(toml::Value::as_str) == Some("auto");
        let kind = config.get_mut("optimizer").and_then(|table| table.get_mut("kind"));
        if let Some(kind) = kind.filter(|kind| is_auto && kind.as_str() == Some("lbfgs")) {
            *kind = "auto".into();
        }
        Some(config)
    }

    /// Whether the checksum of a sparse input is that of its dense form, as in format 1.
    pub fn sums_sparse_as_dense(&self) -> bool {
        self.format == 1
    }

    pub(super) fn migrate_state(&mut self, work: Work) {
        if self.format >= 3 {
            return;
        }
        let diverged = match work {
            _ if self.number("best.loss").is_nan() => Verdict::UndefinedStart,
            Work::Solver { is_first_order: false, .. } => Verdict::Unbounded,
            _ => Verdict::Overflow,
        };
        let stops = [Verdict::Converged, Verdict::Stalled, Verdict::OutOfSteps, diverged];
        let verdict = stops.get(self.number("stop") as usize).unwrap_or(&Verdict::UndefinedStart);
        self.entries.insert("verdict".into(), verdict.to_numbers());
        match work {
            Work::Module => self.set("module.rests", 0.0),
            Work::Solver { d, k, .. } => self.migrate_solver(d, k),
        }
    }

    fn migrate_solver(&mut self, d: usize, k: usize) {
        let others = self.entries.get("evaluations.other").map_or(0.0, |count| count.iter().sum());
        self.set("evaluations", self.number("evaluations") + others);
        self.set("best.value", self.number("best.loss"));
        self.set("has_memory", 0.0);
        self.set("whole.exists", 0.0);

        // A matrix may have been stored whole, where the objective takes only some of its columns.
        let is_whole = |values: &[f64]| k < d && values.len() == 4 * d * d;
        for (old, new) in [("anchor", "iterate.0"), ("best.matrix", "best.0")] {
            let Some(mut values) = self.entries.remove(old) else { continue };
            if is_whole(&values) {
                let taken =
                    columns::take(MatRef::from_column_major_slice(&values, 2 * d, 2 * d), k);
                let taken = (0..2 * k).flat_map(|j| taken.col_as_slice(j)).copied().collect();
                self.entries.insert("whole".into(), std::mem::replace(&mut values, taken));
                self.set("whole.exists", 1.0);
            }
            self.entries.insert(new.into(), values);
        }

        // The five-factor chart, and those of the subsets.
        if let Some(best) = self.entries.remove("best.params") {
            self.entries.insert("best.0".into(), best);
        }
        if let Some(params) = self.entries.remove("params") {
            self.entries.insert("start".into(), params.clone());
            self.entries.insert("iterate.0".into(), params);
            self.set("escapes", 1.0);
            self.set("chart.steps", 0.0);
            self.set("chart.loss", f64::INFINITY);
        }
    }

    fn number(&self, name: &str) -> f64 {
        self.entries.get(name).and_then(|values| values.first()).copied().unwrap_or(f64::NAN)
    }

    fn set(&mut self, name: &str, value: f64) {
        self.entries.insert(name.into(), vec![value]);
    }
}
