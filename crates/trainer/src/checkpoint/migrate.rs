//! Checkpoints of formats 1 to 3, rewritten into the present format. Nothing else knows of them.
//!
//! The iterate, the best point, the counts and the history carry over, and so does all of a module's
//! training. The memory of a solver's optimizer starts afresh.

use faer::MatRef;
use symparam::columns;
use symparam_solver::ending::Ending;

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
        if self.format < 3 {
            self.migrate_to_3(work);
        }
        if self.format < 4 {
            self.migrate_to_4(work);
        }
    }

    fn migrate_to_3(&mut self, work: Work) {
        let diverged = match work {
            _ if self.number("best.loss").is_nan() => Ending::UndefinedStart,
            Work::Solver { is_first_order: false, .. } => Ending::Unbounded,
            _ => Ending::Overflow,
        };
        let stops = [Ending::Minimum, Ending::NoProgress, Ending::Budget, diverged];
        let ending = stops.get(self.number("stop") as usize).unwrap_or(&Ending::UndefinedStart);
        self.entries.insert("verdict".into(), ending.to_numbers());
        if let Work::Solver { d, k, .. } = work {
            self.migrate_solver(d, k);
        }
    }

    fn migrate_to_4(&mut self, work: Work) {
        // Two verdicts were for a saddle: one that could not be left, and one for want of steps.
        let ending = match self.number("verdict") {
            9.0 => Some(Ending::NoProgress.to_numbers()),
            10.0 => Some(Ending::Budget.to_numbers()),
            _ => self.entries.remove("verdict"),
        };
        self.entries.extend(ending.map(|numbers| ("ending".into(), numbers)));
        let first_loss = self.entries.get("history.rows").and_then(|rows| rows.get(2).copied());
        self.set("first_loss", first_loss.unwrap_or(f64::NAN));
        self.set("refutations", 0.0);
        // Growth is measured anew, from the next step on.
        for name in ["first_size", "first_loss", "size", "loss", "gain", "earlier_gain", "noise"] {
            self.set(&format!("growth.{name}"), 0.0);
        }
        if let Work::Solver { .. } = work {
            let iterate =
                self.entries.remove("point.0.x").or_else(|| self.entries.remove("params"));
            self.entries.extend(iterate.map(|values| ("iterate.0".into(), values)));
            self.entries.insert("trail".into(), Vec::new());
            self.set("has_memory", 0.0);
        }
    }

    fn migrate_solver(&mut self, d: usize, k: usize) {
        let others = self.entries.get("evaluations.other").map_or(0.0, |count| count.iter().sum());
        self.set("evaluations", self.number("evaluations") + others);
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
            self.entries.insert("iterate.0".into(), params);
        }
    }

    fn number(&self, name: &str) -> f64 {
        self.entries.get(name).and_then(|values| values.first()).copied().unwrap_or(f64::NAN)
    }

    fn set(&mut self, name: &str, value: f64) {
        self.entries.insert(name.into(), vec![value]);
    }
}
