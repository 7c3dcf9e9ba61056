//! A model as safetensors, with its description in the header.

use std::path::Path;

use burn::store::{ModuleSnapshot, SafetensorsStore};
use burn::tensor::{DType, Device};
use faer::Mat;
use serde_json::{Value, json};
use symparam_matrix_io::Batch;

use super::{Description, Kind, Model};
use crate::{Error, Result};

/// Its name in a run folder.
pub(crate) const FILE: &str = "model.safetensors";
const FORMAT: u64 = 1;
/// The one key of the header's metadata. With more, their sequence would vary between runs.
const KEY: &str = "symparam";

fn description(bytes: &[u8]) -> Result<Description, String> {
    let header = || -> Option<Value> {
        let (len, rest) = bytes.split_first_chunk()?;
        let header: Value =
            serde_json::from_slice(rest.get(..u64::from_le_bytes(*len).try_into().ok()?)?).ok()?;
        serde_json::from_str(header["__metadata__"][KEY].as_str()?).ok()
    };
    let header = header().ok_or("this is no model of a symparam run, or it is damaged")?;
    if header["format"] != FORMAT {
        return Err(format!(
            "the model has format {}, and this version of symparam reads {FORMAT}",
            header["format"]
        ));
    }
    let found: Description = serde_json::from_value(header["model"].clone())
        .map_err(|error| format!("the model is damaged: {error}"))?;
    let net = found.architecture;
    let is_built = found.d > 0 && (net.kind == Kind::Linear || net.layers.min(net.width) > 0);
    (is_built && 8.0 * found.size() <= bytes.len() as f64)
        .then_some(found)
        .ok_or("the model is damaged: it is cut short, or its sizes are wrong".into())
}

impl Model {
    /// Loads the model of a run folder, or a model.safetensors itself.
    ///
    /// # Errors
    /// There is no such model, or it is damaged or of a later format, or the device has no f64.
    pub fn load(path: impl AsRef<Path>, device: &Device) -> Result<Self> {
        let path = path.as_ref();
        let file = if path.is_dir() { path.join(FILE) } else { path.to_owned() };
        if path.is_dir() && !file.exists() {
            return Err(Error::file(
                path,
                format!("the folder has no {FILE}; a config with a table [model] makes one"),
            ));
        }
        if !device.supports_dtype(DType::F64) {
            return Err(Error::file(
                &file,
                "the model is in f64, which this device lacks; load it on `Device::flex()`",
            ));
        }
        let bytes = std::fs::read(&file).map_err(|error| Error::file(&file, error))?;
        let description = description(&bytes).map_err(|problem| Error::file(&file, problem))?;
        let mut model =
            Self::new(description, Mat::zeros(3, 2 * description.d).as_ref(), None, 0, device)?;
        match model.load_from(&mut SafetensorsStore::from_bytes(Some(bytes))) {
            Ok(_) => Ok(model),
            Err(error) => Err(Error::file(&file, format!("the model is damaged: {error}"))),
        }
    }

    pub(crate) fn save(&self, file: &Path, batch: &mut Batch) -> Result<()> {
        let header = json!({"format": FORMAT, "model": self.description});
        let mut store =
            SafetensorsStore::from_bytes(None).clear_metadata().metadata(KEY, header.to_string());
        let bytes = self
            .save_into(&mut store)
            .and_then(|()| store.get_bytes())
            .map_err(|error| Error::file(file, error))?;
        Ok(batch.file(file, |out| out.write_all(&bytes))?)
    }

    /// Whether a run has stored this file.
    pub(crate) fn is_stored_in(file: &Path) -> bool {
        std::fs::read(file).is_ok_and(|bytes| description(&bytes).is_ok())
    }
}
