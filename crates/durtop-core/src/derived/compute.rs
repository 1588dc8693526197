//! Works out a derived column, a run of rows at a time.
//!
//! What it is derived from is worked out for one run only, and is not kept. So a deeply nested
//! expression takes no more memory than a single column.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, BooleanArray, Float64Array, UInt32Array, new_null_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_select::interleave::interleave;
use arrow_select::take::take;
use rayon::prelude::*;

use super::{Case, Derived, Recipe, Source};
use crate::error::Result;
use crate::filter::{Filter, RowFilter};
use crate::index::{Indexing, LEAF};
use crate::kind::Kind;
use crate::score::{BLOCK, Registers, Score};
use crate::table::{Cache, Column, Table, View, floats};

/// A few columns of this many rows stay in the second-level cache.
const ROWS_PER_RUN: usize = 16_384;
/// The runs between two checkpoints: a few milliseconds' work for each core.
const RUNS_PER_STEP: usize = 16;

impl Derived {
    /// Its cells in the order of the table's rows.
    pub fn compute(&self, table: &Table, cache: &Cache) -> Result<Column> {
        let of_run = |&start: &usize| {
            let rows = start..table.rows().min(start + ROWS_PER_RUN);
            let unlimited = Cache::new(u64::MAX);
            self.cells(&View::passing(
                table.slice(rows, &self.columns)?,
                &unlimited,
            ))
        };
        if table.rows() <= ROWS_PER_RUN {
            return of_run(&0).map(Column::Array);
        }
        let starts: Vec<usize> = (0..table.rows()).step_by(ROWS_PER_RUN).collect();
        let mut pieces = Vec::with_capacity(starts.len());
        for starts in starts.chunks(RUNS_PER_STEP) {
            cache.stop().check()?;
            let step: Vec<ArrayRef> = starts.par_iter().map(of_run).collect::<Result<_>>()?;
            // The size of text is known only now. The pieces are copied once more, to be joined.
            let bytes: usize = step
                .iter()
                .map(|piece| durtop_arrow::array_bytes(piece))
                .sum();
            cache.reserve(2 * bytes)?;
            pieces.extend(step);
        }
        Column::concat(pieces)
    }

    fn cells(&self, view: &View<'_>) -> Result<ArrayRef> {
        let rows = view.table.rows();
        Ok(match &self.recipe {
            Recipe::Truth(filter) => Arc::new(truth(filter, view)?),
            Recipe::DatePart { part, of, zone } => Arc::new(part.of_each(&array(of, view)?, zone)?),
            Recipe::Arithmetic {
                score,
                infinity_counts,
            } => Arc::new(arithmetic(score, *infinity_counts, view)?),
            Recipe::Choice(cases) => choose(cases, self.kind, view)?,
            Recipe::Literal(cell) => take(cell, &UInt32Array::from_value(0, rows), None)?,
            Recipe::FromText(text) => {
                let cells = array(&Source::Stored(text.column), view)?;
                let verdicts = text
                    .filter()
                    .map(|filter| truth(filter, view))
                    .transpose()?;
                Arc::new(text.read(cells.as_string(), verdicts.as_ref())?)
            }
        })
    }
}

fn array(source: &Source, view: &View<'_>) -> Result<ArrayRef> {
    view.in_table_order(source)?.array()
}

fn truth(filter: &Filter, view: &View<'_>) -> Result<BooleanArray> {
    let rows = view.table.rows();
    let mut filter = RowFilter::new(filter, view, Indexing::Scan)?;
    let leaves = (0..rows)
        .step_by(LEAF)
        .map(|start| start..rows.min(start + LEAF));
    let (holds, known): (Vec<u64>, Vec<u64>) =
        leaves.map(|leaf| filter.holding_and_known(leaf)).unzip();
    let bits = |words: Vec<u64>| {
        let words: Vec<u64> = words.into_iter().map(u64::to_le).collect();
        BooleanBuffer::new(words.into(), 0, rows)
    };
    Ok(BooleanArray::new(
        bits(holds),
        Some(NullBuffer::new(bits(known))),
    ))
}

fn arithmetic(score: &Score, infinity_counts: bool, view: &View<'_>) -> Result<Float64Array> {
    let input = |source: &Source| {
        let numbers = view.numbers_of(source)?;
        // An infinity in a derived column is no cell, but a step of the arithmetic.
        let keeps_infinity = infinity_counts || source.stored().is_none();
        Ok(if keeps_infinity {
            &numbers.values
        } else {
            &numbers.finite
        }
        .clone())
    };
    let inputs = score
        .columns
        .iter()
        .map(input)
        .collect::<Result<Vec<_>>>()?;
    let rows = view.table.rows();
    let mut registers = Registers::default();
    let mut values: Vec<f64> = Vec::with_capacity(rows);
    for start in (0..rows).step_by(BLOCK) {
        let count = BLOCK.min(rows - start);
        values.extend(
            score
                .program
                .run(count, |input| &inputs[input][start..], &mut registers),
        );
    }
    Ok(Float64Array::from(values))
}

fn choose(cases: &[Case], kind: Kind, view: &View<'_>) -> Result<ArrayRef> {
    let rows = view.table.rows();
    // The first candidate is the null for rows that no case applies to.
    let mut candidates = vec![new_null_array(&kind.data_type(), 1)];
    let mut chosen = vec![(0, 0); rows];
    for Case { condition, value } in cases {
        let mut cells = array(value, view)?;
        if cells.data_type() != &kind.data_type() {
            cells = match kind {
                Kind::Float => Arc::new(floats(&cells)),
                // Only `null` has another kind than the choice.
                _ => new_null_array(&kind.data_type(), rows),
            };
        }
        let applies = match condition {
            Some(condition) => present_and_true(&truth(condition, view)?),
            None => present_and_finite(&cells),
        };
        for row in applies.set_indices() {
            if chosen[row].0 == 0 {
                chosen[row] = (candidates.len(), row);
            }
        }
        candidates.push(cells);
    }
    let candidates: Vec<&dyn Array> = candidates.iter().map(AsRef::as_ref).collect();
    Ok(interleave(&candidates, &chosen)?)
}

fn present_and_true(flags: &BooleanArray) -> BooleanBuffer {
    match flags.nulls() {
        Some(nulls) => flags.values() & nulls.inner(),
        None => flags.values().clone(),
    }
}

fn present_and_finite(cells: &ArrayRef) -> BooleanBuffer {
    let floats = cells.as_primitive_opt::<Float64Type>();
    BooleanBuffer::collect_bool(cells.len(), |row| {
        cells.is_valid(row) && floats.is_none_or(|floats| floats.value(row).is_finite())
    })
}
