//! The 2d² + 3d numbers of H(v, S1..S4), and params.json.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::convention::LADDER;
use crate::field::Real;
use crate::layer::Layout;
use crate::shears::Shears;
use crate::{
    Convention, Error, FactorKind, Factorization, Factorizer, Order, Result, Role, packed,
};

/// The version of params.json for a convention that is only an order.
const PLAIN_FORMAT: u64 = 1;
/// The version that adds `planes` and the order aadag, which a reader of the first would pass over.
const FORMAT: u64 = 2;

/// The parameters of H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1).
///
/// They always describe the canonical xxpp matrix. [`Self::convention`] only records how the matrix
/// came, and should go back out.
#[derive(Debug, Clone, PartialEq)]
pub struct Params {
    d: usize,
    convention: Convention,
    values: Vec<f64>,
    bias: Option<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u64,
    d: usize,
    order: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    planes: Option<Vec<f64>>,
    v: Vec<f64>,
    s1: Vec<f64>,
    s2: Vec<f64>,
    s3: Vec<f64>,
    s4: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bias: Option<Vec<f64>>,
}

fn check(name: &str, values: &[f64], expected: u128, d: usize) -> Result<()> {
    let len = values.len();
    if len as u128 != expected {
        return Err(Error::Invalid(format!("{name} has {len} numbers; d = {d} needs {expected}")));
    }
    match values.iter().position(|value| !value.is_finite()) {
        Some(at) => Err(Error::Invalid(format!("number {} of {name} is not finite", at + 1))),
        None => Ok(()),
    }
}

impl Params {
    /// From v, Pa(S1), Pa(S2), Pa(S3), Pa(S4) in a row, with Pa(S) = (s11, s21, s22, s31, ...).
    ///
    /// # Errors
    /// d is 0, or there are not 2d² + 3d finite values.
    pub fn new(d: usize, values: Vec<f64>) -> Result<Self> {
        if d == 0 {
            return Err(Error::Invalid("d is 0; expected at least 1".into()));
        }
        let expected = (d as u128).saturating_mul(2 * d as u128 + 3);
        check("the parameter vector", &values, expected, d)?;
        Ok(Self { d, convention: Convention::default(), values, bias: None })
    }

    /// The parameters of a symplectic matrix in xxpp order, by Algorithm 1.
    ///
    /// # Errors
    /// Those of [`Factorizer::five`].
    pub fn from_matrix(h: MatRef<'_, f64>) -> Result<Self> {
        Self::from_factors(&Factorizer::new(Real).five(h)?)
    }

    /// The parameters of a result of [`Factorizer::five`] or [`Factorizer::four`].
    ///
    /// # Errors
    /// The factorization has another form.
    pub fn from_factors(factorization: &Factorization<f64>) -> Result<Self> {
        use FactorKind::{Lower, Upper};
        let factors = factorization.factors();
        let kinds: Vec<FactorKind> = factors.iter().map(|factor| factor.kind()).collect();
        let first = factors[0].block();
        let mut values: Vec<f64> = match kinds[..] {
            [Upper, Lower, Upper, Lower, Upper] => {
                first.diagonal().column_vector().iter().copied().collect()
            }
            [Lower, Upper, Lower, Upper] => vec![0.0; first.nrows()],
            _ => return Err(Error::Invalid("only four or five shears make parameters".into())),
        };
        values.extend(factors.iter().rev().take(4).flat_map(|factor| packed::pack(factor.block())));
        Self::new(first.nrows(), values)
    }

    /// New, small parameters for the same matrix, with the same convention and bias.
    ///
    /// Each set of parameters is ill-conditioned in other directions, so an optimizer that has slowed
    /// down gains again from a new one. The old values seed the choice. They stay where Algorithm 1 finds
    /// no accurate ones, or only far larger ones.
    ///
    /// # Errors
    /// The matrix overflows.
    pub fn refactored(&self) -> Result<Self> {
        let values = Layout::five_factor(self.d).refactored(self.values.clone())?;
        Ok(Self { values, ..self.clone() })
    }

