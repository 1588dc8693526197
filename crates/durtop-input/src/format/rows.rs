//! A decoded piece of a file: what every format hands to type inference.

use arrow_array::{Array, ArrayRef, LargeStringArray, new_null_array};
use durtop_core::internal::Kind;

use super::text::{Grid, RaggedRow};

/// The rows of one decoded piece.
pub struct Rows<'a> {
    /// What messages call the file.
    file_name: &'a str,
    pub count: usize,
    cells: Cells,
    /// Those of the added columns that were asked for, each with its position.
    pub(super) added: Vec<(usize, LargeStringArray)>,
}

enum Cells {
    Grid {
        grid: Grid,
        /// The grid's first column is not data, but the line that each row came from.
        numbered: bool,
    },
    Arrays {
        /// One for each of the file's columns, and `None` where it was not read.
        arrays: Vec<Option<ArrayRef>>,
        rows_before: u64,
    },
}

/// One column of a piece, as the file has it.
pub enum RawColumn<'a> {
    Text(TextColumn<'a>),
    Typed(ArrayRef),
}

/// One column of a piece, as text.
#[derive(Clone, Copy)]
pub enum TextColumn<'a> {
    Grid { grid: &'a Grid, column: usize },
    Array(&'a LargeStringArray),
}

impl<'a> TextColumn<'a> {
    #[inline]
    pub fn rows(self) -> usize {
        match self {
            Self::Grid { grid, .. } => grid.rows(),
            Self::Array(array) => array.len(),
        }
    }

    /// The cell in a row. A null is empty.
    #[inline]
    pub fn at(self, row: usize) -> &'a str {
        match self {
            Self::Grid { grid, column } => grid.cell(row, column),
            Self::Array(array) if array.is_valid(row) => array.value(row).trim(),
            Self::Array(_) => "",
        }
    }
}

impl<'a> Rows<'a> {
    pub(super) fn of_grid(file_name: &'a str, grid: Grid, numbered: bool) -> Self {
        Self {
            file_name,
            count: grid.rows(),
            cells: Cells::Grid { grid, numbered },
            added: Vec::new(),
        }
    }

    pub(super) fn of_arrays(
        file_name: &'a str,
        arrays: Vec<Option<ArrayRef>>,
        count: usize,
        rows_before: u64,
    ) -> Self {
        debug_assert!(arrays.iter().flatten().all(|array| array.len() == count));
        Self {
            file_name,
            count,
            cells: Cells::Arrays {
                arrays,
                rows_before,
            },
            added: Vec::new(),
        }
    }

    /// A column, by its position in the file. One that was not read is all nulls.
    pub fn column(&self, column: usize) -> RawColumn<'_> {
        if let Some((_, cells)) = self.added.iter().find(|(position, _)| *position == column) {
            return RawColumn::Text(TextColumn::Array(cells));
        }
        match &self.cells {
            Cells::Grid { grid, numbered } => RawColumn::Text(TextColumn::Grid {
                grid,
                column: column + usize::from(*numbered),
            }),
            Cells::Arrays { arrays, .. } => RawColumn::Typed(match &arrays[column] {
                Some(array) => array.clone(),
                None => new_null_array(&Kind::Text.data_type(), self.count),
            }),
        }
    }

    /// The file and line of a row, for a message.
    pub fn place(&self, row: usize) -> String {
        let name = self.file_name;
        match &self.cells {
            Cells::Grid { grid, numbered } => {
                let original_line = grid.cell(row, 0);
                if *numbered && !original_line.is_empty() {
                    format!("{name}, line {original_line}")
                } else {
                    format!("{name}, line {}", grid.line(row))
                }
            }
            Cells::Arrays { rows_before, .. } => {
                format!("{name}, row {}", rows_before + row as u64 + 1)
            }
        }
    }

    /// The rows with too few or too many cells.
    pub fn ragged(&self) -> impl Iterator<Item = RaggedRow> {
        let (ragged, hidden_cells) = match &self.cells {
            Cells::Grid { grid, numbered } => (grid.ragged(), usize::from(*numbered)),
            Cells::Arrays { .. } => (&[][..], 0),
        };
        ragged.iter().map(move |ragged| RaggedRow {
            row: ragged.row,
            cells: ragged.cells - hidden_cells,
        })
    }
}

#[cfg(test)]
impl Rows<'static> {
    /// The rows of `a.csv`, which has this text, no header, and semicolons between its cells.
    pub fn of_text(text: &str, width: usize) -> Self {
        let grid = Grid::new(
            super::text::Chunk::of_text(text),
            b';',
            width,
            Default::default(),
        );
        Self::of_grid("a.csv", grid.unwrap(), false)
    }

    pub fn first_column(&self) -> TextColumn<'_> {
        let RawColumn::Text(cells) = self.column(0) else {
            panic!("the column is typed");
        };
        cells
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::text::{Chunk, RowRules};

    #[test]
    fn a_numbered_file_hides_its_numbers_and_points_to_the_original() {
        let rules = RowRules {
            numbered: true,
            ..RowRules::default()
        };
        let grid = Grid::new(Chunk::of_text("7,a\n9,b,c\n"), b',', 2, rules).unwrap();
        let rows = Rows::of_grid("a.xlsx", grid, true);
        assert_eq!(rows.first_column().at(0), "a");
        assert_eq!(rows.place(1), "a.xlsx, line 9");
        assert_eq!(rows.ragged().next(), Some(RaggedRow { row: 1, cells: 2 }));
    }

    #[test]
    fn typed_rows_are_counted_from_the_start_of_the_file() {
        let rows = Rows::of_arrays("a.parquet", Vec::new(), 5, 100);
        assert_eq!(rows.place(0), "a.parquet, row 101");
    }
}
