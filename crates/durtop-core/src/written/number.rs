//! Numbers as people write them: `1.234,5`, `$1,200`, `(300)`, `12 %`.
//!
//! A number's *plain* spelling is the one that programs print, such as `-1234.5`.

/// Signs that are dropped. A column may use only one, since 5% is not 5, nor $5 €5.
const UNITS: [&str; 16] = [
    "%", "US$", "R$", "$", "€", "£", "¥", "₹", "₩", "₽", "₺", "₪", "CHF", "EUR", "USD", "GBP",
];
/// The bit of `%` in [`Spelling::unit`]. Every higher bit is a currency.
const PERCENT: u16 = 1;
/// Spaces and apostrophes, which separate thousands under either decimal mark.
const GROUP_SEPARATORS: &str = " \u{a0}\u{202f}\u{2009}'’";
const INFINITY_NAMES: [&str; 3] = ["inf", "infinity", "∞"];
/// Any whole number with this many digits fits an `i64`.
const SAFE_INTEGER_DIGITS: usize = 18;
/// Any whole number with this many digits fits a float.
const SAFE_FLOAT_DIGITS: usize = 15;
/// A float holds every whole number below this, which is just under 2^53.
const EXACT_FLOAT_LIMIT: f64 = 9e15;

/// What stands before the fraction of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// How a number was spelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    /// It has a fraction or an exponent.
    pub fractional: bool,
    /// It has leading zeros, or is a whole number with a plus sign, which reading it as a number
    /// would lose.
    pub padded: bool,
    /// It has separators, brackets, a unit or a decimal comma.
    pub formatted: bool,
    /// One bit for its unit, if it has one.
    pub unit: u16,
}

impl Spelling {
    /// Is a number of this spelling, written out as `plain`, whole and too large for an `i64`?
    #[inline]
    pub fn overflows_integer(self, plain: &str) -> bool {
        !self.fractional && plain.len() > SAFE_INTEGER_DIGITS && plain.parse::<i64>().is_err()
    }

    /// Is a number of this spelling, written out as `plain`, a whole one that no float holds?
    #[inline]
    pub fn rounds_as_float(self, plain: &str) -> bool {
        if self.fractional || plain.len() <= SAFE_FLOAT_DIGITS {
            return false;
        }
        let digits = plain.trim_start_matches(['-', '0']);
        fast_float2::parse(digits).is_ok_and(|float: f64| format!("{float:.0}") != digits)
    }

    /// Its unit as it is written, or the first of them.
    pub fn unit_sign(self) -> Option<&'static str> {
        UNITS.get(self.unit.trailing_zeros() as usize).copied()
    }
}

/// Reads an integer of up to 18 digits, spelled as it would be printed.
#[inline]
pub fn plain_integer(cell: &[u8]) -> Option<i64> {
    let (sign, digits) = match cell.strip_prefix(b"-") {
        Some(digits) => (-1, digits),
        None => (1, cell),
    };
    if !(1..=SAFE_INTEGER_DIGITS).contains(&digits.len()) {
        return None;
    }
    // Neither `007` nor `-0` would be printed back as it is.
    if digits[0] == b'0' && cell.len() > 1 {
        return None;
    }
    let mut value = 0;
    for &byte in digits {
        if !byte.is_ascii_digit() {
            return None;
        }
        value = value * 10 + i64::from(byte - b'0');
    }
    Some(sign * value)
}

/// Reads a finite number with no padding, unless it is an integer too long for a float to hold.
#[inline]
pub fn plain_float(cell: &[u8]) -> Option<f64> {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let is_padded = matches!(digits, [b'0', b'0'..=b'9', ..] | [b'+', ..]);
    if is_padded {
        return None;
    }
    let value: f64 = fast_float2::parse(cell).ok()?;
    let is_whole = || digits.iter().all(u8::is_ascii_digit);
    let fits = value.abs() < EXACT_FLOAT_LIMIT || (value.is_finite() && !is_whole());
    fits.then_some(value)
}

