//! The linear layer.

use std::sync::Arc;

use burn::module::Module;
use burn::tensor::{Device, Tensor};
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::fallback::reorder;
use super::matrix::check_size;
use super::options::{Init, Options, config, setters};
use super::product::{Direction, Product};
use crate::field::{Algebra, Real};
use crate::linalg::product;
use crate::sets::identity_shears;
use crate::shears::{Shears, Side, Term};
use crate::{Error, Factorizer, Order, Params, Random, Result, Set, half_size, packed};

/// Below this d, GEMM is too narrow for a count of multiplications to predict the time.
const LEAST_FORMED: usize = 16;

/// The weights of H = L(S6)·U(S5)·H′, for an H whose own upper-left block has no accurate factors.
///
/// S5 and S6 are random in balanced units. The block of H′ is then (I + S5·S6)·A − S5·C, which is
/// generic, and four shears hold H′.
fn six_shears(h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
    let (d, units, mut random) = (h.nrows() / 2, Real.units(h), Random::new(seed));
    let [fifth, sixth] = [-1, 1].map(|power| {
        let s = Real.symmetrize(random.gaussian(d, d).as_ref());
        Mat::from_fn(d, d, |i, j| {
            s[(i, j)] / (d as f64).sqrt() * (units.factor(i) * units.factor(j)).powi(power)
        })
    });
    let p = h.subrows(d, d) - product(sixth.as_ref(), h.subrows(0, d));
    let q = h.subrows(0, d) - product(fifth.as_ref(), p.as_ref());
    let four = Factorizer::new(Real).with_seed(seed).four(faer::concat![[q], [p]].as_ref())?;
    let mut values = Params::from_factors(&four)?.values()[d..].to_vec();
    values.extend(packed::pack(fifth.as_ref()).chain(packed::pack(sixth.as_ref())));
    Ok(values)
}

/// Configuration to create a [`SymplecticLinear`] layer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SymplecticLinearConfig {
    d: usize,
    #[serde(default)]
    shears: Option<usize>,
    #[serde(default)]
    bias: bool,
    #[serde(default)]
    order: Order,
    #[serde(default)]
    init: Init,
    #[serde(default)]
    options: Options,
}

config!(SymplecticLinearConfig);

impl SymplecticLinearConfig {
    /// For vectors of width 2d, in the paper's form with 2d² + 3d weights.
    pub fn new(d: usize) -> Self {
        let (order, init, options) = Default::default();
        Self { d, shears: None, bias: false, order, init, options }
    }

    /// Uses this many full shears, of d(d + 1)/2 weights each, in place of the paper's form.
    /// Five reach every matrix; six also train well where the paper's form stalls.
    #[must_use]
    pub fn with_shears(self, count: usize) -> Self {
        Self { shears: Some(count), ..self }
    }

    setters! {
        /// Whether to add a bias, which starts at zero. The default is not to.
        with_bias(bias: bool);
        /// Sets the order of the vectors, the matrix and the bias. The default is xxpp.
        with_order(order: Order);
        /// Sets how the matrix starts. The default is the identity.
        with_init(init: Init);
    }

    /// Creates the layer.
    ///
    /// # Panics
    /// d or the number of shears is 0.
    pub fn init(&self, device: &Device) -> SymplecticLinear {
        let mut random = Random::new(self.options.seed);
        let identity = match self.shears {
            None => Set::General.identity(self.d, &mut random),
            Some(count) => identity_shears(self.d, count, &mut random),
        };
        self.build(self.init.apply(identity, self.d, &mut random), None, self.options, device)
    }

    /// Creates the layer with the matrix h, given in the layer's order, through Algorithm 1. Six
    /// or more shears also take a matrix that five factors have no accurate form of.
    ///
    /// # Errors
    /// h has another size, is not symplectic or has no accurate factors, or the layer has too few
    /// shears for it.
    pub fn init_from(&self, h: MatRef<'_, f64>, device: &Device) -> Result<SymplecticLinear> {
        check_size(half_size(h)?, self.d)?;
        let (factorizer, h) =
            (Factorizer::new(Real).with_seed(self.options.seed), self.order.to_xxpp(h));
        let factors = match self.shears {
            Some(4) => factorizer.four(h.as_ref()),
            _ => factorizer.five(h.as_ref()),
        };
        if let (Err(Error::Inaccurate { .. }), Some(count @ 6..)) = (&factors, self.shears) {
            let mut values = six_shears(h.as_ref(), self.options.seed)?;
            values.resize(count * packed::len(self.d), 0.0);
            return Ok(self.build(values, None, self.options.keeping_digits(device)?, device));
        }
        self.init_from_params(&Params::from_factors(&factors?)?.with_order(self.order), device)
    }

    /// Creates the layer from the contents of a params.json.
    ///
    /// # Errors
    /// The parameters have another d or convention, a bias that the layer lacks, or more shears.
    pub fn init_from_params(&self, params: &Params, device: &Device) -> Result<SymplecticLinear> {
        check_size(params.d(), self.d)?;
        let refuse = |reason: String| Err(Error::Invalid(reason));
        if !params.convention().is_plain() {
            return refuse(format!(
                "the parameters are for the order {}, and a layer takes canonical real coordinates; \
                 to use those, load them `with_order`",
                params.convention()
            ));
        }
        if params.order() != self.order && self.d > 1 {
            let (found, own) = (params.order(), self.order);
            return refuse(format!(
                "the parameters are for the order {found}, but the layer has {own}"
            ));
        }
        if params.bias().is_some() && !self.bias {
            return refuse("the parameters have a bias; create the layer `with_bias(true)`".into());
        }
        let mut values = params.values().to_vec();
        if let Some(count) = self.shears {
            values.drain(..self.d);
            values.extend(packed::pack(Real.diagonal(params.v()).as_ref()));
            let len = count * packed::len(self.d);
            if values.iter().skip(len).any(|&value| value != 0.0) {
                return refuse(format!(
                    "{count} shears cannot hold these factors; five always can"
                ));
            }
            values.resize(len, 0.0);
        }
        Ok(self.build(values, params.bias(), self.options.keeping_digits(device)?, device))
    }

