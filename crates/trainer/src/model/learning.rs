//! From pairs to a model: the held-out share, the units, the linear start, and the errors.

use burn::module::Module;
use burn::tensor::{DType, Device, Tensor, TensorData};
use faer::{Mat, MatRef};
use symparam::{Convention, Random, Role};
use symparam_objectives::Regression;
use symparam_solver::archive::Archive;
use symparam_solver::driver::Driver;

use super::{Description, Hardware, Model};
use crate::config::ModelConfig;
use crate::module::{Hints, Training};
use crate::{Error, Observer, Progress, Report, Result, Settings, Solver, Start};

/// The random stream that picks the held-out pairs.
const STREAM: u64 = 6 << 32;
/// With its gradients and moments, a model of more weights would take gigabytes.
const MOST_WEIGHTS: f64 = 1e8;

const HINTS: Hints = Hints {
    stalled: "the loss no longer falls; where it is above the data's noise, try a larger model or \
              another learning rate",
    out_of_steps: "the loss was still falling; more steps may lower the held-out error too",
};

type Loss = Box<dyn FnMut(&Model, &[usize]) -> Tensor<1>>;

/// A trained model with its errors. Each is a mean square over all coordinates, in the data's own units.
#[derive(Debug, Clone)]
pub struct Learned {
    model: Model,
    training_error: f64,
    held_out_error: Option<f64>,
    linear_error: f64,
    /// The loss on the held-out pairs, for each row of the history.
    pub(crate) held_out: Vec<Progress>,
}

impl Learned {
    /// The model of the best epoch.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Its error on the pairs that it was trained on.
    pub fn training_error(&self) -> f64 {
        self.training_error
    }

    /// Its error on the others, if some were held out.
    pub fn held_out_error(&self) -> Option<f64> {
        self.held_out_error
    }

    /// That of the linear fit which it started from: on the held-out pairs, or else on all.
    pub fn linear_error(&self) -> f64 {
        self.linear_error
    }
}

/// A model's run.
pub(crate) struct Learning {
    pub driver: Driver,
    training: Training<Model, Loss>,
    /// Inputs and outputs as the user has them, by rows. The first `kept` are trained on.
    pairs: [Mat<f64>; 2],
    kept: usize,
    linear_error: f64,
}

/// Factors for the rows of centred canonical data. They make each plane's position as large as its
/// momentum, and all about 1. Every plane's two have the same product, so they keep a map symplectic.
fn balance(centred: &[Mat<f64>; 2]) -> Vec<f64> {
    let (n, count) = centred[0].shape();
    let size = |i: usize| {
        centred[0].row(i).norm_l2().hypot(centred[1].row(i).norm_l2()) / (2.0 * count as f64).sqrt()
    };
    let own: Vec<f64> = (0..n)
        .map(|i| {
            Some(size((i + n / 2) % n).sqrt() / size(i).sqrt())
                .filter(|unit| unit.is_normal())
                .unwrap_or(1.0)
        })
        .collect();
    let largest = Some((0..n).map(|i| own[i] * size(i)).fold(0.0, f64::max))
        .filter(|size| size.is_normal())
        .unwrap_or(1.0);
    own.iter().map(|unit| unit / largest).collect()
}

fn mean_square(error: Mat<f64>) -> f64 {
    error.squared_norm_l2() / (error.nrows() * error.ncols()) as f64
}