/// Reads a number in any spelling, and writes it to `plain` as `-1234.5`.
pub fn read_number(cell: &str, mark: DecimalMark, plain: &mut String) -> Option<Spelling> {
    plain.clear();
    let mut spelling = Spelling::default();
    let Signed {
        mut digits,
        negative,
    } = strip_sign_and_unit(cell, &mut spelling)?;
    if digits.is_empty() && negative && spelling.unit > PERCENT {
        // The accounting format writes zero as `$ -`.
        digits = "0";
    } else if negative {
        plain.push('-');
    }
    let spells = |name: &&str| digits.eq_ignore_ascii_case(name);
    if INFINITY_NAMES.iter().any(spells) {
        plain.push_str("inf");
        spelling.fractional = true;
        spelling.padded = false;
        return Some(spelling);
    }

    let Parts {
        whole,
        fraction,
        exponent,
    } = Parts::split(digits, mark)?;
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(separator) => {
            if exponent.is_some() || !separates_thousands(separator, mark) {
                return None;
            }
            push_groups(whole, separator, plain)?;
            spelling.formatted = true;
        }
    }
    if let Some(fraction) = fraction {
        plain.extend([".", fraction]);
        spelling.formatted |= mark == DecimalMark::Comma;
    }
    if let Some(exponent) = exponent {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if unsigned.is_empty() || !all_digits(unsigned) {
            return None;
        }
        plain.extend(["e", exponent]);
    }

    spelling.fractional = fraction.is_some() || exponent.is_some();
    let has_plus = spelling.padded;
    let has_leading_zero = whole.len() > 1 && whole.starts_with('0');
    spelling.padded = (has_plus && !spelling.fractional) || has_leading_zero;
    Some(spelling)
}

#[inline]
fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// An unsigned number, cut at its decimal mark and its `e`.
struct Parts<'a> {
    whole: &'a str,
    fraction: Option<&'a str>,
    exponent: Option<&'a str>,
}

impl<'a> Parts<'a> {
    /// `None` if the fraction is not all digits, or there is nothing on either side of the mark.
    #[inline]
    fn split(digits: &'a str, mark: DecimalMark) -> Option<Self> {
        let (mantissa, exponent) = match digits.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(exponent)),
            None => (digits, None),
        };
        let mark = match mark {
            DecimalMark::Point => '.',
            DecimalMark::Comma => ',',
        };
        let (whole, fraction) = match mantissa.split_once(mark) {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (mantissa, None),
        };
        let is_empty = whole.is_empty() && fraction.is_none_or(str::is_empty);
        if is_empty || !fraction.is_none_or(all_digits) {
            return None;
        }
        Some(Self {
            whole,
            fraction,
            exponent,
        })
    }
}

fn separates_thousands(separator: char, mark: DecimalMark) -> bool {
    let other_mark = match mark {
        DecimalMark::Point => ',',
        DecimalMark::Comma => '.',
    };
    separator == other_mark || GROUP_SEPARATORS.contains(separator)
}

/// Appends the digits of a whole number such as `1,234,567`, if its groups have the right sizes.
fn push_groups(whole: &str, separator: char, plain: &mut String) -> Option<()> {
    let (first, rest) = whole.split_once(separator)?;
    let (middle, last) = match rest.rsplit_once(separator) {
        Some((middle, last)) => (Some(middle), last),
        None => (None, rest),
    };
    if !(1..=3).contains(&first.len()) || first.starts_with('0') || last.len() != 3 {
        return None;
    }
    let has_groups_of =
        |size| middle.is_none_or(|middle| middle.split(separator).all(|group| group.len() == size));
    // Indian numbers group by two above the thousands.
    let is_indian = || separator == ',' && first.len() <= 2 && has_groups_of(2);
    if !has_groups_of(3) && !is_indian() {
        return None;
    }
    for group in whole.split(separator) {
        if !all_digits(group) {
            return None;
        }
        plain.push_str(group);
    }
    Some(())
}

/// What is left of a cell without its sign and unit.
struct Signed<'a> {
    digits: &'a str,
    negative: bool,
}

/// Takes off one sign or pair of brackets and one unit, in any order, and notes them in `spelling`.
/// A plus sign is noted as padding.
fn strip_sign_and_unit<'a>(cell: &'a str, spelling: &mut Spelling) -> Option<Signed<'a>> {
    let is_digit = |c: char| c.is_ascii_digit();
    let mut rest = cell.trim();
    let mut has_sign = false;
    let mut negative = false;
    while !(rest.starts_with(is_digit) && rest.ends_with(is_digit)) {
        if !has_sign && let Some(inner) = rest.strip_prefix(['-', '+']) {
            has_sign = true;
            negative = rest.starts_with('-');
            spelling.padded = !negative;
            spelling.formatted |= inner.starts_with(char::is_whitespace);
            rest = inner.trim();
        } else if let Some(inner) = strip_formatted_minus(rest) {
            if has_sign {
                return None;
            }
            has_sign = true;
            negative = true;
            spelling.formatted = true;
            rest = inner.trim();
        } else if let Some((index, inner)) = strip_unit(rest) {
            if spelling.unit != 0 {
                return None;
            }
            spelling.unit = 1 << index;
            spelling.formatted = true;
            rest = inner.trim();
        } else {
            break;
        }
    }
    Some(Signed {
        digits: rest,
        negative,
    })
}

