//! The weights of a linear layer, which burn's module and PyTorch's parametrization share.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::field::{Algebra, Real};
use crate::linalg::product;
use crate::refactor::{scales, small_params};
use crate::sets::identity_shears;
use crate::shears::{Shears, Side};
use crate::{Error, Factorizer, Order, Params, Random, Result, Set, Units, half_size, packed};

/// The spread of [`Init::Random`] around the identity's parameters, times √d.
const RANDOM_SPREAD: f64 = 0.2;

/// Algorithm 1's factors are now and then large. f64 hides that, but weights may be rounded to f32 or f16.
/// So a layer makes up to this many attempts at weights that keep their matrix when rounded.
const ATTEMPTS: u64 = 6;

/// New weights whose sum of squares is this many times that of the old ones are of no use.
const LARGEST_GROWTH: f64 = 4.0;

/// How the weights of a matrix or a linear layer start.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Init {
    /// Exactly the identity, with weights drawn from the seed so that it is no saddle of the chart.
    #[default]
    Identity,
    /// A random matrix of moderate condition.
    Random,
}

impl Init {
    /// The starting weights, from those of the identity.
    #[doc(hidden)]
    pub fn apply(self, mut identity: Vec<f64>, d: usize, random: &mut Random) -> Vec<f64> {
        if self == Self::Random {
            let spread = RANDOM_SPREAD / (d as f64).sqrt();
            identity.iter_mut().for_each(|value| *value += spread * random.normal());
        }
        identity
    }
}

/// Checks that a matrix given for a module has the module's size.
pub fn check_size(found: usize, d: usize) -> Result<()> {
    if found == d {
        return Ok(());
    }
    Err(Error::Invalid(format!("the values are for d = {found}, but the module has d = {d}")))
}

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

/// The name under which the weights of a module of this kind are stored. It is part of the stored format.
pub fn stored_name(kind: &str, d: usize, order: Order) -> String {
    format!("{kind}_d{d}_{order}")
}

/// What the flat weights of a linear layer stand for. Any bias comes last, in xxpp order.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub d: usize,
    /// The number of full shears, or nothing for the paper's form.
    pub shears: Option<usize>,
    pub bias: bool,
    pub order: Order,
}

impl Layout {
    /// The parameters alone, as [`Params`] has them.
    pub fn five_factor(d: usize) -> Self {
        Self { d, shears: None, bias: false, order: Order::Xxpp }
    }

    /// For [`stored_name`].
    pub fn kind(self) -> String {
        let depth = self.shears.map(|count| format!("_{count}shears")).unwrap_or_default();
        format!("linear{depth}{}", if self.bias { "_bias" } else { "" })
    }

    /// The product without the bias.
    fn linear_part(self) -> Shears {
        match self.shears {
            None => Shears::five_factor(self.d),
            Some(count) => Shears::new(self.d).then_full(Side::Upper, count),
        }
    }

    pub fn product(self) -> Shears {
        if self.bias { self.linear_part().then_bias() } else { self.linear_part() }
    }

    /// The weights, with zeros for all that come after these.
    fn filled(self, mut weights: Vec<f64>) -> Vec<f64> {
        weights.resize(self.product().len, 0.0);
        weights
    }

    pub fn initial(self, init: Init, seed: u64) -> Vec<f64> {
        let mut random = Random::new(seed);
        let identity = match self.shears {
            None => Set::General.identity(self.d, &mut random),
            Some(count) => identity_shears(self.d, count, &mut random),
        };
        self.filled(init.apply(identity, self.d, &mut random))
    }

    /// The weights of h, which is in the layer's order.
    pub fn of_matrix(self, h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
        check_size(half_size(h)?, self.d)?;
        let h = self.order.to_xxpp(h);
        let is_deep = matches!(self.shears, Some(6..));
        let mut best = match self.of_factors(h.as_ref(), seed) {
            Err(Error::Inaccurate { .. }) if is_deep => self.filled(six_shears(h.as_ref(), seed)?),
            found => found?,
        };
        let mut least = self.roundings_lost(&best, &h);
        for seed in (1..ATTEMPTS).map(|attempt| seed.wrapping_add(attempt << 32)) {
            if least <= (self.d as f64).sqrt().max(2.0) {
                break;
            }
            let found = match is_deep {
                true => six_shears(h.as_ref(), seed).map(|weights| self.filled(weights)),
                false => self.of_factors(h.as_ref(), seed),
            };
            let Ok(weights) = found else { continue };
            let lost = self.roundings_lost(&weights, &h);
            if lost < least {
                (best, least) = (weights, lost);
            }
        }
        Ok(best)
    }

