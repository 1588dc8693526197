//! A cell. The fast readers, the full reader and the exact one must agree wherever two of them read
//! it.

#![no_main]
#![allow(dead_code, unused_imports)]

// By path, so that fuzzing need not build the file formats.
#[path = "../../crates/durtop-input/src/cell/mod.rs"]
mod cell;
#[path = "../../crates/durtop-input/src/options.rs"]
mod options;

use durtop_core::internal::written::{NumbersInText, Style, TextMark};
use durtop_core::internal::{parse_decimal, write_decimal};
use options::DecimalMark;

/// What the full reader makes of a cell. Panics if its plain spelling is not a number.
fn read(text: &str, mark: DecimalMark) -> Option<f64> {
    let mut plain = String::new();
    cell::read_number(text, mark, &mut plain)?;
    Some(plain.parse().unwrap())
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    // No other reader takes a decimal comma, so this one has only not to panic.
    read(text, DecimalMark::Comma);

    for style in [
        Style::Scaled,
        Style::Marked,
        Style::Unit("m".into()),
        Style::Duration,
    ] {
        for mark in [TextMark::Unknown, TextMark::Comma, TextMark::Disputed] {
            let numbers = NumbersInText {
                style: style.clone(),
                mark,
                ..NumbersInText::default()
            };
            // A bare number reads the same in every style.
            let number = numbers.read(text, &mut String::new());
            if let Some(integer) = cell::plain_integer(text.as_bytes()) {
                assert_eq!(number, Some(integer as f64));
            }
        }
    }

    let full = read(text, DecimalMark::Point);
    if let Some(integer) = cell::plain_integer(text.as_bytes()) {
        assert_eq!(integer.to_string(), text);
        assert_eq!(Some(integer as f64), full);
    }
    if let Some(float) = cell::plain_float(text.as_bytes()) {
        assert_eq!(Some(float), full);
    }
    if let Some(exact) = parse_decimal(text) {
        let mut printed = String::new();
        write_decimal(exact, &mut printed);
        assert_eq!(parse_decimal(&printed), Some(exact));
        assert_eq!(printed.parse::<f64>(), text.parse());
    }
});
