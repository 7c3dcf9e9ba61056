//! The matrices of a problem, as the user has them.

use std::path::PathBuf;

use faer::{Mat, MatRef, c64};
use symparam_core::{Convention, Order, Role, columns, memory};
use symparam_matrix_io::MatrixFile;
use symparam_solver::{Observer, Start};

use super::{Error, Kind, Request, Result, Samples};
use crate::OrderChoice;

/// Up to this share, an imaginary part is taken for the noise of a measurement in the basis a, a†.
const NOISY_SHARE: f64 = 0.1;
/// A regression holds at least so many matrices of its map's size.
const MAPS: usize = 12;
/// A sparse matrix with up to this many rows costs nothing as a dense one, whose order can be told.
const SMALL: usize = 256;

/// A matrix in the user's convention.
pub enum Numbers {
    Real(Mat<f64>),
    Complex(Mat<c64>),
    /// Its rows, and its entries (row, column, value).
    Sparse(usize, Vec<(usize, usize, f64)>),
}

impl Numbers {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Real(a) => a.shape(),
            Self::Complex(a) => a.shape(),
            Self::Sparse(n, _) => (*n, *n),
        }
    }
}

pub fn dense(n: usize, entries: &[(usize, usize, f64)]) -> Mat<f64> {
    let mut sums = Mat::zeros(n, n);
    entries.iter().for_each(|&(i, j, value)| sums[(i, j)] += value);
    sums
}

/// One matrix of an array; vectors stand in its columns.
pub struct Item {
    pub name: PathBuf,
    pub numbers: Numbers,
    /// The share by which its source has rounded the entries, or 0.
    pub rounding: f64,
}

impl Item {
    fn of(array: &MatrixFile, numbers: Numbers) -> Self {
        Self { name: array.path().to_owned(), numbers, rounding: array.rounding() }
    }

    /// It in canonical coordinates and xxpp order.
    pub fn import(
        &self,
        convention: &Convention,
        role: Role,
        observer: &mut dyn Observer,
    ) -> Result<Mat<f64>> {
        let found = match &self.numbers {
            Numbers::Real(a) => convention.import(role, a.as_ref()),
            Numbers::Sparse(n, entries) => convention.import(role, dense(*n, entries).as_ref()),
            Numbers::Complex(a) => convention.import(role, a.as_ref()).or_else(|error| {
                let (real, share) = convention.project(role, a.as_ref())?;
                (share <= NOISY_SHARE && convention.is_ladder()).then_some(()).ok_or(error)?;
                let name = self.name.display();
                observer.warn(&format!(
                    "{name}: a share of {share:.1e} is imaginary in q and p, and was left out"
                ));
                Ok(real)
            }),
        };
        found.map_err(|error| Error::input(&self.name, error))
    }
}

/// Where the solver is to start.
pub enum StartInput {
    /// It is in no user's convention. One that came from an array or from parameters has a name.
    Known(Start, Option<PathBuf>),
    Matrix(Item),
}

/// All the arrays of a problem.
pub struct Data {
    /// The matrices of the objective, in the order of its formula. Error bars come last.
    pub items: Vec<Item>,
    pub start: StartInput,
    /// Whether the format of an array implies the order xpxp.
    pub is_interleaved: bool,
}

impl Default for Data {
    fn default() -> Self {
        let start = StartInput::Known(Start::Auto, None);
        Self { items: Vec::new(), start, is_interleaved: false }
    }
}

impl Data {
    /// Adds the matrices of the objective's next array.
    pub fn push(
        &mut self,
        request: &Request,
        array: &MatrixFile,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        self.is_interleaved |= array.is_interleaved();
        self.items.extend(match request.kind {
            Kind::Mean => request.stack(array)?,
            Kind::Trace | Kind::Brockett => request.covariance(array)?,
            Kind::Psd | Kind::Regression => vec![request.vectors(array, observer)?],
            Kind::Nearest => request.items(array, Role::Map)?,
        });
        Ok(())
    }
}