    /// The weights that Algorithm 1 gives for h, in xxpp order.
    fn of_factors(self, h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
        let factorizer = Factorizer::new(Real).with_seed(seed);
        let factors = match self.shears {
            Some(4) => factorizer.four(h)?,
            _ => factorizer.five(h)?,
        };
        self.of_params(&Params::from_factors(&factors)?.with_order(self.order))
    }

    /// The relative error that weights in f32 leave in h, as a multiple of f32's own.
    fn roundings_lost(self, weights: &[f64], h: &Mat<f64>) -> f64 {
        let rounded: Vec<f64> = weights.iter().map(|&weight| f64::from(weight as f32)).collect();
        let error = self.linear_part().matrix(&rounded) - h;
        error.norm_l2() / (h.norm_l2() * f64::from(f32::EPSILON))
    }

    /// New, small weights for the same map, or else the same ones. They are drawn from a seed that the
    /// old ones give, so that each call of a training loop has its own.
    pub fn refactored(self, weights: Vec<f64>) -> Result<Vec<f64>> {
        let h = self.linear_part().matrix(&weights);
        Real.validate(h.as_ref())
            .map_err(|_| Error::Invalid("the weights give no finite matrix".into()))?;
        let seed = weights
            .iter()
            .fold(0, |seed: u64, weight| seed.rotate_left(5).wrapping_add(weight.to_bits()));
        let units = Units::shrinking(h.as_ref());
        let found = self.refactored_in(&units, &weights, &mut Random::new(seed)).or_else(|| {
            self.in_place_of(&weights, self.of_factors(h.as_ref(), seed).ok()?, &units)
        });
        Ok(found.unwrap_or(weights))
    }

    /// New weights for the same map that are small in these units, if Algorithm 1 finds any at once.
    /// Those of fewer than four shears leave no choice.
    pub fn refactored_in(
        self,
        units: &Units,
        weights: &[f64],
        random: &mut Random,
    ) -> Option<Vec<f64>> {
        let has_diagonal = match self.shears {
            Some(..4) => return None,
            count => count != Some(4),
        };
        let h = self.linear_part().matrix(weights);
        let params = small_params(h.as_ref(), units, has_diagonal, random)?;
        self.in_place_of(weights, self.of_params(&params.with_order(self.order)).ok()?, units)
    }

    /// The new weights with the bias of the old ones, unless they are far larger.
    fn in_place_of(self, old: &[f64], mut new: Vec<f64>, units: &Units) -> Option<Vec<f64>> {
        let scales = scales(&self.linear_part(), units);
        let size = |weights: &[f64]| -> f64 {
            weights.iter().zip(&scales).map(|(weight, scale)| (weight / scale).powi(2)).sum()
        };
        new[scales.len()..].copy_from_slice(&old[scales.len()..]);
        (size(&new) <= LARGEST_GROWTH * size(old).max(self.d as f64)).then_some(new)
    }

    pub fn of_params(self, params: &Params) -> Result<Vec<f64>> {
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
        values.extend(params.bias().unwrap_or_default());
        Ok(self.filled(values))
    }

    /// The paper's form and up to four shears give their own numbers, and more go through Algorithm 1.
    pub fn to_params(self, mut weights: Vec<f64>) -> Result<Params> {
        let (d, shears) = (self.d, self.linear_part());
        let bias = self.bias.then(|| weights.split_off(shears.len));
        let params = match self.shears {
            None => Params::new(d, weights)?,
            Some(..=4) => {
                weights.resize(4 * packed::len(d), 0.0);
                Params::new(d, [vec![0.0; d], weights].concat())?
            }
            Some(_) => Params::from_matrix(shears.matrix(&weights).as_ref())?,
        };
        params.with_order(self.order).with_bias(bias)
    }
}
