//! Numbers as a sentence prints them: without the noise of binary arithmetic, or of 32-bit storage.

use std::ops::RangeInclusive;

use crate::bounds::Bounds;

/// Enough for any measurement.
const DIGITS: i32 = 12;
/// From here on, rounding to that many digits would change the whole part.
const PRINTED_IN_FULL: f64 = 1e12;
/// Beyond these, 32-bit floats lose digits or skip whole numbers, which a sentence should not round.
const SINGLE_SIZES: RangeInclusive<f32> = f32::MIN_POSITIVE..=16_777_216.0;
/// Floats that round alike are fewer than this many steps apart.
const MOST_STEPS_APART: u64 = 1 << 17;
/// The arithmetic that guesses where they end is off by fewer steps than this.
const GUESS_ERROR: u64 = 4;

fn to_digits(value: f64) -> f64 {
    if value.fract() == 0.0 || value.abs() >= PRINTED_IN_FULL {
        return value;
    }
    let places = DIGITS as usize - 1;
    format!("{value:.places$e}").parse().unwrap_or(value)
}

/// What a 32-bit float stands for, if the value is one and has a long tail of digits. A 64-bit
/// result is hardly ever so by chance.
pub fn narrowed(value: f64) -> Option<f64> {
    let single = value as f32;
    let has_tail = f64::from(single) == value && to_digits(value) != value;
    has_tail.then(|| single.to_string().parse().ok())?
}

/// How finely numbers are printed. A higher value never prints lower, so those that print alike are a
/// range with no other in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// To twelve digits.
    Double,
    /// As the nearest 32-bit float is written. It suits what is worked out from such floats.
    Single,
}

impl Precision {
    /// The nearest 32-bit float, unless the value is printed as a 64-bit one.
    fn single(self, value: f64) -> Option<f32> {
        let single = value as f32;
        (self == Self::Single && SINGLE_SIZES.contains(&single.abs())).then_some(single)
    }

    /// The number that is printed for a value.
    fn rounded(self, value: f64) -> f64 {
        match self.single(value) {
            Some(single) => single.to_string().parse().unwrap_or(value),
            None => to_digits(value),
        }
    }

    pub fn text(self, value: f64) -> String {
        exact_text(self.rounded(value))
    }

    /// How far apart two values are as they are printed, in no more places than they have.
    pub fn distance(self, a: f64, b: f64) -> f64 {
        let places = |value: f64| {
            value
                .to_string()
                .split_once('.')
                .map_or(0, |(_, fraction)| fraction.len())
        };
        let [a, b] = [a, b].map(|value| self.rounded(value));
        let places = places(a).max(places(b));
        let distance = (a - b).abs();
        format!("{distance:.places$}").parse().unwrap_or(distance)
    }

    /// The least and the greatest value that print as this one does.
    pub fn alike(self, value: f64) -> Bounds {
        let printed = self.rounded(value).abs();
        if printed == 0.0 || printed > PRINTED_IN_FULL {
            return Bounds::new(value, value);
        }
        let (low, high) = match self.single(value.abs()) {
            Some(single) => (
                last_rounding_to(single, single.next_down()),
                last_rounding_to(single, single.next_up()),
            ),
            None => (last_alike(printed, -1), last_alike(printed, 1)),
        };
        if value < 0.0 {
            Bounds::new(-high, -low)
        } else {
            Bounds::new(low, high)
        }
    }
}

/// A number that has been rounded already.
fn exact_text(value: f64) -> String {
    if value == 0.0 {
        // Also for negative zero.
        return "0".to_owned();
    }
    let reads_well_in_full = (1e-6..1e16).contains(&value.abs());
    if reads_well_in_full {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// A value of which it is not known how it was stored.
pub fn text(value: f64) -> String {
    exact_text(narrowed(value).unwrap_or_else(|| to_digits(value)))
}

/// On the way from a 32-bit float to its neighbour, the last value that rounds to it.
fn last_rounding_to(single: f32, neighbour: f32) -> f64 {
    let middle = f64::from(single).midpoint(neighbour.into());
    match middle as f32 == single {
        true => middle,
        false if neighbour < single => middle.next_up(),
        false => middle.next_down(),
    }
}

/// Going up or down from a positive printed number, the last float that rounds to it.
fn last_alike(printed: f64, sign: i64) -> f64 {
    let after =
        |steps: u64| f64::from_bits(printed.to_bits().saturating_add_signed(sign * steps as i64));
    let is_alike = |steps: u64| to_digits(after(steps)) == printed;

    let half_digit = 0.5 * 10_f64.powi(printed.log10().floor() as i32 + 1 - DIGITS);
    let guess = (printed + sign as f64 * half_digit)
        .to_bits()
        .abs_diff(printed.to_bits());
    let mut alike = guess.min(MOST_STEPS_APART).saturating_sub(GUESS_ERROR);
    let mut unlike = alike + 2 * GUESS_ERROR;
    // Just under a power of ten, the digits are finer than was guessed.
    if !is_alike(alike) || is_alike(unlike) {
        alike = 0;
        unlike = MOST_STEPS_APART;
    }
    while unlike - alike > 1 {
        let middle = alike.midpoint(unlike);
        *(if is_alike(middle) {
            &mut alike
        } else {
            &mut unlike
        }) = middle;
    }
    after(alike)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_lose_the_noise_of_arithmetic_and_of_32_bits() {
        let values = [
            27.0,
            -22.900_000_000_000_002,
            -0.0,
            1.5e-9,
            35.6_f32.into(),
            1_234_567.125,
        ];
        assert_eq!(
            values.map(text),
            ["27", "-22.9", "0", "1.5e-9", "35.6", "1234567.125"]
        );
        assert_eq!(text(1_234_567_890_123.5), "1234567890123.5");
    }

    #[test]
    fn a_distance_is_that_of_the_printed_numbers() {
        let distance = |a, b| Precision::Double.distance(a, b);
        assert_eq!(distance(82.039_999_999_999_99, 80.960_000_000_000_01), 1.08);
        assert_eq!(
            Precision::Single.distance(35.5_f32.into(), 35.6_f32.into()),
            0.1
        );
        assert_eq!(distance(100_000.1, 100_000.0), 0.1);
        assert_eq!(distance(0.3, 0.1 + 0.2), 0.0);
    }

    #[test]
    fn the_values_that_print_alike_end_just_where_the_text_changes() {
        let values = [
            0.1 + 0.2,
            -27.0,
            1.0,
            0.999_999_999_999_9,
            1e-300,
            5e-324,
            1e12,
            2e12,
            2.0 / 3.0,
            0.0,
        ];
        let near_singles = [
            35.6,
            35.599_999,
            35.6_f32.into(),
            -1.1_f32 as f64,
            43_210.1_f32.into(),
        ];
        for precision in [Precision::Double, Precision::Single] {
            let text = |value| precision.text(value);
            for value in values.into_iter().chain(near_singles) {
                let Bounds { low, high } = precision.alike(value);
                assert!(low <= value && value <= high, "{value}");
                let inside = [low, low.midpoint(high), high].map(text);
                assert!(inside.iter().all(|own| *own == text(value)), "{inside:?}");
                assert_ne!(text(low.next_down()), text(value));
                assert_ne!(text(high.next_up()), text(value));
            }
        }
    }
}
