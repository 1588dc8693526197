//! A cell, as a message points to it.

use durtop_core::internal::quoted;

#[derive(Clone, Debug, Default)]
pub struct Example {
    /// Its file and line.
    pub place: String,
    /// Its text, quoted.
    pub value: String,
}

impl Example {
    /// A message about it, as a cell of this column.
    pub fn says(&self, column: &str, problem: &str) -> String {
        let Self { place, value } = self;
        format!("{place}, column {}: {value} {problem}", quoted(column))
    }
}

/// Keeps the earlier of two examples.
pub fn keep_first(earlier: &mut Option<Example>, later: &Option<Example>) {
    if earlier.is_none() {
        earlier.clone_from(later);
    }
}

/// The cells of one sort, such as those that do not fit one reading of a column.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub count: u64,
    pub first: Option<Example>,
}

impl Tally {
    /// `example` is called only for the first cell, since finding a row's line is slow.
    pub fn add(&mut self, count: u64, example: impl FnOnce() -> Example) {
        self.count += count;
        if count > 0 {
            self.first.get_or_insert_with(example);
        }
    }

    pub fn merge(&mut self, later: &Self) {
        self.count += later.count;
        keep_first(&mut self.first, &later.first);
    }
}