impl Learning {
    /// For canonical pairs in the columns of `data`. `rows` says how their files had them.
    pub fn new(
        table: &ModelConfig,
        hardware: Hardware,
        data: &[Mat<f64>],
        convention: &Convention,
        rows: bool,
        settings: &Settings,
    ) -> Result<Self> {
        let (plan, (n, count), order) = (settings.plan()?, data[0].shape(), convention.order());
        let description = Description { d: n / 2, order, rows, architecture: table.architecture() };
        if convention.is_ladder() {
            return Err(Error::setting(
                "order",
                "is aadag; a model takes real coordinates, in the order xxpp or xpxp",
            ));
        }
        if description.size() > MOST_WEIGHTS {
            return Err(Error::setting(
                "model",
                format!(
                    "would have {:.1e} weights; the limit is {MOST_WEIGHTS:e}",
                    description.size()
                ),
            ));
        }
        let kept = count - ((table.held_out() * count as f64).round() as usize).min(count - 1);
        let mut shuffled: Vec<usize> = (0..count).collect();
        Random::stream(plan.seed, STREAM).shuffle(&mut shuffled);
        let data = [0, 1].map(|side| Mat::from_fn(n, count, |i, j| data[side][(i, shuffled[j])]));
        let centres = data
            .each_ref()
            .map(|a| Mat::from_fn(n, 1, |i, _| a.row(i).subcols(0, kept).sum() / kept as f64));
        let centred = [0, 1]
            .map(|side| Mat::from_fn(n, count, |i, j| data[side][(i, j)] - centres[side][(i, 0)]));
        let factors = balance(&centred);
        let [x, y] = centred.map(|a| Mat::from_fn(n, count, |i, j| a[(i, j)] * factors[i]));

        let pairs = Regression::new(x.subcols(0, kept), y.subcols(0, kept))
            .map_err(|error| Error::setting("inputs", format!("cannot be used: {error}")))?;
        let h = Solver::new(&pairs, &Settings::default().with_seed(plan.seed), Start::Auto)?
            .run(&mut ())
            .matrix()
            .to_owned();

        let export = |convention: &Convention, a: MatRef<'_, f64>| {
            Ok::<_, Error>(
                convention.export(Role::Vectors, a).map_err(Error::Start)?.transpose().to_owned(),
            )
        };
        let units = export(convention, Mat::from_fn(n, 1, |i, _| factors[i].recip()).as_ref())?;
        let frame = faer::concat![
            [export(convention, centres[0].as_ref())?],
            [export(convention, centres[1].as_ref())?],
            [Mat::from_fn(1, n, |_, j| units[(0, j)].recip())]
        ];
        let (plain, judged) =
            (Convention::default().with_order(order), if kept < count { kept } else { 0 });
        let missed = export(&plain, (&h * &x - &y).subcols(judged, count - judged))?;
        let linear_error =
            mean_square(symparam::linalg::scale_columns(missed.as_ref(), |j| units[(0, j)]));

        let (device, dtype) = hardware.open()?;
        let model = Model::new(
            description,
            frame.as_ref(),
            Some(order.from_xxpp(h.as_ref()).as_ref()),
            plan.seed,
            &Device::flex().autodiff(),
        )?
        .placed(&device, dtype);
        let balanced = [export(&plain, x.as_ref())?, export(&plain, y.as_ref())?];
        let loss: Loss = Box::new(move |model, batch| {
            let device = &model.linear.devices()[0];
            let [x, y] = balanced.each_ref().map(|a| {
                let rows = batch.iter().flat_map(|&sample| a.row(sample).iter().copied());
                Tensor::<2>::from_data(
                    TensorData::new(rows.collect(), [batch.len(), n]),
                    (device, dtype),
                )
            });
            (model.balanced(x) - y).square().mean()
        });
        let training = Training::new(&model, kept, table.batch_size(), loss, plan)?
            .with_held_out(count - kept)
            .with_hints(HINTS);
        let pairs = [export(convention, data[0].as_ref())?, export(convention, data[1].as_ref())?];
        Ok(Self { driver: Driver::new(plan), training, pairs, kept, linear_error })
    }

    pub fn advance(&mut self, observer: &mut dyn Observer) {
        self.driver.advance(&mut self.training, observer);
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.driver.exchange(archive);
        self.training.exchange(archive);
    }

    /// The best model so far, and its Jacobian at the centre of the inputs, in the user's coordinates.
    pub fn result(&self) -> (Report, Learned, Mat<f64>) {
        let (model, [x, y]) =
            (self.training.best().clone().placed(&Device::flex(), DType::F64), &self.pairs);
        let missed = model.predict(x.as_ref(), 1).expect("it was made for these vectors") - y;
        let (kept, held_out) = missed.split_at_row(self.kept);
        let jacobian = model.jacobian();
        let learned = Learned {
            model,
            training_error: mean_square(kept.to_owned()),
            held_out_error: (held_out.nrows() > 0).then(|| mean_square(held_out.to_owned())),
            linear_error: self.linear_error,
            held_out: self.training.held_out().to_vec(),
        };
        (self.driver.report(&self.training), learned, jacobian)
    }
}
