//! Deletes rows, by writing their segments again without them.
//!
//! A delete applies to the rows that were there when it began. It does not chase those that a feed
//! appends meanwhile, so it ends however busy the feed is.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{BooleanArray, RecordBatch};
use arrow_select::filter::filter_record_batch;
use durtop_core::Result;
use durtop_core::internal::{Schema, Selection, SelectionText, Table};

use super::replacement::Replacement;
use super::writer::{Write, Written};
use crate::catalog::Catalog;
use crate::error::try_again;
use crate::manifest::Segment;
use crate::reader::Reader;
use crate::snapshot::Snapshot;
use crate::sync::blocking;

/// How often a delete is tried while compaction or another delete replaces its segments first. A
/// try redoes only those segments, which are few and small under a feed.
const DELETE_ATTEMPTS: usize = 100;

/// How many rows a delete removed, and the snapshot without them.
pub struct Deleted {
    pub rows: u64,
    pub snapshot: Arc<Snapshot>,
}

/// Removes the selected rows from the latest snapshot.
pub async fn delete(
    catalog: &Catalog,
    reader: &Reader,
    name: &str,
    rows: SelectionText<'_>,
) -> Result<Deleted> {
    let choose =
        |base: &Snapshot| Selection::new(rows, &base.schema, &|column| Ok(base.range(column)));
    delete_chosen(catalog, reader, name, choose).await
}

/// Removes the rows that `choose` selects. It is asked again if the dataset is widened or replaced
/// meanwhile.
pub async fn delete_chosen(
    catalog: &Catalog,
    reader: &Reader,
    name: &str,
    choose: impl Fn(&Snapshot) -> Result<Selection>,
) -> Result<Deleted> {
    let write = Write::new(catalog, name);
    let attempts = async {
        let mut base = catalog.latest(name).await?;
        let mut deletion = Deletion::new(choose(&base)?, &base);
        for _ in 0..DELETE_ATTEMPTS {
            if let Some(deleted) = deletion.try_on(&base, catalog, reader, &write).await? {
                return Ok(deleted);
            }
            base = catalog.latest(name).await?;
            if !deletion.still_applies_to(&base) {
                deletion = Deletion::new(choose(&base)?, &base);
            }
        }
        Err(try_again("other writers keep changing the same rows"))
    };
    let outcome = attempts.await;
    write.remove_unless_offered().await;
    outcome
}

/// A delete, with the work that it keeps from one try to the next.
struct Deletion {
    schema: Arc<Schema>,
    doomed: Arc<Doomed>,
    /// What is left of each segment that has been looked at, by its file. Segments never change, so
    /// this holds for every snapshot that has the segment.
    remains: HashMap<String, Remains>,
}

/// The rows that are to go.
struct Doomed {
    selection: Selection,
    /// Rows with later numbers stay, even where compaction has mixed them with older ones.
    last_row: u64,
}

enum Remains {
    Everything,
    Nothing,
    Rewritten(Segment),
}

impl Deletion {
    fn new(selection: Selection, base: &Snapshot) -> Self {
        Self {
            schema: base.schema.clone(),
            doomed: Arc::new(Doomed {
                selection,
                last_row: base.dataset.last_row,
            }),
            remains: HashMap::new(),
        }
    }

    /// Not if a column has widened, or if no segment is left that it knows, as after a replacement.
    fn still_applies_to(&self, base: &Snapshot) -> bool {
        let mut segments = base.dataset.segments.iter();
        self.schema == base.schema
            && segments.any(|segment| self.remains.contains_key(&segment.file))
    }

    /// `None` if another writer has replaced some of the same segments since `base`.
    async fn try_on(
        &mut self,
        base: &Arc<Snapshot>,
        catalog: &Catalog,
        reader: &Reader,
        write: &Write<'_>,
    ) -> Result<Option<Deleted>> {
        let mut replacement = Replacement {
            base,
            removed: HashSet::new(),
            added: Written::default(),
        };
        let mut rows = 0;
        for segment in base.segments_in(self.doomed.selection.interval) {
            if !self.remains.contains_key(&segment.file) {
                let remains = self.rewrite(base, segment, reader, write).await?;
                self.remains.insert(segment.file.clone(), remains);
            }
            match &self.remains[&segment.file] {
                Remains::Everything => continue,
                Remains::Nothing => rows += segment.rows,
                Remains::Rewritten(rewritten) => {
                    rows += segment.rows - rewritten.rows;
                    replacement.added.segments.push(rewritten.clone());
                }
            }
            replacement.removed.insert(&segment.file);
        }
        if rows == 0 {
            return Ok(Some(Deleted {
                rows,
                snapshot: base.clone(),
            }));
        }
        let snapshot = replacement.commit(catalog, write).await?;
        Ok(snapshot.map(|snapshot| Deleted { rows, snapshot }))
    }

    async fn rewrite(
        &self,
        base: &Snapshot,
        segment: &Segment,
        reader: &Reader,
        write: &Write<'_>,
    ) -> Result<Remains> {
        let doomed = self.doomed.clone();
        // The manifest may settle the matter without a read.
        if let Some(numbers) = segment.row_numbers() {
            if *numbers.start() > doomed.last_row {
                return Ok(Remains::Everything);
            }
            if *numbers.end() <= doomed.last_row && doomed.selection.covers(segment.times()) {
                return Ok(Remains::Nothing);
            }
        }
        let batch = reader.read_segment(base, segment).await?;
        let schema = self.schema.clone();
        let kept = blocking(move || doomed.remove_from(&batch, schema)).await?;
        if kept.num_rows() == 0 {
            return Ok(Remains::Nothing);
        }
        if kept.num_rows() as u64 == segment.rows {
            return Ok(Remains::Everything);
        }
        let rewritten = write.segment(self.schema.clone(), vec![kept]).await?;
        Ok(Remains::Rewritten(rewritten))
    }
}

impl Doomed {
    /// The rows of a segment that are to stay.
    fn remove_from(&self, batch: &RecordBatch, schema: Arc<Schema>) -> Result<RecordBatch> {
        let numbers = batch.column(schema.row()).as_primitive::<Int64Type>();
        // A segment is sorted already, so the table's rows are in the order of the batch's.
        let table = Table::new("delete".into(), schema, vec![batch.clone()])?;
        let selected = self.selection.chosen_rows(&table)?;
        let stays = |row: usize| !selected[row] || numbers.value(row) as u64 > self.last_row;
        let keep: BooleanArray = (0..batch.num_rows()).map(stays).collect();
        Ok(filter_record_batch(batch, &keep)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TIME, batch, cells, schema};

    #[test]
    fn a_row_goes_only_if_its_time_and_its_cells_match_and_it_is_not_new() {
        let text = SelectionText {
            start: "2",
            end: "4",
            filter: "v != 30",
            tz: "",
        };
        let selection = Selection::new(text, &schema(), &|_| Ok(None)).unwrap();
        let rows = batch(&[1, 2, 3, 4, 5], 1);
        let kept = |last_row| {
            let doomed = Doomed {
                selection: selection.clone(),
                last_row,
            };
            let kept = doomed.remove_from(&rows, Arc::new(schema())).unwrap();
            cells(&[kept], TIME)
        };
        assert_eq!(kept(5), [1, 3, 5]);
        assert_eq!(kept(3), [1, 3, 4, 5]);
    }
}
