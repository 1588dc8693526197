//! One query on one table: the calls that a worker answers.

mod filtering;
mod page;
mod places;
mod probe;
mod rivals;
mod sample;
mod scatter;
mod skyband;
mod working;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::UInt32Array;

pub use crate::index::Indexing;
pub use filtering::Task;
pub use page::{Cursor, Hit, Page};
pub use probe::{BestProbed, Probe, ProbeCount};
pub use rivals::Rival;
pub use sample::Sampler;
pub use scatter::SCATTER_LEVELS;

use self::filtering::Filtering;
use self::places::Places;
use crate::algorithms::auto::{Auto, ByDuration};
use crate::error::Result;
use crate::filter::{Filter, RowFilter};
use crate::index::{Inputs, ScoreIndex, Skyband};
use crate::problem::{Problem, Scored};
use crate::query::Query;
use crate::question::Algorithm;
use crate::score::Score;
use crate::search::{Scorer, Search};
use crate::stop::Stop;
use crate::table::{Cache, ExactColumn, Table, View};
use crate::time::Time;
use crate::tuning::Tuning;

/// The work that an [`Engine`] has done.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Without the time spent building indexes.
    pub compute: Duration,
    pub rows_scored: u64,
    pub top_k_calls: u64,
    /// What `--explain` calls the index.
    pub index: &'static str,
    pub index_bytes: usize,
}

/// A record as other shards know it: by its time and its score.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    pub time: Time,
    pub score: f64,
}

/// A query attached to a table. What one call learns about the scores speeds up the next.
pub struct Engine<'a> {
    query: &'a Query,
    table: &'a Table,
    /// The table's position of each of the view's rows, if it has only those that pass the filter.
    picked: Option<UInt32Array>,
    /// The filter, if it is tested on one row of each group and not by the search.
    group_filter: Option<RowFilter<'a>>,
    view: View<'a>,
    inputs: Inputs,
    search: Search<'a>,
    /// The time of each of the view's rows.
    times: ExactColumn,
    /// For a query that counts rows.
    places: Option<Places>,
    /// For a window in rows, its times are the places.
    problem: Problem,
    tuning: Tuning,
    auto: Auto,
    /// It takes the place of `auto` where it can.
    by_duration: Option<ByDuration>,
    /// The index of S-Band, once that has asked for it.
    skyband: Option<Arc<Skyband>>,
    /// Where the last look-up of a group ended, which the next is likely to be near.
    probed_group: usize,
    started: Instant,
}

impl<'a> Engine<'a> {
    /// An engine with the shipped [`Tuning`].
    pub fn new(
        table: &'a Table,
        cache: &'a Cache,
        query: &'a Query,
        indexing: Indexing,
        stop: Stop,
    ) -> Result<Self> {
        Self::with_tuning(table, cache, query, indexing, stop, Tuning::SHIPPED)
    }

    /// Like [`Self::new`], with other thresholds. The answers are the same.
    pub fn with_tuning(
        table: &'a Table,
        cache: &'a Cache,
        query: &'a Query,
        indexing: Indexing,
        stop: Stop,
        tuning: Tuning,
    ) -> Result<Self> {
        Self::for_task(table, cache, query, indexing, stop, tuning, Task::Any)
    }

