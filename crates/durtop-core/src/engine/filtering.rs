//! Chooses how an engine applies its query's filter.
//!
//! Picking out the rows that pass costs as much as there are of them. That pays for a task about a whole
//! shard, but not for the small ones that a watch or a query on the newest rows is made of.

use arrow_array::UInt32Array;

use super::Indexing;
use crate::derived::Source;
use crate::error::Result;
use crate::filter::{Filter, few_passing_rows};
use crate::kind::Kind;
use crate::query::Query;
use crate::question::Algorithm;
use crate::table::View;
use crate::tuning::Tuning;

/// A task about more rows or probes than this is not small.
const MOST_IN_SMALL_TASK: usize = 1_024;
/// With this many groups for each probe, they scan less than picking would, even if no row passes.
const GROUPS_PER_PROBE: usize = 4;

/// What an engine will be asked.
#[derive(Clone, Copy, Debug)]
pub enum Task {
    Any,
    /// Pages among so many rows.
    Page(usize),
    /// So many probes, all of groups that have a hit on some shard.
    Probes(usize),
}

pub enum Filtering {
    /// As the search scores it.
    EachRow,
    /// All the rows of a group pass or fail together.
    EachGroup,
    /// Only groups that pass will be asked about.
    Needless,
    /// The positions of the few rows that pass.
    Picked(UInt32Array),
}

impl Filtering {
    /// The view has no groups yet.
    pub fn choose(
        query: &Query,
        view: &View<'_>,
        indexing: Indexing,
        tuning: &Tuning,
        task: Task,
    ) -> Result<Self> {
        // S-Band is its index, which has to be kept.
        let Some(filter) = query
            .filter
            .as_ref()
            .filter(|_| query.question.algorithm != Algorithm::SBand)
        else {
            return Ok(Self::EachRow);
        };
        if indexing == Indexing::Build && !query.by.is_empty() {
            let is_by_group = goes_by_group(filter, query, view);
            match task {
                Task::Probes(_) if is_by_group => return Ok(Self::Needless),
                Task::Page(..=MOST_IN_SMALL_TASK) if is_by_group => return Ok(Self::EachGroup),
                Task::Probes(probes @ ..=MOST_IN_SMALL_TASK) => {
                    let groups = View::new(&view.table, view.cache, &query.by.sources)?.groups;
                    if groups.is_some_and(|groups| GROUPS_PER_PROBE * probes <= groups.count()) {
                        return Ok(Self::EachRow);
                    }
                }
                _ => {}
            }
        }
        let positions = few_passing_rows(filter, view, indexing, tuning.rows_per_picked_row)?;
        Ok(positions.map_or(Self::EachRow, |positions| Self::Picked(positions.into())))
    }
}

/// Does the filter read only columns that make the groups? A group of floats has both signs of zero.
fn goes_by_group(filter: &Filter, query: &Query, view: &View<'_>) -> bool {
    filter.columns().into_iter().all(|column| {
        query.by.sources.contains(&Source::Stored(column))
            && view.table.schema().field(column).kind != Kind::Float
    })
}
