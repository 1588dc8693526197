//! The durable top-k engine: it finds the records that were among the k best of the window around
//! their own time.
//!
//! ```
//! use std::sync::Arc;
//! use arrow_array::{ArrayRef, Int64Array, RecordBatch};
//! use durtop_core::{Dataset, Question};
//!
//! let column = |values: [i64; 5]| Arc::new(Int64Array::from(values.to_vec())) as ArrayRef;
//! let years = column([2001, 2002, 2003, 2004, 2005]);
//! let points = column([30, 10, 20, 25, 5]);
//! let batch = RecordBatch::try_from_iter([("year", years), ("points", points)])?;
//! let dataset = Dataset::new(&batch, "year")?;
//!
//! let mut question = Question::new("points");
//! question.back = "2".into();
//! let rows: Vec<u64> = dataset.query(&question)?.iter().map(|answer| answer.row).collect();
//! assert_eq!(rows, [1, 4]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To use a score or an index of your own, implement [`paper::TopK`].

mod algorithms;
mod bounds;
mod coverage;
mod dataset;
mod derived;
mod engine;
mod error;
mod expr;
mod filter;
mod grouping;
mod having;
mod index;
mod kind;
mod notation;
mod parts;
mod printed;
mod problem;
mod query;
mod question;
mod schema;
mod scope;
mod score;
mod search;
mod selection;
mod series;
mod shard;
mod simd;
mod stop;
mod table;
mod time;
mod tuning;
mod wording;
mod written;

#[cfg(test)]
mod tests;

pub use algorithms::paper;
pub use dataset::{Answer, BestRival, Dataset};
pub use error::{Error, ErrorKind, Result};
pub use question::{Algorithm, Question, Ties};

/// What the other durtop crates build on. It is not part of the API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::bounds::Bounds;
    pub use crate::coverage::Coverage;
    pub use crate::derived::DatePart;
    pub use crate::engine::{
        BestProbed, Cursor, Effort, Engine, Hit, Indexing, Mark, Page, Probe, ProbeCount, Rival,
        SCATTER_LEVELS, Sampler, Task,
    };
    pub use crate::error::quoted;
    pub use crate::expr::{quoted_name, split_list, tidied};
    pub use crate::having::{Having, MARGIN, Verdicts};
    pub use crate::index::IndexColumns;
    pub use crate::kind::Kind;
    pub use crate::notation::{Basis, ChosenMark, Notation};
    pub use crate::parts::{Batches, Part, Parts, PartsTable};
    /// Numbers as a sentence prints them.
    pub mod printed {
        pub use crate::printed::{Precision, narrowed, text};
    }
    pub use crate::query::Query;
    pub use crate::schema::{Field, RESERVED, ROW, Schema, find_column, listed};
    pub use crate::search::ANY_SCORE;
    pub use crate::selection::{Selection, SelectionText};
    pub use crate::series::{Carry, Placed, Preparation, Prepared, rolling_spans};
    pub use crate::shard::{Shard, shards_in};
    pub use crate::stop::{Pool, Served, Share, Stop, Turns};
    pub use crate::table::{
        Cache, Cells, Column, ExactColumn, Numbers, Scattered, Table, TableBuilder, convert,
        details, first_rounded_as_float, floats, group_values, nan_as_null, spell_out, time_array,
        time_order,
    };
    pub use crate::time::{
        Clock, Direction, Interval, Length, NANOS, NANOS_PER_DAY, Period, PeriodUnit, RowWindow,
        Sides, Span, Time, Window, Zone,
    };
    pub use crate::time::{civil_nanos, date_of_day, day_of_date, parse_decimal, write_decimal};
    pub use crate::tuning::Tuning;
    pub use crate::wording::{counted, printable, steers};
    /// Numbers as people write them.
    pub mod written {
        pub use crate::written::*;
    }
}
