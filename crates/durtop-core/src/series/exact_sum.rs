//! A sum of floats that is never rounded until it is read, so that no order of adding can change it.

use num_bigint::{BigInt, Sign};

/// Every float is a whole multiple of two to this power.
const LEAST_EXPONENT: i32 = -1_074;
/// No sum of up to 2^64 floats reaches two to this power.
const MOST_EXPONENT: i32 = 1_088;
const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// The bits of the narrow part that are used, which leaves room to add another such number.
const NARROW_BITS: u32 = 125;

/// Measurements are mostly of like size, and then 128 bits hold their sum. Only what does not fit goes
/// into a big integer.
#[derive(Clone, Debug, Default)]
pub struct ExactSum {
    /// In units of two to the power `exponent`.
    narrow: i128,
    exponent: i32,
    /// In units of two to the power [`LEAST_EXPONENT`].
    wide: Option<Box<BigInt>>,
}

fn bits_of(number: i128) -> u32 {
    u128::BITS - number.unsigned_abs().leading_zeros()
}

impl ExactSum {
    /// The value is finite.
    #[inline]
    pub fn add(&mut self, value: f64) {
        if value == 0.0 {
            return;
        }
        let biased = (value.abs().to_bits() >> MANTISSA_BITS) as i32;
        let fraction = value.to_bits() & ((1 << MANTISSA_BITS) - 1);
        let magnitude = i128::from(fraction | u64::from(biased > 0) << MANTISSA_BITS);
        let mantissa = if value < 0.0 { -magnitude } else { magnitude };
        let exponent = LEAST_EXPONENT + biased.max(1) - 1;

        let shift = exponent.wrapping_sub(self.exponent) as u32;
        if shift <= NARROW_BITS - f64::MANTISSA_DIGITS
            && let Some(sum) = self.narrow.checked_add(mantissa << shift)
        {
            self.narrow = sum;
        } else {
            self.add_in_other_units(mantissa, exponent);
        }
    }

    fn add_in_other_units(&mut self, mantissa: i128, exponent: i32) {
        let finer = self.exponent - exponent;
        if finer > 0 && bits_of(self.narrow) + finer as u32 <= NARROW_BITS {
            self.narrow = (self.narrow << finer) + mantissa;
        } else {
            if self.narrow != 0 {
                self.wide = Some(self.total().into());
            }
            self.narrow = mantissa;
        }
        self.exponent = exponent;
    }

    fn total(&self) -> BigInt {
        let narrow = BigInt::from(self.narrow) << (self.exponent - LEAST_EXPONENT);
        match &self.wide {
            Some(wide) => narrow + &**wide,
            None => narrow,
        }
    }

    /// The nearest float, which is infinite if the sum is too large for any.
    #[inline]
    pub fn rounded(&mut self) -> f64 {
        if self.wide.is_none() {
            return scaled(self.narrow, self.exponent);
        }
        let total = self.total();
        let dropped = total.bits().saturating_sub(NARROW_BITS.into());
        let is_exact = total.trailing_zeros().is_none_or(|zeros| zeros >= dropped);
        let leading = u128::try_from(total.magnitude() >> dropped).unwrap_or_default() as i128;
        // A last bit stands for all that was dropped, so that a tie is not seen where there is none.
        let leading = leading | i128::from(!is_exact);
        let leading = if total.sign() == Sign::Minus {
            -leading
        } else {
            leading
        };
        let exponent = LEAST_EXPONENT + dropped as i32;
        if is_exact {
            // The value that did not fit has left a rolling window.
            let zeros = leading.trailing_zeros() % u128::BITS;
            *self = Self {
                narrow: leading >> zeros,
                exponent: exponent + zeros as i32,
                wide: None,
            };
        }
        scaled(leading, exponent)
    }

    /// An exponent in two bytes, and then a signed integer.
    pub fn to_bytes(&self) -> Vec<u8> {
        let total = self.total();
        let zeros = total.trailing_zeros().unwrap_or(0);
        [
            &(zeros as u16).to_le_bytes()[..],
            &(total >> zeros).to_signed_bytes_le(),
        ]
        .concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (zeros, digits) = bytes.split_first_chunk()?;
        let total = BigInt::from_signed_bytes_le(digits) << u16::from_le_bytes(*zeros);
        let mut sum = Self::default();
        (total.bits() <= (MOST_EXPONENT - LEAST_EXPONENT) as u64).then(|| {
            sum.wide = Some(total.into());
            sum.rounded();
            sum
        })
    }
}

/// Only the conversion rounds: a power of two is exact, and a sum too small for a normal float has
/// few enough bits for a subnormal one.
#[inline]
fn scaled(mantissa: i128, exponent: i32) -> f64 {
    let power =
        |exponent: i32| f64::from_bits(((exponent + f64::MAX_EXP - 1) as u64) << MANTISSA_BITS);
    let float = i64::try_from(mantissa).map_or_else(|_| mantissa as f64, |small| small as f64);
    float * power(exponent / 2) * power(exponent - exponent / 2)
}

#[cfg(test)]
mod tests {
    use durtop_oracle::{exact_sum, pick, seeds};
    use rand::RngExt;

    use super::*;

    fn sum(values: &[f64]) -> f64 {
        let mut sum = ExactSum::default();
        values.iter().for_each(|&value| sum.add(value));
        sum.rounded()
    }

    #[test]
    fn it_is_rounded_once_even_at_the_ends_of_the_range() {
        let half_step = f64::EPSILON / 2.0;
        assert_eq!(sum(&[0.1; 10]), 1.0);
        assert_eq!(sum(&[1.0, half_step]), 1.0);
        assert_eq!(sum(&[1.0, half_step, 5e-324]), 1.0 + f64::EPSILON);
        assert_eq!(
            sum(&[f64::MAX, f64::MAX, 5e-324, -f64::MAX, -f64::MAX]),
            5e-324
        );
        assert_eq!(sum(&[-f64::MAX, -f64::MAX]), f64::NEG_INFINITY);
    }

    #[test]
    fn a_sliding_sum_that_is_stored_and_restored_equals_the_sum_of_its_window() {
        for (seed, mut random) in seeds(100) {
            let scales = pick::<&[f64]>(
                &mut random,
                &[&[1.0], &[1e-9, 1e9], &[1.0, 1.0, 1e-310, 1e300, 1e-25]],
            );
            let mut value = || (random.random::<f64>() - 0.5) * pick(&mut random, scales);
            let values: Vec<f64> = (0..60).map(|_| value()).collect();
            let mut sliding = ExactSum::default();
            for end in 0..values.len() {
                sliding.add(values[end]);
                if end >= 7 {
                    sliding.add(-values[end - 7]);
                }
                if end % 20 == 19 {
                    sliding = ExactSum::from_bytes(&sliding.to_bytes()).unwrap();
                }
                assert_eq!(
                    sliding.rounded(),
                    exact_sum(&values[end.saturating_sub(6)..=end]),
                    "seed {seed}"
                );
            }
        }
    }
}
