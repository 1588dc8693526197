//! For each record, how far away in time the nearest better one is.
//!
//! It is the paper's durable skyband for one column and k = 1, which is the commonest question of
//! all: a record is the best of a one-sided window just if that distance is longer than the window.
//! So one index serves every window, and finding its answers is a scan of two bytes for each row.

use std::ops::Range;

use super::LEAF;
use crate::error::Result;
use crate::question::Ties;
use crate::simd::{bits, vectorised};
use crate::stop::Stop;
use crate::table::ExactColumn;
use crate::time::{Direction, Time};

/// The rows between two checkpoints of a build.
const ROWS_PER_STEP: usize = 1 << 16;

/// A length of time, rounded to one part in 256. Longer ones never get lower codes, so a code that
/// is higher than another is of a longer time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code(u16);

impl Code {
    /// Of a row that has no score, or is beaten at its own time.
    const NEVER: Self = Self(0);
    /// Of a row that nothing beats on this side.
    const UNBEATEN: Self = Self(u16::MAX);

    /// The exponent and the first digits of a float, which has no sign here.
    #[inline]
    pub fn of(length: u128) -> Self {
        // Converting 128 bits is a library call, and gives the same.
        let float = i64::try_from(length).map_or_else(|_| length as f64, |length| length as f64);
        Self(((float as f32).to_bits() >> (u16::BITS - 1)) as u16)
    }
}

pub struct Durations {
    codes: Vec<u16>,
}

/// What the index is built from.
pub struct Records<'a> {
    pub times: &'a ExactColumn,
    /// NaN for a row without a score.
    pub values: &'a [f64],
    /// 1 if higher is better, else -1.
    pub sign: f64,
    pub ties: Ties,
}

/// A record that nothing nearer has beaten yet.
#[derive(Clone, Copy)]
struct Unbeaten {
    score: f64,
    row: usize,
}

impl Durations {
    pub fn build_bytes(rows: usize) -> usize {
        rows * size_of::<u16>()
    }

    /// `groups` has the rows of each group. Better records are looked for in `direction`.
    pub fn build(
        records: &Records<'_>,
        groups: impl Iterator<Item = Range<usize>>,
        direction: Direction,
        stop: &Stop,
    ) -> Result<Self> {
        let mut codes = vec![Code::NEVER.0; records.values.len()];
        let mut unbeaten = Vec::new();
        let mut unchecked_rows = 0;
        for mut group in groups {
            unbeaten.clear();
            while !group.is_empty() {
                let simultaneous = take_simultaneous(&mut group, records.times, direction);
                unchecked_rows += simultaneous.len();
                if unchecked_rows > ROWS_PER_STEP {
                    stop.check()?;
                    unchecked_rows = 0;
                }
                records.code_rows(simultaneous, &mut unbeaten, &mut codes);
            }
        }
        Ok(Self { codes })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.codes[..])
    }

    /// Those of `rows` whose nearest better record is at least about so far away, each with its code.
    /// A row that is beaten at its own time is never among them.
    #[inline]
    pub fn reaching(&self, rows: Range<usize>, least: Code) -> impl Iterator<Item = (usize, Code)> {
        let least = least.0.max(Code::NEVER.0 + 1);
        let blocks = self.codes[rows.clone()]
            .chunks(LEAF)
            .zip(rows.step_by(LEAF));
        blocks.flat_map(move |(codes, start)| {
            bits(mask_of(codes, least)).map(move |bit| (start + bit, Code(codes[bit])))
        })
    }
}

/// Removes from a group the rows of its first time, or its last if better records lie ahead.
#[inline]
fn take_simultaneous(
    group: &mut Range<usize>,
    times: &ExactColumn,
    direction: Direction,
) -> Range<usize> {
    let is_at = |time: Time| move |row: &usize| times.at(*row) == time;
    match direction {
        Direction::Back => {
            let count = group
                .clone()
                .take_while(is_at(times.at(group.start)))
                .count();
            group.start += count;
            group.start - count..group.start
        }
        Direction::Ahead => {
            let count = group
                .clone()
                .rev()
                .take_while(is_at(times.at(group.end - 1)))
                .count();
            group.end -= count;
            group.end..group.end + count
        }
    }
}

impl Records<'_> {
    /// Codes the rows of one time. `unbeaten` has those passed so far, with falling scores.
    #[inline]
    fn code_rows(&self, rows: Range<usize>, unbeaten: &mut Vec<Unbeaten>, codes: &mut [u16]) {
        let score_of = |row: usize| self.sign * self.values[row];
        // `max` passes over NaN.
        let score = rows.clone().map(score_of).fold(f64::NEG_INFINITY, f64::max);
        let best = || rows.clone().filter(|&row| score_of(row) == score);
        if score == f64::NEG_INFINITY {
            return;
        }
        while unbeaten.last().is_some_and(|other| other.score < score) {
            unbeaten.pop();
        }
        // This record takes the place of an equal one, which beats it only under strict ties.
        let equal = unbeaten.pop_if(|other| other.score == score);
        let nearest = equal
            .filter(|_| self.ties == Ties::Strict)
            .or(unbeaten.last().copied());
        unbeaten.push(Unbeaten {
            score,
            row: rows.start,
        });

        if self.ties == Ties::Strict && best().nth(1).is_some() {
            return;
        }
        let distance =
            |other: Unbeaten| self.times.at(rows.start).abs_diff(self.times.at(other.row));
        let code = nearest.map_or(Code::UNBEATEN, |other| Code::of(distance(other)));
        best().for_each(|row| codes[row] = code.0);
    }
}

vectorised! {
    /// A bit for each of up to 64 codes that is at least `least`.
    fn mask_of(codes: &[u16], least: u16) -> u64 {
        match <&[u16; LEAF]>::try_from(codes) {
            // Most leaves have none, which is found out sooner than which.
            Ok(leaf) if leaf.iter().fold(0, |highest, &code| code.max(highest)) < least => 0,
            _ => codes.iter().rev().fold(0, |mask, &code| mask << 1 | u64::from(code >= least)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codes(ties: Ties, direction: Direction) -> Vec<Code> {
        let records = Records {
            times: &ExactColumn::Exact(vec![0, 10, 30, 30, 30, 70].into()),
            values: &[9.0, 5.0, 5.0, f64::NAN, 2.0, 1.0],
            sign: 1.0,
            ties,
        };
        let built = Durations::build(&records, std::iter::once(0..6), direction, &Stop::never());
        built.unwrap().codes.into_iter().map(Code).collect()
    }

    #[test]
    fn a_code_is_the_distance_to_the_nearest_record_that_beats_a_row() {
        use Code as C;
        let back = |equal| {
            [
                C::UNBEATEN,
                C::of(10),
                C::of(equal),
                C::NEVER,
                C::NEVER,
                C::of(40),
            ]
        };
        assert_eq!(codes(Ties::Share, Direction::Back), back(30));
        assert_eq!(codes(Ties::Strict, Direction::Back), back(20));
        assert_eq!(
            codes(Ties::Strict, Direction::Ahead)[..3],
            [C::UNBEATEN, C::of(20), C::UNBEATEN]
        );
    }

    #[test]
    fn codes_keep_the_order_of_lengths() {
        let lengths = [
            0,
            1,
            257,
            1 << 40,
            (1 << 63) - 1,
            1 << 63,
            1 << 90,
            u128::MAX,
        ];
        assert!(lengths.map(Code::of).is_sorted());
        assert!(Code::NEVER < Code::of(1) && Code::of(u128::MAX) < Code::UNBEATEN);
    }
}
