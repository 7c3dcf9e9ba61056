//! A run's state, stored with the config and the inputs that it belongs to.

use std::fs;
use std::io;

use symparam_answers::problem::Problem;
use symparam_matrix_io::replace_file;

use super::engine::Engine;
use super::folder::{CHECKPOINT, Folder};
use crate::checkpoint::{self, Stored, Work, changed_key};
use crate::config::Inputs;
use crate::{Error, Result};

/// The name of the entry with the config.
const LABEL: &str = "config";

fn checksums(inputs: &Inputs) -> Vec<f64> {
    inputs.checksums.iter().map(|&(_, checksum)| f64::from(checksum)).collect()
}

pub(super) fn save(
    folder: &Folder,
    inputs: &Inputs,
    problem: &Problem,
    engine: &mut Engine<'_>,
) -> Result<()> {
    let config = inputs.config.as_posed(&problem.request).essence()?;
    Ok(replace_file(&folder.file(CHECKPOINT), |out| {
        checkpoint::write(out, LABEL, &config, |archive| {
            archive.vector("inputs", &mut checksums(inputs));
            engine.exchange(archive);
        })
    })?)
}

pub(super) fn load(
    folder: &Folder,
    inputs: &Inputs,
    problem: &Problem,
    engine: &mut Engine<'_>,
) -> Result<()> {
    let path = folder.file(CHECKPOINT);
    let refuse = |reason: String| {
        Error::file(
            &path,
            format!("cannot resume: {reason}; start anew with --overwrite or another --out"),
        )
    };
    let unusable = |error: io::Error| refuse(error.to_string());
    let stored = fs::read(&path).and_then(|bytes| Stored::read(&bytes, LABEL)).map_err(unusable)?;

    let now = inputs.config.as_posed(&problem.request).essence()?.parse().ok();
    let configs = now.and_then(|now| Some((stored.config(&now)?, now)));
    let (then, now) = configs.ok_or_else(|| refuse("its config cannot be read".into()))?;
    if let Some(change) = changed_key(&then, &now) {
        return Err(refuse(format!("the config has changed: {change}")));
    }

    let mut sums = checksums(inputs);
    if let Some(dense) = stored.sums_sparse_as_dense().then(|| inputs.dense_checksum()).flatten() {
        sums[0] = f64::from(dense);
    }
    let stored_sum = |at: usize| stored.entries.get("inputs")?.get(at).copied();
    if let Some(at) = (0..sums.len()).find(|&at| stored_sum(at) != Some(sums[at])) {
        return Err(refuse(format!("the input {} has changed", inputs.checksums[at].0.display())));
    }

    let work = match engine {
        Engine::Model(_) => Work::Module,
        Engine::Solver(_) => Work::Solver {
            d: problem.objective.d(),
            k: problem.objective.pairs(),
            is_first_order: inputs.config.settings().plan()?.optimizer.is_first_order(),
        },
    };
    stored.load(work, |archive| engine.exchange(archive)).map_err(unusable)
}
