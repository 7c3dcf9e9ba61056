//! A run's state as named lists of numbers. How they are kept in a file is the caller's affair.

use std::collections::HashMap;

use faer::{Mat, MatRef};

/// The stored state, by name.
pub type Entries = HashMap<String, Vec<f64>>;

enum Mode<'a> {
    Save(&'a mut dyn FnMut(&str, &[f64])),
    Load(&'a Entries),
}

/// Saves or loads state. A type lists its fields once, in an `exchange` method that serves both
/// ways. The first fault is kept for [`Self::finish`].
pub struct Archive<'a> {
    mode: Mode<'a>,
    prefix: String,
    fault: Option<String>,
}

impl<'a> Archive<'a> {
    pub fn saving(sink: &'a mut dyn FnMut(&str, &[f64])) -> Self {
        Self { mode: Mode::Save(sink), prefix: String::new(), fault: None }
    }

    pub fn loading(entries: &'a Entries) -> Self {
        Self { mode: Mode::Load(entries), prefix: String::new(), fault: None }
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.mode, Mode::Load(_))
    }

    /// Fails with the name of the first entry that was missing or did not fit.
    pub fn finish(self) -> Result<(), String> {
        self.fault.map_or(Ok(()), Err)
    }

    /// Records that the entry `name` is wrong unless `holds`.
    pub fn require(&mut self, name: &str, holds: bool) {
        if !holds {
            self.fault.get_or_insert_with(|| format!("{}{name}", self.prefix));
        }
    }

    /// Exchanges entries whose names all begin with `name` and a dot.
    pub fn within<T>(&mut self, name: &str, exchange: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.prefix.len();
        self.prefix += &format!("{name}.");
        let result = exchange(self);
        self.prefix.truncate(outer);
        result
    }

    /// Numbers of any count.
    pub fn vector(&mut self, name: &str, values: &mut Vec<f64>) {
        let whole_name = format!("{}{name}", self.prefix);
        match &mut self.mode {
            Mode::Save(sink) => sink(&whole_name, values),
            Mode::Load(entries) => match entries.get(&whole_name) {
                Some(stored) => values.clone_from(stored),
                None => self.require(name, false),
            },
        }
    }

    /// As many numbers as `values` has.
    pub fn fixed(&mut self, name: &str, values: &mut Vec<f64>) {
        let len = values.len();
        self.vector(name, values);
        self.require(name, values.len() == len);
        values.resize(len, 0.0);
    }

    /// A matrix of the shape that this one has.
    pub fn matrix(&mut self, name: &str, matrix: &mut Mat<f64>) {
        let (rows, columns) = matrix.shape();
        let mut values = (0..columns).flat_map(|j| matrix.col_as_slice(j)).copied().collect();
        self.fixed(name, &mut values);
        matrix.copy_from(MatRef::from_column_major_slice(&values, rows, columns));
    }

    /// One matrix for each variable.
    pub fn matrices(&mut self, name: &str, matrices: &mut [Mat<f64>]) {
        for (index, matrix) in matrices.iter_mut().enumerate() {
            self.matrix(&format!("{name}.{index}"), matrix);
        }
    }

    /// A square matrix of this size, or none.
    pub fn square(&mut self, name: &str, matrix: &mut Option<Mat<f64>>, size: usize) {
        let mut exists = matrix.is_some();
        self.flag(&format!("{name}.exists"), &mut exists);
        if exists {
            self.matrix(name, matrix.get_or_insert_with(|| Mat::zeros(size, size)));
        } else {
            *matrix = None;
        }
    }

    pub fn number(&mut self, name: &str, value: &mut f64) {
        let mut values = vec![*value];
        self.fixed(name, &mut values);
        *value = values[0];
    }

    pub fn count(&mut self, name: &str, count: &mut usize) {
        let mut value = *count as f64;
        self.number(name, &mut value);
        *count = value as usize;
    }

    pub fn flag(&mut self, name: &str, flag: &mut bool) {
        let mut value = f64::from(*flag);
        self.number(name, &mut value);
        *flag = value != 0.0;
    }

    /// A flag that is stored only where it is set.
    pub fn mark(&mut self, name: &str, is_set: &mut bool) {
        match &self.mode {
            Mode::Save(_) if *is_set => self.flag(name, is_set),
            Mode::Save(_) => {}
            Mode::Load(entries) => {
                *is_set = entries.contains_key(&format!("{}{name}", self.prefix))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn state_returns_exactly_and_a_misfit_is_named() {
        let (mut entries, mut values) = (Entries::new(), vec![0.1, f64::INFINITY, -0.0]);
        let mut sink = |name: &str, values: &[f64]| _ = entries.insert(name.into(), values.into());
        Archive::saving(&mut sink).within("outer", |archive| archive.fixed("inner", &mut values));

        let (mut archive, mut read) = (Archive::loading(&entries), vec![0.0; 3]);
        archive.fixed("outer.inner", &mut read);
        assert_eq!((archive.finish(), read), (Ok(()), values));

        let mut archive = Archive::loading(&entries);
        archive.fixed("outer.inner", &mut vec![0.0; 2]);
        assert_eq!(archive.finish(), Err("outer.inner".to_owned()));
    }
}