    fn build(
        &self,
        mut values: Vec<f64>,
        bias: Option<&[f64]>,
        options: Options,
        device: &Device,
    ) -> SymplecticLinear {
        let (mut kind, mut shears) = match self.shears {
            None => ("linear".to_owned(), Shears::five_factor(self.d)),
            Some(count) => {
                (format!("linear_{count}shears"), Shears::new(self.d).then_full(Side::Upper, count))
            }
        };
        if self.bias {
            kind += "_bias";
            shears = shears.then_bias();
            values.extend(bias.unwrap_or_default());
            values.resize(shears.len, 0.0);
        }
        SymplecticLinear {
            shears: Product::new(&kind, shears, self.order, values, options, device),
        }
    }
}

/// Applies a symplectic linear map to the input: `y = H·x + b` for each vector x.
///
/// Should be created with [`SymplecticLinearConfig`].
#[derive(Module, Debug)]
pub struct SymplecticLinear {
    shears: Product,
}

impl SymplecticLinear {
    /// y = H·x + b. It applies the shears one by one or forms H, whichever is cheaper.
    ///
    /// # Shapes
    /// - input and output: `[..., 2d]`
    ///
    /// # Panics
    /// The last axis is not 2d long.
    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        self.apply(Direction::Forward, input)
    }

    /// x = H⁻¹(y − b), which undoes [`Self::forward`]. Shapes and panics are the same.
    pub fn inverse<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        self.apply(Direction::Inverse, input)
    }

    /// Half the width of a vector.
    pub fn d(&self) -> usize {
        self.shears.d()
    }

    /// H, of shape `[2d, 2d]`, in the layer's order.
    pub fn matrix(&self) -> Tensor<2> {
        self.shears.matrix_of(&self.linear_part(Direction::Forward), self.shears.weights())
    }

    /// b, of shape `[2d]`, in the layer's order.
    pub fn bias(&self) -> Option<Tensor<1>> {
        self.bias_in(self.shears.weights())
    }

    /// The layer as the contents of a params.json. The paper's form and up to four shears are
    /// exported as they are, and more through Algorithm 1.
    ///
    /// # Errors
    /// A weight is not finite, or the matrix has no accurate factors.
    pub fn to_params(&self) -> Result<Params> {
        let (shears, mut values) = (self.linear_part(Direction::Forward), self.shears.values());
        let bias = self.bias_offset().map(|offset| values.split_off(offset));
        let d = self.d();
        let params = if shears.list.iter().any(|shear| shear.term == Term::Diagonal) {
            Params::new(d, values)?
        } else if shears.list.len() <= 4 {
            values.resize(4 * packed::len(d), 0.0);
            Params::new(d, [vec![0.0; d], values].concat())?
        } else {
            Params::from_matrix(Mat::as_ref(&shears.matrix(&values)))?
        };
        params.with_order(self.shears.order()).with_bias(bias)
    }

    fn linear_part(&self, direction: Direction) -> Arc<Shears> {
        self.shears.shears(direction).without_bias().into()
    }

    fn bias_offset(&self) -> Option<usize> {
        let list = &self.shears.shears(Direction::Forward).list;
        list.iter().find(|shear| shear.term == Term::Shift).map(|shear| shear.offset)
    }

    fn bias_in(&self, weights: Tensor<1>) -> Option<Tensor<1>> {
        Some(reorder(weights.narrow(0, self.bias_offset()?, 2 * self.d()), 0, self.shears.order()))
    }

    /// In units of d² multiplications, n shears on b vectors take n·b. Forming H takes
    /// (2n − 3)·d, and applying it 4·b. So H never pays for the paper's four full shears.
    fn forming_pays(&self, vectors: usize) -> bool {
        let (list, d) = (&self.shears.shears(Direction::Forward).list, self.d());
        let full = list.iter().filter(|shear| shear.term == Term::FULL).count();
        d >= LEAST_FORMED && full > 4 && (full - 4) * vectors > (2 * full - 3) * d
    }

    fn apply<const D: usize>(&self, direction: Direction, input: Tensor<D>) -> Tensor<D> {
        let (shape, n) = (input.shape(), 2 * self.d());
        let vectors = shape.num_elements() / n;
        if !self.forming_pays(vectors) {
            return self.shears.apply(direction, input);
        }
        self.shears.with_input(input, |weights, input| {
            let transposed =
                self.shears.matrix_of(&self.linear_part(direction), weights.clone()).transpose();
            let rows = input.reshape([vectors, n]);
            let output = match (self.bias_in(weights), direction) {
                (None, _) => rows.matmul(transposed),
                (Some(bias), Direction::Forward) => rows.matmul(transposed) + bias.unsqueeze(),
                (Some(bias), Direction::Inverse) => (rows - bias.unsqueeze()).matmul(transposed),
            };
            output.reshape(shape)
        })
    }
}
