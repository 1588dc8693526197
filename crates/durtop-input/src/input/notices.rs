//! What the user is told about the files: what was detected, and what was only guessed.

use durtop_core::internal::quoted;
use durtop_core::internal::written::Style;

use super::Input;
use crate::cell::Order;
use crate::format::Source;
use crate::options::DecimalMark;

impl Input {
    /// What was found out about each file, and about columns that are not spelled plainly.
    pub fn detected(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for source in &self.sources {
            lines.push(format!("{}: {}", source.name, source.detected()));
        }
        for column in &self.columns {
            let spelling = if column.form.mark == DecimalMark::Comma {
                "decimal comma"
            } else if column.form.order == Order::MonthFirst {
                "month before day"
            } else if let Some(numbers) = column
                .notation
                .numbers
                .as_ref()
                .filter(|numbers| !numbers.has_words)
            {
                match &numbers.style {
                    Style::Plain => "text that is scored as its numbers",
                    Style::Scaled => "text that is scored with K, M, B and T as multipliers",
                    Style::Marked => "text that is scored without the marks after its numbers",
                    Style::Unit(_) => "text that is scored without its unit",
                    Style::Duration => "durations, which are scored in seconds",
                }
            } else {
                continue;
            };
            lines.push(format!("column {}: {spelling}", quoted(&column.name)));
        }
        lines
    }

    /// Guesses that the user should know of. Some are made only as the rows are read.
    pub fn warnings(&self) -> Vec<String> {
        let of_files = self.sources.iter().flat_map(Source::warnings);
        of_files
            .chain(self.doubts.clone())
            .chain(self.suspect_warnings())
            .collect()
    }
}