    /// Records the order in which the matrix should go back out.
    #[must_use]
    pub fn with_order(self, order: Order) -> Self {
        Self { convention: order.into(), ..self }
    }

    /// Records the convention in which the matrix should go back out.
    ///
    /// # Errors
    /// Its weights are for another number of planes.
    pub fn with_convention(self, convention: Convention) -> Result<Self> {
        convention.check_shape(Role::Map, (2 * self.d, 2 * self.d))?;
        Ok(Self { convention, ..self })
    }

    pub(crate) fn with_bias(self, bias: Option<Vec<f64>>) -> Result<Self> {
        if let Some(bias) = &bias {
            check("bias", bias, 2 * self.d as u128, self.d)?;
        }
        Ok(Self { bias, ..self })
    }

    /// Half the size of H.
    pub fn d(&self) -> usize {
        self.d
    }

    /// The order in which the matrix should go back out.
    pub fn order(&self) -> Order {
        self.convention.order()
    }

    /// The convention in which the matrix should go back out.
    pub fn convention(&self) -> &Convention {
        &self.convention
    }

    /// All 2d² + 3d numbers, as [`Self::new`] takes them.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The bias of the layer that these parameters came from, in xxpp order.
    pub fn bias(&self) -> Option<&[f64]> {
        self.bias.as_deref()
    }

    /// The diagonal of the leftmost shear.
    pub fn v(&self) -> &[f64] {
        &self.values[..self.d]
    }

    /// The symmetric blocks S1, S2, S3, S4.
    pub fn blocks(&self) -> [Mat<f64>; 4] {
        self.packed_blocks().map(|block| packed::to_matrix(block, self.d))
    }

    fn packed_blocks(&self) -> [&[f64]; 4] {
        let len = packed::len(self.d);
        std::array::from_fn(|k| &self.values[self.d + k * len..][..len])
    }

    /// H, in xxpp order.
    pub fn matrix(&self) -> Mat<f64> {
        Shears::five_factor(self.d).matrix(&self.values)
    }

    /// The text of params.json, which [`Self::from_json`] reads back exactly.
    pub fn to_json(&self) -> String {
        let [s1, s2, s3, s4] = self.packed_blocks().map(<[f64]>::to_vec);
        let (d, v, bias) = (self.d, self.v().to_vec(), self.bias.clone());
        let (order, plain) = (self.convention.name(), self.convention.is_plain());
        let format = if plain { PLAIN_FORMAT } else { FORMAT };
        let planes = (!plain).then(|| match self.convention.planes() {
            [] => vec![1.0; d],
            planes => planes.to_vec(),
        });
        let stored = Stored { format, d, order, planes, v, s1, s2, s3, s4, bias };
        serde_json::to_string(&stored).expect("numbers and names are valid JSON") + "\n"
    }

    /// Reads the text of params.json.
    ///
    /// # Errors
    /// The text is not such a file, is of a later format, or has a block of the wrong length.
    pub fn from_json(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let text = text.trim_start_matches('\u{feff}');
        let invalid = |error| Error::Invalid(format!("not a params.json: {error}"));
        let Version { format } = serde_json::from_str(text).map_err(invalid)?;
        if !(PLAIN_FORMAT..=FORMAT).contains(&format) {
            return Err(Error::Invalid(format!(
                "the file has format {format}, and this version of symparam reads formats up to {FORMAT}"
            )));
        }
        let Stored { d, order, planes, v, s1, s2, s3, s4, bias, .. } =
            serde_json::from_str(text).map_err(invalid)?;
        if format == FORMAT && planes.is_none() {
            return Err(Error::Invalid(format!("the file has format {format}, but no `planes`")));
        }
        let convention =
            if order == LADDER { Convention::ladder() } else { order.parse::<Order>()?.into() };
        let convention = convention.with_planes(&planes.unwrap_or_default())?;
        check("v", &v, d as u128, d)?;
        for (name, block) in [("s1", &s1), ("s2", &s2), ("s3", &s3), ("s4", &s4)] {
            check(name, block, packed::len(d) as u128, d)?;
        }
        Self::new(d, [v, s1, s2, s3, s4].concat())?.with_convention(convention)?.with_bias(bias)
    }
}
