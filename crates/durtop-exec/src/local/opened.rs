//! Files or a frame, read as far as their questions need.

use std::sync::Arc;

use arrow_array::RecordBatch;
use durtop_core::internal::{Indexing, TableBuilder, counted};
use durtop_core::{Question, Result};
use durtop_input::{Input, InputParts};

use super::Local;
use super::in_memory::InMemory;
use super::in_parts::InParts;

/// An input that is ready for requests.
pub struct Opened {
    pub local: Local,
    /// The bad rows that were left out.
    pub skipped_rows: u64,
    reader: Reader,
}

enum Reader {
    /// It reads on as requests need, and may yet find more to warn of.
    InParts(Arc<dyn InputParts>),
    /// Its warnings. Its files are closed.
    Done(Vec<String>),
}

impl Opened {
    /// Reads every row, and shows each batch to `visit`, which may stop the reading with an error.
    pub fn whole(
        mut input: Input,
        indexing: Indexing,
        mut visit: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<Self> {
        let mut table = TableBuilder::new(Arc::new(input.schema()));
        let skipped_rows = input.read(|batch| {
            visit(&batch)?;
            table.push(batch);
            Ok(())
        })?;
        Ok(Self {
            local: Local::new(table.finish("file".into())?, indexing),
            skipped_rows,
            reader: Reader::Done(Self::warnings_of(&input, skipped_rows)),
        })
    }

    /// Reads what one question needs. Requests must ask that question, though they may differ in the
    /// columns of their results. `visit` is called only if every row has to be read.
    pub fn for_question(
        input: Input,
        question: &Question,
        indexing: Indexing,
        visit: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<Self> {
        match input.into_parts() {
            Ok(parts) => {
                let data = InParts::read(parts.clone(), question.clone(), indexing)?;
                Ok(Self::in_parts(Local::of(data), parts))
            }
            Err(input) => Self::whole(*input, indexing, visit),
        }
    }

    /// For any questions, with indexes that last. A frame's columns are converted as they are first used.
    pub fn lasting(input: Input, visit: impl FnMut(&RecordBatch) -> Result<()>) -> Result<Self> {
        match input.into_columns() {
            Ok(parts) => {
                let data = InMemory::by_column(parts.clone(), Indexing::Build)?;
                Ok(Self::in_parts(Local::of(data), parts))
            }
            Err(input) => Self::whole(*input, Indexing::Build, visit),
        }
    }

    fn in_parts(local: Local, parts: Arc<dyn InputParts>) -> Self {
        Self {
            local,
            skipped_rows: 0,
            reader: Reader::InParts(parts),
        }
    }

    /// What the reader has guessed or left out so far.
    pub fn warnings(&self) -> Vec<String> {
        match &self.reader {
            Reader::InParts(parts) => parts.input().warnings(),
            Reader::Done(warnings) => warnings.clone(),
        }
    }

    /// The same for an input that has been read in some other way.
    pub fn warnings_of(input: &Input, skipped_rows: u64) -> Vec<String> {
        let mut warnings = input.warnings();
        if skipped_rows > 0 {
            let skipped = counted(skipped_rows, "bad row");
            warnings.push(format!("skipped {skipped} of {}", input.rows()));
        }
        warnings
    }
}
