//! Claims: one true sentence for each answer.

use arrow_schema::Schema;
use durtop_core::internal::{Cells, ROW, details, printable};

use super::layout::Layout;

/// Writes the sentence that each row brings in its `_claim` column.
pub struct Claims {
    /// The names of the columns to mention after the sentence, which are the first of the row.
    mentioned: Vec<String>,
    claim_column: usize,
    /// In a batch, the column with the number of each row's query.
    query_column: Option<usize>,
}

impl Claims {
    /// With `selected`, the user chose the source columns, so each claim mentions them.
    pub fn new(schema: &Schema, selected: bool) -> Self {
        let names = || schema.fields().iter().map(|field| field.name().clone());
        // With rivals there are two holders, and the sentence itself says which is which.
        let has_rivals = names()
            .skip_while(|name| name != ROW)
            .any(|name| name == "_rival_row");
        let mentioned = if selected && !has_rivals {
            names().take_while(|name| name != ROW).collect()
        } else {
            Vec::new()
        };
        Self {
            mentioned,
            claim_column: schema.index_of("_claim").unwrap_or_default(),
            query_column: schema.index_of("_query").ok(),
        }
    }
}

impl Layout for Claims {
    fn row(&mut self, columns: &[Cells], row: usize, out: &mut String) {
        let mut line = match self.query_column {
            Some(column) => format!("query {}: ", columns[column].text(row)),
            None => String::new(),
        };
        columns[self.claim_column].write(row, &mut line);
        line += &details(self.mentioned.iter().map(String::as_str).zip(columns), row);
        out.push_str(&printable(&line));
        out.push('\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::output::layout::tests::{batch, texts, written};

    #[test]
    fn selected_columns_are_mentioned_where_they_have_a_value() {
        let rows = batch([
            ("name", texts(&[Some("Bo"), None])),
            ("_row", texts(&[Some("1"), Some("2")])),
            ("_claim", texts(&[Some("high"), Some("higher")])),
        ]);
        let claims = |selected| written(Claims::new(&rows.schema(), selected), &rows);
        assert_eq!(claims(true), "high (name Bo)\nhigher\n");
        assert_eq!(claims(false), "high\nhigher\n");
    }

    #[test]
    fn in_a_batch_each_claim_names_its_query() {
        let rows = batch([
            ("_claim", texts(&[Some("high")])),
            ("_query", texts(&[Some("3")])),
        ]);
        let claims = Claims::new(&rows.schema(), false);
        assert_eq!(written(claims, &rows), "query 3: high\n");
    }
}
