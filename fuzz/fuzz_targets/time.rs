//! A cell, and a pattern on the next line. Whatever is read must print as text that reads back
//! equal.

#![no_main]
#![allow(dead_code, unused_imports)]

// By path, so that fuzzing need not build the file formats.
#[path = "../../crates/durtop-input/src/cell/mod.rs"]
mod cell;
#[path = "../../crates/durtop-input/src/options.rs"]
mod options;

use cell::{Moment, Order, TimeReader};
use durtop_core::internal::{Clock, Kind, Time, Zone};
use options::TimeUnit;

fn check_round_trip(clock: &Clock, time: Time, order: Order) {
    // Only a year of four digits can be read back.
    if !clock
        .year(time)
        .is_some_and(|year| (1..9999).contains(&year))
    {
        return;
    }
    let printed = clock.text(time);
    assert_eq!(clock.parse(&printed), Ok(time));
    assert_eq!(
        cell::read_time(&printed, order, false),
        Some(Moment::Instant(time))
    );
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (text, pattern) = match text.split_once('\n') {
        Some((text, pattern)) => (text, Some(pattern)),
        None => (text, None),
    };
    let zone: Zone = "America/New_York".parse().unwrap();
    let clock = Clock::new(Kind::TimestampNanos, zone.clone());
    // This has only not to panic.
    let _ = clock.parse_end(text);

    for (order, unit) in [
        (Order::DayFirst, None),
        (Order::MonthFirst, None),
        (Order::DayFirst, Some(TimeUnit::Millis)),
    ] {
        let reader = TimeReader {
            pattern,
            unit,
            is_time_column: true,
            zone: Some(&zone),
        };
        if let Some(moment) = reader.read(text, order) {
            check_round_trip(&clock, moment.instant(&zone), order);
        }
    }
});
