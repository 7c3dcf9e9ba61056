//! The kernel's scalars, with functions that vectorize as libm's do not.

use faer::traits::RealField;

/// The scalars that the kernel computes in.
pub trait Float: RealField + Copy + Send + Sync + 'static {
    /// e to this power, which is limited so that the result is a normal number.
    fn exponential(self) -> Self;
    /// The hyperbolic tangent.
    fn hyperbolic_tangent(self) -> Self;
    /// The transpose of a tile. The compiler would move its entries one by one.
    fn transposed(tile: [[Self; 4]; 4]) -> [[Self; 4]; 4];
}

/// `terms` of Taylor's series reach rounding for |r| ≤ ln 2 / 2.
macro_rules! float {
    ($type:ident, $split:ident, $transposed:ident, terms: $terms:literal, limit: $limit:literal) => {
        /// A power of two s and a small t with eˣ = s·(1 + t).
        #[inline(always)]
        fn $split(x: $type) -> ($type, $type) {
            const FRACTION: u32 = $type::MANTISSA_DIGITS - 1;
            /// Adding this rounds to an integer, which then stands in the low bits.
            const ROUND: $type = (3u64 << (FRACTION - 1)) as $type;
            /// ln 2 in two parts, the first so short that its multiples are exact.
            const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
            /// 1/(k + 2)!.
            const TAYLOR: [$type; $terms] = {
                let (mut terms, mut k) = ([0.5; $terms], 1);
                while k < terms.len() {
                    terms[k] = terms[k - 1] / (k + 2) as $type;
                    k += 1;
                }
                terms
            };
            let x = x.clamp(-$limit, $limit);
            let shifted = x * std::$type::consts::LOG2_E + ROUND;
            let r =
                (x - (shifted - ROUND) * LN_2[0] as $type) - (shifted - ROUND) * LN_2[1] as $type;
            let mut series = 0.0;
            for [even, odd] in TAYLOR.as_chunks::<2>().0.iter().rev() {
                series = series * (r * r) + (even + odd * r);
            }
            let one: $type = 1.0;
            (
                $type::from_bits((shifted.to_bits() << FRACTION).wrapping_add(one.to_bits())),
                r + r * r * series,
            )
        }

        impl Float for $type {
            #[inline(always)]
            fn exponential(self) -> Self {
                let (power, rest) = $split(self);
                power * (1.0 + rest)
            }

            #[inline(always)]
            fn transposed(tile: [[Self; 4]; 4]) -> [[Self; 4]; 4] {
                #[cfg(target_arch = "x86_64")]
                if let Some(found) = super::shuffle::$transposed(tile) {
                    return found;
                }
                std::array::from_fn(|j| tile.map(|row| row[j]))
            }

            /// Through e²ˣ − 1, so that a small x keeps its digits.
            #[inline(always)]
            fn hyperbolic_tangent(self) -> Self {
                let (power, rest) = $split(2.0 * self.abs());
                let grown = power * rest + (power - 1.0);
                (grown / (grown + 2.0)).copysign(self)
            }
        }
    };
}

float!(f64, split_double, transposed_double, terms: 12, limit: 708.0);
float!(f32, split_single, transposed_single, terms: 6, limit: 87.0);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_functions_agree_with_libm() {
        let near = |found: f64, wanted: f64, epsilon: f64| {
            (found - wanted).abs() <= epsilon * wanted.abs()
        };
        for x in (-70_000..=70_000).map(|step| f64::from(step) * 0.010_101) {
            assert!(near(x.exponential(), x.exp(), 2.0 * f64::EPSILON), "{x}");
            let (single, epsilon) = (x as f32 / 9.0, f64::from(f32::EPSILON));
            assert!(
                near(single.exponential().into(), f64::from(single).exp(), 2.0 * epsilon),
                "{x}"
            );
            for x in [x, x / 300.0, x * 1e-15] {
                assert!(near(x.hyperbolic_tangent(), x.tanh(), 4.0 * f64::EPSILON), "{x}");
                let single = x as f32;
                assert!(
                    near(
                        single.hyperbolic_tangent().into(),
                        f64::from(single).tanh(),
                        4.0 * epsilon
                    ),
                    "{x}"
                );
            }
        }
        assert!(f64::NAN.exponential().is_nan() && f32::NAN.hyperbolic_tangent().is_nan());
        assert!(
            f64::INFINITY.exponential() > 1e300 && f32::NEG_INFINITY.hyperbolic_tangent() == -1.0
        );
        assert!((0.0..1e-300).contains(&f64::NEG_INFINITY.exponential()));
    }
}