/// Takes off brackets, a typographic minus or a trailing minus.
fn strip_formatted_minus(text: &str) -> Option<&str> {
    text.strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'))
        .or(text.strip_prefix('−'))
        .or(text.strip_suffix('-'))
}

/// Takes a unit off either end. Returns its index in [`UNITS`], and the rest.
fn strip_unit(text: &str) -> Option<(usize, &str)> {
    UNITS.iter().enumerate().find_map(|(index, unit)| {
        let rest = text.strip_prefix(unit).or_else(|| text.strip_suffix(unit));
        Some((index, rest?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cell: &str, mark: DecimalMark) -> Option<f64> {
        let mut plain = String::new();
        read_number(cell, mark, &mut plain).map(|_| plain.parse().unwrap())
    }

    #[test]
    fn each_spelling_has_one_reading_per_decimal_mark() {
        for (cell, with_point, with_comma) in [
            ("1,234", Some(1234.0), Some(1.234)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("0,234", None, Some(0.234)),
            ("1,234.5", Some(1234.5), None),
            ("1.234.567,5", None, Some(1_234_567.5)),
            ("1\u{202f}234,5 €", None, Some(1234.5)),
            ("1'234.5", Some(1234.5), None),
            ("12,34,567", Some(1_234_567.0), None),
            ("($1,200.50)", Some(-1200.5), None),
            ("$-3", Some(-3.0), Some(-3.0)),
            ("−.17", Some(-0.17), None),
            ("300-", Some(-300.0), Some(-300.0)),
            ("12.5 %", Some(12.5), None),
            ("1,5E+03", None, Some(1500.0)),
            ("1.5e-121014", Some(0.0), None),
            ("$ -", Some(0.0), Some(0.0)),
            ("-Inf", Some(f64::NEG_INFINITY), Some(f64::NEG_INFINITY)),
        ] {
            assert_eq!(read(cell, DecimalMark::Point), with_point, "{cell}");
            assert_eq!(read(cell, DecimalMark::Comma), with_comma, "{cell}");
        }
        for cell in [
            "", "-", "1 2", "(-3)", "--3", "$3€", "1e", "1,23,4", "2024-01", "3kg", "0x10", "1_000",
        ] {
            assert_eq!(read(cell, DecimalMark::Point), None, "{cell}");
            assert_eq!(read(cell, DecimalMark::Comma), None, "{cell}");
        }
    }

    fn spelling(cell: &str) -> Spelling {
        read_number(cell, DecimalMark::Point, &mut String::new()).unwrap()
    }

    #[test]
    fn padding_is_what_a_number_would_lose() {
        assert!(spelling("007").padded);
        assert!(spelling("+44").padded);
        assert!(!spelling("+4.4").padded);
        assert!(!spelling("0.5").padded);
    }

    #[test]
    fn each_unit_has_a_bit_of_its_own() {
        assert_eq!(spelling("5").unit, 0);
        assert_eq!(spelling("5%").unit, PERCENT);
        assert_eq!(spelling("$5").unit, 0b1000);
    }

    #[test]
    fn a_plain_integer_prints_back_as_it_was_written() {
        assert_eq!(plain_integer(b"-120"), Some(-120));
        assert_eq!(plain_integer(b"0"), Some(0));
        for cell in ["", "-", "-0", "007", "+1", "1.0", "1234567890123456789"] {
            assert_eq!(plain_integer(cell.as_bytes()), None, "{cell}");
        }
    }

    #[test]
    fn a_plain_float_loses_no_digit_of_an_integer() {
        assert_eq!(plain_float(b"-0.5"), Some(-0.5));
        assert_eq!(plain_float(b"1e300"), Some(1e300));
        for cell in ["9007199254740993", "01.5", "+1.5", "inf", "nan"] {
            assert_eq!(plain_float(cell.as_bytes()), None, "{cell}");
        }
    }

    #[test]
    fn integers_overflow_beyond_64_bits() {
        let whole = Spelling::default();
        assert!(!whole.overflows_integer("9223372036854775807"));
        assert!(whole.overflows_integer("9223372036854775808"));
    }
}
