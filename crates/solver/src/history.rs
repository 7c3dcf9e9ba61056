//! The course of a run, in bounded memory.

use crate::Progress;
use crate::archive::Archive;

/// When there are more rows than this, every other one is dropped.
const ROWS: usize = 20_000;

/// The steps that are multiples of a stride, and the latest.
#[derive(Debug, Clone, Default)]
pub struct History {
    /// The stride is two to this power.
    halvings: usize,
    rows: Vec<Progress>,
}

impl History {
    pub fn push(&mut self, progress: Progress) {
        let kept = |row: &Progress, halvings: usize| row.step.trailing_zeros() as usize >= halvings;
        self.rows.pop_if(|last| !kept(last, self.halvings));
        if self.rows.len() > ROWS {
            self.halvings += 1;
            self.rows.retain(|row| kept(row, self.halvings));
        }
        self.rows.push(progress);
    }

    pub fn rows(&self) -> &[Progress] {
        &self.rows
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, name: &str) {
        archive.count(&format!("{name}.halvings"), &mut self.halvings);
        let flat =
            |row: &Progress| [row.step as f64, row.evaluations as f64, row.loss, row.gradient_norm];
        let mut numbers = self.rows.iter().flat_map(flat).collect();
        archive.vector(&format!("{name}.rows"), &mut numbers);
        let row = |&[step, evaluations, loss, gradient_norm]: &[f64; 4]| Progress {
            step: step as usize,
            evaluations: evaluations as usize,
            loss,
            gradient_norm,
        };
        self.rows = numbers.as_chunks().0.iter().map(row).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_even_steps_and_its_ends() {
        let mut history = History::default();
        for step in 0..=1_000_001 {
            history.push(Progress { step, evaluations: step, loss: 1.0, gradient_norm: 1.0 });
        }
        let (last, rest) = history.rows().split_last().unwrap();
        assert_eq!(last.step, 1_000_001);
        assert!(rest.iter().map(|row| row.step).eq((0..=1_000_000).step_by(64)));
    }
}
