//! Reading the values of flags.

use std::path::Path;
use std::time::Duration;

use durtop_core::internal::{
    Kind, NANOS, NANOS_PER_DAY, Span, parse_decimal, quoted_name, split_list,
};

use crate::errors::cannot_read;

/// Counts and sizes stay below this. It is beyond any real use, and leaves room to add and
/// multiply them in 64 bits.
const QUANTITY_LIMIT: u64 = 1 << 56;

const COUNT_UNITS: &[(&str, u64)] = &[
    ("", 1),
    ("k", 1_000),
    ("M", 1_000_000),
    ("B", 1_000_000_000),
];

const SIZE_UNITS: &[(&str, u64)] = &[
    ("", 1),
    ("B", 1),
    ("K", 1 << 10),
    ("KiB", 1 << 10),
    ("M", 1 << 20),
    ("MiB", 1 << 20),
    ("G", 1 << 30),
    ("GiB", 1 << 30),
    ("T", 1 << 40),
    ("TiB", 1 << 40),
    ("kB", 1_000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("TB", 1_000_000_000_000),
];

/// A count such as `500` or `1.5M`.
pub fn count(text: &str) -> Result<u64, String> {
    quantity(text, COUNT_UNITS)
        .ok_or_else(|| "expected a count of at least 1, such as 500, 100k or 10M".into())
}

/// A size such as `512MiB`, in bytes.
pub fn bytes(text: &str) -> Result<u64, String> {
    quantity(text, SIZE_UNITS).ok_or_else(|| "expected a size such as 512MiB or 8GiB".into())
}

/// A decimal number and one of `units` in any case, rounded down to a whole number of at least 1.
fn quantity(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let suffix = &text[digits.len()..];
    let &(_, unit) = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(suffix))?;
    let billionths = parse_decimal(&digits.trim().replace('_', ""))?;
    let value = u64::try_from(billionths.checked_mul(unit.into())? / NANOS).ok()?;
    (1..QUANTITY_LIMIT).contains(&value).then_some(value)
}

/// A positive duration, spelled like the span of a window. Months have no fixed length, so they
/// are refused.
pub fn duration(text: &str) -> Result<Duration, String> {
    let refusal = || "expected a duration such as 500ms, 30s or 2h".to_owned();
    let nanos = match Span::parse(text, Kind::TimestampNanos) {
        Ok(Span::Fixed(nanos)) => nanos,
        Ok(Span::Days(days)) => i128::from(days) * NANOS_PER_DAY,
        _ => return Err(refusal()),
    };
    match u64::try_from(nanos) {
        Ok(nanos) if nanos > 0 => Ok(Duration::from_nanos(nanos)),
        _ => Err(refusal()),
    }
}

/// The contents of a file that a flag names.
pub fn read(path: &Path) -> durtop_core::Result<Vec<u8>> {
    std::fs::read(path).map_err(|cause| cannot_read(path, &cause))
}

/// Splits lists at commas. A name in double quotes may have commas of its own.
pub fn names(lists: &[String]) -> Vec<String> {
    let mut names = Vec::new();
    let mut in_quotes = false;
    for list in lists {
        let mut start = 0;
        for (at, character) in list.char_indices() {
            if character == '"' {
                in_quotes = !in_quotes;
            } else if character == ',' && !in_quotes {
                names.push(unquote(&list[start..at]));
                start = at + 1;
            }
        }
        names.push(unquote(&list[start..]));
    }
    names
}

/// Splits lists whose entries are names or expressions.
pub fn entries(lists: &[String]) -> Vec<String> {
    let entry = |entry: &str| quoted_name(entry).unwrap_or_else(|| entry.to_owned());
    lists
        .iter()
        .flat_map(|list| split_list(list))
        .map(entry)
        .collect()
}

/// A name without the spaces and quotes around it. Within quotes, `""` stands for a quote.
fn unquote(name: &str) -> String {
    let name = name.trim();
    let opened = name.strip_prefix('"');
    match opened.and_then(|rest| rest.strip_suffix('"')) {
        Some(inside) => inside.replace("\"\"", "\""),
        None => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_take_decimal_units() {
        assert_eq!(count("1_000"), Ok(1_000));
        assert_eq!(count("100K"), Ok(100_000));
        assert_eq!(count("1.5m"), Ok(1_500_000));
        assert_eq!(count("2 B"), Ok(2_000_000_000));
    }

    #[test]
    fn a_count_is_at_least_one_and_not_huge() {
        for text in ["", "k", "0", "0.5", "-1", "5x", "5é", "99999999999B"] {
            assert!(count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_lone_letter_is_a_binary_size() {
        assert_eq!(bytes("2K"), Ok(2_048));
        assert_eq!(bytes("2kB"), Ok(2_000));
        assert_eq!(bytes("0.5GiB"), Ok(536_870_912));
        assert_eq!(bytes("7B"), Ok(7));
    }

    #[test]
    fn a_duration_is_positive_and_of_fixed_length() {
        assert_eq!(duration("500ms"), Ok(Duration::from_millis(500)));
        assert_eq!(duration("2d"), Ok(Duration::from_secs(172_800)));
        for text in ["0s", "30", "1mo", "all"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn lists_are_joined_and_split_at_commas() {
        assert_eq!(names(&["a, b".into(), "c".into()]), ["a", "b", "c"]);
    }

    #[test]
    fn quotes_protect_commas_spaces_and_quotes() {
        let list = r#""a,b", " c", "say ""hi""""#;
        assert_eq!(names(&[list.into()]), ["a,b", " c", r#"say "hi""#]);
    }
}
