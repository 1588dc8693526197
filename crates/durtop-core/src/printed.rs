//! Numbers as a sentence prints them: without the noise of binary arithmetic, or of 32-bit storage.

use crate::bounds::Bounds;

/// Enough for any measurement.
const DIGITS: i32 = 12;
/// From here on, rounding to that many digits would change the whole part.
const PRINTED_IN_FULL: f64 = 1e12;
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

/// The number that is printed for a value.
pub fn rounded(value: f64) -> f64 {
    narrowed(value).unwrap_or_else(|| to_digits(value))
}

pub fn text(value: f64) -> String {
    if value == 0.0 {
        // Also for negative zero.
        return "0".to_owned();
    }
    let rounded = rounded(value);
    let reads_well_in_full = (1e-6..1e16).contains(&rounded.abs());
    if reads_well_in_full {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// How far apart two values are as they are printed, in no more places than they have.
pub fn distance(a: f64, b: f64) -> f64 {
    let places = |value: f64| {
        value
            .to_string()
            .split_once('.')
            .map_or(0, |(_, fraction)| fraction.len())
    };
    let [a, b] = [a, b].map(rounded);
    let places = places(a).max(places(b));
    let distance = (a - b).abs();
    format!("{distance:.places$}").parse().unwrap_or(distance)
}

/// The least and the greatest value that print as this one does.
pub fn alike(value: f64) -> Bounds {
    let printed = rounded(value).abs();
    if printed == 0.0 || printed > PRINTED_IN_FULL {
        return Bounds::new(value, value);
    }
    let mut low = last_alike(printed, -1);
    let mut high = last_alike(printed, 1);
    let single = f64::from(printed as f32);
    if narrowed(single) == Some(printed) {
        low = low.min(single);
        high = high.max(single);
    }
    if value < 0.0 {
        Bounds::new(-high, -low)
    } else {
        Bounds::new(low, high)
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
        assert_eq!(distance(82.039_999_999_999_99, 80.960_000_000_000_01), 1.08);
        assert_eq!(distance(35.5_f32.into(), 35.6_f32.into()), 0.1);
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
        for value in values.into_iter().chain([35.6_f32.into(), -1.1_f32 as f64]) {
            let Bounds { low, high } = alike(value);
            assert!(low <= value && value <= high, "{value}");
            assert_eq!([text(low), text(high)], [text(value), text(value)]);
            assert_ne!(text(low.next_down()), text(value));
            assert_ne!(text(high.next_up()), text(value));
        }
    }
}
