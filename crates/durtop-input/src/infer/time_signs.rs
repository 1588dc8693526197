//! What a column of times shows that its reading does not keep, and that may call for a warning.

use super::example::{Example, keep_first};

#[derive(Clone, Debug, Default)]
pub struct TimeSigns {
    /// Some time of day has no offset.
    pub has_local_times: bool,
    /// The first two different offsets or zones, each with its first cell. UTC is empty.
    pub zones: Vec<(String, Example)>,
    /// Under a pattern or a unit: each number of digits that a cell starts with, and its first cell.
    pub lengths: Vec<(usize, Example)>,
    /// A date with 00 for its day.
    pub unknown_day: Option<Example>,
}

impl TimeSigns {
    #[inline]
    pub fn note_zone(&mut self, zone: &str, example: impl FnOnce() -> Example) {
        let is_new = match &self.zones[..] {
            [] => true,
            [(first, _)] => first != zone,
            _ => false,
        };
        if is_new {
            self.zones.push((zone.to_owned(), example()));
        }
    }

    pub fn note_length(&mut self, digits: usize, example: impl FnOnce() -> Example) {
        if self.lengths.iter().all(|(known, _)| *known != digits) {
            self.lengths.push((digits, example()));
        }
    }

    pub fn merge(&mut self, later: &Self) {
        self.has_local_times |= later.has_local_times;
        for (zone, example) in &later.zones {
            self.note_zone(zone, || example.clone());
        }
        for (digits, example) in &later.lengths {
            self.note_length(*digits, || example.clone());
        }
        keep_first(&mut self.unknown_day, &later.unknown_day);
    }
}