impl Request {
    /// A start that is a matrix in the objective's convention.
    pub fn start(&self, array: &MatrixFile) -> Result<Item> {
        Ok(self.items(array, Role::Map)?.swap_remove(0))
    }

    /// Whether complex entries are in the basis a, a†, by the user's word or by their pattern.
    fn takes_complex(&self, array: &MatrixFile, role: Role) -> bool {
        let fits = |a: MatRef<'_, c64>| Convention::ladder().import(role, a).is_ok();
        match self.order {
            OrderChoice::Aadag => true,
            OrderChoice::Auto => {
                fits(array.complex().as_ref()) || fits(array.complex().transpose())
            }
            _ => false,
        }
    }

    fn items(&self, array: &MatrixFile, role: Role) -> Result<Vec<Item>> {
        let numbers: Vec<Numbers> = if array.is_complex() && self.takes_complex(array, role) {
            array.complex_stack().into_iter().map(Numbers::Complex).collect()
        } else {
            array.stack()?.into_iter().map(Numbers::Real).collect()
        };
        let rounding = array.rounding();
        let item = |numbers| Item { name: array.path().to_owned(), numbers, rounding };
        Ok(numbers.into_iter().map(item).collect())
    }

    /// Square matrices one below the other may as well be one of 2d×2k. They are where `k` says so,
    /// or where they are nearly symplectic that way alone.
    fn stack(&self, array: &MatrixFile) -> Result<Vec<Item>> {
        let items = self.items(array, Role::Map)?;
        let (true, Ok(blocks)) = (array.is_folded(), array.stack()) else { return Ok(items) };
        let m = blocks[0].ncols();
        let tall = Mat::from_fn(m * blocks.len(), m, |i, j| blocks[i / m][(i % m, j)]);
        let defect = |a: &Mat<f64>| {
            [Order::Xxpp, Order::Xpxp]
                .map(|order| columns::defect(order.to_xxpp(a.as_ref()).as_ref()))
                .into_iter()
                .fold(f64::INFINITY, f64::min)
        };
        let is_tall = self.k.is_some() || 2.0 * defect(&tall) < defect(&blocks[0]).min(1.0);
        Ok(if is_tall { vec![Item::of(array, Numbers::Real(tall))] } else { items })
    }

    fn covariance(&self, array: &MatrixFile) -> Result<Vec<Item>> {
        let n = array.shape().0;
        match array.sparse_entries().filter(|_| n > SMALL) {
            Some(entries) => Ok(vec![Item::of(array, Numbers::Sparse(n, entries.to_vec()))]),
            None => self.items(array, Role::Map),
        }
    }

    fn vectors(&self, array: &MatrixFile, observer: &mut dyn Observer) -> Result<Item> {
        let (path, mut item) = (array.path(), self.items(array, Role::Vectors)?.swap_remove(0));
        let samples = self.samples;
        if samples == Some(Samples::Rows) {
            item.numbers = match item.numbers {
                Numbers::Real(a) => Numbers::Real(a.transpose().to_owned()),
                Numbers::Complex(a) => Numbers::Complex(a.transpose().to_owned()),
                sparse => sparse,
            };
        }
        let (rows, columns) = item.numbers.shape();
        if self.kind == Kind::Regression
            && !memory::has_room(rows.saturating_mul(rows).saturating_mul(MAPS))
        {
            let hint = if samples.is_none() {
                "; if each row is a sample, set samples = \"rows\""
            } else {
                ""
            };
            let problem =
                format!("the map of {columns} samples of length {rows} {}{hint}", memory::SHORTAGE);
            return Err(Error::input(path, problem));
        }
        if samples.is_none() && rows > columns {
            observer.warn(&format!(
                "{}: read as {columns} samples of length {rows}; if each row is a sample, set samples = \"rows\"",
                path.display()
            ));
        }
        if rows % 2 == 1 {
            let problem = format!(
                "the samples have length {rows}; expected an even number of rows, 2d, and a column for each sample, or samples = \"rows\""
            );
            return Err(Error::input(path, problem));
        }
        Ok(item)
    }
}
