//! The cells that the user names as standing for no value.

/// The values of `--null`. A number matches however it is spelled, so -999 also matches -999.0.
#[derive(Default)]
pub struct Sentinels {
    texts: Vec<String>,
    /// Those of `texts` that are numbers.
    numbers: Vec<f64>,
}

impl Sentinels {
    pub fn new(texts: &[String]) -> Self {
        let texts: Vec<String> = texts.iter().map(|text| text.trim().to_owned()).collect();
        let numbers = texts.iter().filter_map(|text| text.parse().ok()).collect();
        Self { texts, numbers }
    }

    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    /// Is the cell spelled exactly as a sentinel?
    pub fn match_text(&self, cell: &str) -> bool {
        self.texts.iter().any(|text| text == cell)
    }

    /// The same in a column of text, where `-999.0` matches too. `0999` may be a code, and does not.
    pub fn match_in_text(&self, cell: &str) -> bool {
        self.match_text(cell)
            || (!self.numbers.is_empty() && cell.contains('.') && self.match_number(cell))
    }

    /// Is this value of a typed column a sentinel? A file may store its sentinel as a 32-bit float.
    pub fn match_value(&self, value: f64) -> bool {
        self.numbers.iter().any(|&number| {
            // A whole number is not rounded, or it would match its neighbours.
            let is_fractional = number.fract() != 0.0;
            value == number || (is_fractional && value == f64::from(number as f32))
        })
    }

    /// Is this number, in its plain spelling, a sentinel?
    pub fn match_number(&self, plain: &str) -> bool {
        if self.numbers.is_empty() {
            return false;
        }
        let Ok(number) = fast_float2::parse::<f64, _>(plain) else {
            return false;
        };
        // Long whole numbers that differ can have the same float.
        let is_spelled_by = |text: &String| match (whole_digits(text), whole_digits(plain)) {
            (Some(own), Some(digits)) if own != digits => false,
            _ => text.parse() == Ok(number),
        };
        self.numbers.contains(&number) && self.texts.iter().any(is_spelled_by)
    }
}

/// A number without its sign and leading zeros, if it has nothing else but digits.
fn whole_digits(number: &str) -> Option<&str> {
    let digits = number.trim_start_matches(['+', '-', '0']);
    digits
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then_some(digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numeric_sentinel_matches_in_any_spelling() {
        let sentinels = Sentinels::new(&[" -999 ".into()]);
        assert!(sentinels.match_text("-999"));
        assert!(!sentinels.match_text("-999.0"));
        assert!(sentinels.match_number("-999.0"));
        assert!(!sentinels.match_number("999"));
    }

    #[test]
    fn a_wide_sentinel_does_not_match_its_neighbours() {
        let sentinels = Sentinels::new(&["9223372036854775807".into()]);
        assert!(sentinels.match_number("09223372036854775807"));
        assert!(!sentinels.match_number("9223372036854775806"));
    }

    #[test]
    fn only_a_fractional_sentinel_matches_its_32_bit_rounding() {
        let sentinels = Sentinels::new(&["-99.9".into(), "16777217".into()]);
        assert!(sentinels.match_value(f64::from(-99.9_f32)));
        assert!(!sentinels.match_value(16_777_216.0));
    }
}