    /// An engine that serves only one task, and so prepares no more than that is worth.
    pub fn for_task(
        table: &'a Table,
        cache: &'a Cache,
        query: &'a Query,
        indexing: Indexing,
        stop: Stop,
        tuning: Tuning,
        task: Task,
    ) -> Result<Self> {
        let started = Instant::now();
        let Query {
            score, question, ..
        } = query;
        let mut view = View::new(table, cache, &[])?;
        let mut indexing = indexing;
        let filtering = Filtering::choose(query, &view, indexing, &tuning, task)?;
        let filter = query
            .filter
            .as_ref()
            .filter(|_| matches!(filtering, Filtering::EachRow));
        let group_filter = query
            .filter
            .as_ref()
            .filter(|_| matches!(filtering, Filtering::EachGroup));
        let picked = match filtering {
            Filtering::Picked(positions) => Some(positions),
            _ => None,
        };
        if let Some(positions) = &picked {
            let mut columns = score.stored_columns();
            columns.extend(query.by.columns());
            view = view.picked(positions, &columns)?;
            // An index that is not kept would cost more than the scan that it saves.
            indexing = Indexing::Scan;
        }
        let view = view.grouped(&query.by.sources)?;
        let group_filter = group_filter
            .map(|filter| RowFilter::new(filter, &view, Indexing::Scan))
            .transpose()?;
        let rows = view.table.rows();
        let inputs = Inputs::new(score, &view)?;
        let index = if indexing == Indexing::Build && index_pays(query, &inputs, &view, &tuning) {
            ScoreIndex::new(score, &inputs, &view)?
        } else {
            ScoreIndex::default()
        };
        let scorer = scorer(score, filter, &inputs, &view, indexing)?;
        let times = view.exact(table.schema().time)?.values;
        let places = query
            .counts_rows()
            .then(|| Places::new(score, filter, &inputs, &view))
            .transpose()?;
        let (axis, axis_name, window) = match (query.row_window, &places) {
            (Some(window), Some(places)) => {
                (&places.axis, places.name.as_str(), window.over_places())
            }
            _ => (&times, "time", query.window.clone()),
        };
        let problem = Problem::over(
            axis.clone(),
            rows,
            window,
            question.k,
            question.ties,
            stop.clone(),
        );
        let by_duration = match (question.algorithm, indexing) {
            (Algorithm::Auto, Indexing::Build) if !matches!(task, Task::Probes(_)) => {
                ByDuration::new(query, &problem, axis_name, &inputs, &view)?
            }
            _ => None,
        };
        Ok(Self {
            query,
            table,
            picked,
            group_filter,
            view,
            inputs,
            search: Search::new(score, index, scorer, rows, stop),
            times,
            places,
            problem,
            tuning,
            auto: Auto::new(tuning),
            by_duration,
            skyband: None,
            probed_group: 0,
            started,
        })
    }

    pub fn effort(&self) -> Effort {
        Effort {
            compute: self.started.elapsed().saturating_sub(self.view.building()),
            rows_scored: self.search.scorer.rows_scored,
            top_k_calls: self.search.top_k_calls,
            index: match self.by_duration {
                Some(_) => "skyline tree and durations",
                None => self.search.index.name(),
            },
            index_bytes: self.search.index.bytes()
                + self.by_duration.as_ref().map_or(0, ByDuration::bytes),
        }
    }

    /// The name that a group has on every shard.
    #[inline]
    pub fn group_key(&self, group: u32) -> &[u8] {
        match &self.view.groups {
            Some(groups) => groups.key(group as usize),
            None => &[],
        }
    }

    /// The keys of all the groups take no more than this.
    pub fn key_bytes(&self) -> usize {
        self.view
            .groups
            .as_ref()
            .map_or(0, |groups| groups.key_bytes())
    }

    fn time_of(&self, record: Scored) -> Time {
        self.times.at(record.position)
    }
}

/// An index pays unless groups are small, the score is a sum of columns, and most rows are asked
/// about: see [`Tuning::small_group`].
fn index_pays(query: &Query, inputs: &Inputs, view: &View<'_>, tuning: &Tuning) -> bool {
    let Some(groups) = &view.groups else {
        return true;
    };
    let rows = view.table.rows();
    let small_groups = rows < tuning.small_group * groups.count();
    let is_sum = query.score.columns.len() > 1 && inputs.linear(&query.score).is_some();
    !(small_groups && is_sum && view.table.within(query.interval).len() > rows / 4)
}

/// Attaches a score and a filter to the rows of a view.
fn scorer<'a>(
    score: &'a Score,
    filter: Option<&'a Filter>,
    inputs: &Inputs,
    view: &View<'_>,
    indexing: Indexing,
) -> Result<Scorer<'a>> {
    let filter = filter
        .map(|filter| RowFilter::new(filter, view, indexing))
        .transpose()?;
    Ok(Scorer::new(
        score,
        inputs.numbers.clone(),
        filter,
        view.table.rows(),
    ))
}
