//! Creates, replaces and appends to datasets.

use std::sync::Arc;

use durtop_core::internal::{Interval, NANOS, Schema, Span, Time, quoted};
use durtop_core::{Error, ErrorKind, Result};

use super::cutter::CutRules;
use super::group::AppendQueues;
use super::tail::Tail;
use super::widen::widen_schema;
use super::writer::{Standing, Write, Written};
use crate::catalog::{Catalog, Edit, OnDamage};
use crate::error::no_dataset;
use crate::manifest::{Dataset, Layout, Manifest, RecentLoad, Segment};
use crate::snapshot::Snapshot;
use crate::staging::Staging;

/// A shard's default size is the smaller of these. Larger shards mean fewer calls for a query, and
/// a longer wait while one is read again after a failure.
const DEFAULT_SHARD_ROWS: u64 = 1 << 22;
const DEFAULT_SHARD_BYTES: u64 = 256 << 20;
/// Each shard is at least one file, so this stops a mistaken size from flooding the store.
const MAX_SHARDS_PER_LOAD: u64 = 100_000;
/// How many loads later a retry is still recognised.
const REMEMBERED_LOADS: usize = 1_000;
const MAX_ID_BYTES: usize = 128;
/// Every manifest has these, so they must be short.
const MAX_SETTINGS_BYTES: usize = 4_096;

/// What a load does if the dataset exists. If it does not, any load creates it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Fails.
    Create,
    Append,
    Replace,
}

/// Where a load's rows are to go.
#[derive(Clone)]
pub struct Load {
    pub name: String,
    pub mode: Mode,
    /// Makes a retry safe. It may be empty.
    pub id: String,
    /// These two are used if the load makes a new dataset.
    pub layout: Layout,
    pub reading: Vec<String>,
    /// The span of time to keep from now on, or `all`. If it is empty, an append leaves that as it is.
    pub retain: String,
}

/// A load whose segments are in the store.
pub struct Ready {
    pub load: Load,
    /// Its rows, described as if they were a dataset of their own.
    pub(super) new: Dataset,
    pub(super) rows: u64,
    pub(super) tail: Tail,
    pub(super) standing: Arc<Standing>,
}

/// A load that has been committed.
pub struct Loaded {
    pub snapshot: Arc<Snapshot>,
    pub rows: u64,
    /// A load with this id had been committed before.
    pub repeated: bool,
}

impl Load {
    /// Fails early where the commit would, and finds a load that has been done already.
    pub(crate) async fn begin(&self, catalog: &Catalog) -> Result<Option<Loaded>> {
        if self.id.len() > MAX_ID_BYTES {
            return Err(Error::invalid(format!(
                "a load id has at most {MAX_ID_BYTES} bytes"
            )));
        }
        let settings = self.reading.iter().chain([&self.retain]);
        if settings.map(|text| text.len() + 1).sum::<usize>() > MAX_SETTINGS_BYTES {
            return Err(Error::invalid(format!(
                "the reading flags and the span to retain take over {MAX_SETTINGS_BYTES} bytes"
            )));
        }
        catalog.backend.ensure_conditional_writes().await?;
        let manifest = catalog.base(&self.name, self.on_damage()).await?;
        let Some(rows) = self.rows_loaded_before(&manifest) else {
            self.check_mode(&manifest)?;
            return Ok(None);
        };
        Ok(Some(Loaded {
            snapshot: catalog.latest(&self.name).await?,
            rows,
            repeated: true,
        }))
    }

    /// The span to retain, as a dataset keeps it. Fails if it makes no sense for these columns.
    pub fn retained_span(&self, schema: &Schema) -> Result<String> {
        if self.retain.is_empty() {
            return Ok(String::new());
        }
        match schema
            .clock("")?
            .span(&self.retain)
            .map_err(|error| error.within("retain"))?
        {
            Span::All => Ok(String::new()),
            _ => Ok(self.retain.clone()),
        }
    }

    /// The snapshot that an append is cut and typed to fit. The commit fits it again to whatever is the
    /// latest by then, so the one that [`Self::begin`] has found will do.
    pub(crate) async fn base(&self, catalog: &Catalog) -> Result<Option<Arc<Snapshot>>> {
        match self.mode {
            Mode::Append => catalog.find_lately(&self.name).await,
            Mode::Create | Mode::Replace => Ok(None),
        }
    }

    /// Writes staged rows, which are numbered from 1 to `last_row`, and commits them. In between, it
    /// calls `on_written`.
    pub(crate) async fn run(
        &self,
        catalog: &Catalog,
        queues: &AppendQueues,
        tail: Tail,
        staging: Staging,
        last_row: u64,
        on_written: impl FnOnce(),
    ) -> Result<Loaded> {
        let schema = Schema::clone(staging.schema());
        let rows = staging.rows;
        let base = self.base(catalog).await?;
        let mut new = self.empty_dataset(schema, base.as_deref())?;
        let mut rules = size_shards(&mut new.layout, rows, staging.bytes)?;
        match &base {
            Some(base) if tail.takes(&base.dataset, rows) => rules = within_shards(base),
            Some(base) => continue_last_shard(&mut rules, base, &new.schema),
            None => {}
        }

        let write = Write::new(catalog, &self.name);
        let write_and_commit = async {
            let Written { segments, cuts, .. } = write.staged(staging, rules).await?;
            on_written();
            let new = Dataset {
                last_row,
                cuts,
                segments,
                ..new
            };
            let ready = Ready {
                load: self.clone(),
                new,
                rows,
                tail,
                standing: write.standing.clone(),
            };
            ready.commit(catalog, queues).await
        };
        let outcome = write_and_commit.await;
        write.remove_unless_offered().await;
        outcome
    }

    /// The dataset that its rows would make on their own, still without them.
    pub(super) fn empty_dataset(&self, schema: Schema, base: Option<&Snapshot>) -> Result<Dataset> {
        let layout = base.map_or(&self.layout, |base| &base.dataset.layout);
        layout.validate(&schema)?;
        Ok(Dataset {
            retain: self.retained_span(&schema)?,
            schema,
            layout: layout.clone(),
            dropped_at: 0,
            last_row: 0,
            cuts: Vec::new(),
            segments: Vec::new(),
            tail: Vec::new(),
            identity: uuid::Uuid::new_v4().simple().to_string(),
            reading: self.reading.clone(),
        })
    }

    /// A replacement is a way to mend a dataset, since it needs none of the old rows.
    fn on_damage(&self) -> OnDamage {
        match self.mode {
            Mode::Replace => OnDamage::StartAfresh,
            Mode::Create | Mode::Append => OnDamage::Fail,
        }
    }

    /// The rows of an earlier load with this id.
    fn rows_loaded_before(&self, manifest: &Manifest) -> Option<u64> {
        let earlier = manifest.loads.iter().find(|load| load.id == self.id)?;
        Some(earlier.rows)
    }

    fn check_mode(&self, manifest: &Manifest) -> Result<()> {
        if self.mode == Mode::Create && manifest.dataset.is_some() {
            let name = quoted(&self.name);
            let message = format!("dataset {name} already exists; use --append or --replace");
            return Err(Error::new(ErrorKind::AlreadyExists, message));
        }
        Ok(())
    }

    /// Adds this load to the recent ones, and forgets the oldest.
    fn record(&self, loads: &mut Vec<RecentLoad>, rows: u64) {
        if !self.id.is_empty() {
            loads.push(RecentLoad {
                id: self.id.clone(),
                rows,
            });
        }
        loads.drain(..loads.len().saturating_sub(REMEMBERED_LOADS));
    }
}

/// What a commit made of one load.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Taken {
    Added,
    /// An earlier load with its id had so many rows.
    Repeated(u64),
}

/// Commits loads of one dataset and one mode in one manifest, and gives the outcome of each. One that
/// does not fit the dataset fails alone.
pub async fn commit_together(catalog: &Catalog, loads: &[Ready]) -> Vec<Result<Loaded>> {
    let Some(Ready { load: first, .. }) = loads.first() else {
        return Vec::new();
    };
    let mut taken = Vec::new();
    let add_all = |next: &mut Manifest| {
        taken = loads.iter().map(|ready| ready.add_to(next)).collect();
        Ok(if taken.contains(&Ok(Taken::Added)) {
            Edit::Commit
        } else {
            Edit::Discard
        })
    };
    let snapshot = match catalog
        .commit(&first.name, first.on_damage(), add_all)
        .await
    {
        Ok(snapshot) => snapshot,
        Err(error) => return loads.iter().map(|_| Err(error.clone())).collect(),
    };
    let outcome = |(ready, taken): (&Ready, Result<Taken>)| {
        let taken = taken?;
        Ok(Loaded {
            snapshot: snapshot.clone().ok_or_else(|| no_dataset(&first.name))?,
            rows: match taken {
                Taken::Added => ready.rows,
                Taken::Repeated(rows) => rows,
            },
            repeated: taken != Taken::Added,
        })
    };
    loads.iter().zip(taken).map(outcome).collect()
}

impl Ready {
    pub(super) async fn commit(self, catalog: &Catalog, queues: &AppendQueues) -> Result<Loaded> {
        match self.load.mode {
            Mode::Append => queues.commit(catalog, self).await,
            Mode::Create | Mode::Replace => commit_together(catalog, &[self]).await.remove(0),
        }
    }

    /// It leaves the manifest as it was if it fails.
    fn add_to(&self, next: &mut Manifest) -> Result<Taken> {
        let Self { load, new, .. } = self;
        // Another try of this same load may have committed while this one was writing.
        if let Some(rows) = load.rows_loaded_before(next) {
            return Ok(Taken::Repeated(rows));
        }
        load.check_mode(next)?;
        let mut dataset = match &next.dataset {
            Some(old) if load.mode == Mode::Append => old.clone(),
            // The snapshots from before a replacement can still be read; those before a drop not.
            Some(old) => empty_like(new, old.dropped_at),
            None => empty_like(new, next.version - 1),
        };
        widen_schema(&mut dataset, &new.schema)?;
        append(&mut dataset, new, self.tail);
        if !load.retain.is_empty() {
            dataset.retain.clone_from(&new.retain);
        }
        dataset.validate()?;
        self.standing.offer()?;
        next.dataset = Some(dataset);
        load.record(&mut next.loads, self.rows);
        Ok(Taken::Added)
    }
}

/// The rules for cutting a load of so many rows and bytes. A layout with no shard size is given
/// one.
pub(super) fn size_shards(layout: &mut Layout, rows: u64, bytes: u64) -> Result<CutRules> {
    let is_default = layout.shard_rows == 0;
    if is_default {
        let row_bytes = (bytes / rows.max(1)).max(1);
        layout.shard_rows = (DEFAULT_SHARD_BYTES / row_bytes).clamp(1, DEFAULT_SHARD_ROWS);
    }
    let rules = if is_default && rows > layout.shard_rows {
        CutRules::evenly(rows, layout.shard_rows)
    } else {
        CutRules::every(layout.shard_rows)
    };
    if rows / rules.shard_rows > MAX_SHARDS_PER_LOAD {
        return Err(Error::invalid(format!(
            "that makes over {MAX_SHARDS_PER_LOAD} shards; use a larger --shard-rows"
        )));
    }
    Ok(rules)
}

/// The rules for an append to the tail, whose cuts are made as it commits.
pub(super) fn within_shards(base: &Snapshot) -> CutRules {
    if is_timed_by_row(&base.schema) {
        return CutRules::only_at(Vec::new());
    }
    CutRules::only_at(base.dataset.all_cuts())
}

/// Makes an append fill the last shard, and start new ones only beyond the rows that are there.
pub(super) fn continue_last_shard(rules: &mut CutRules, base: &Snapshot, schema: &Schema) {
    let (Some(last_shard), Some(&start)) = (base.shards.last(), base.starts.last()) else {
        return;
    };
    // Any tail is about to join it.
    rules.last_shard_rows = base
        .dataset
        .rows_starting_in(Interval::new(start, Time::MAX));
    // Row numbers start from 1 until the commit, so they cannot be compared with the old times.
    if !is_timed_by_row(schema) {
        let last_cut = base.dataset.cuts.last().copied().unwrap_or(Time::MIN);
        rules.after = last_shard.own.to.max(last_cut);
        rules.existing.clone_from(&base.dataset.cuts);
    }
}

fn is_timed_by_row(schema: &Schema) -> bool {
    schema.time == schema.row()
}

/// A dataset with the same schema and layout, and no rows.
fn empty_like(dataset: &Dataset, dropped_at: u64) -> Dataset {
    Dataset {
        schema: dataset.schema.clone(),
        layout: dataset.layout.clone(),
        dropped_at,
        last_row: 0,
        cuts: Vec::new(),
        segments: Vec::new(),
        tail: Vec::new(),
        identity: dataset.identity.clone(),
        retain: String::new(),
        reading: dataset.reading.clone(),
    }
}

/// Adds new segments and cuts, with row numbers that follow the dataset's.
fn append(dataset: &mut Dataset, new: &Dataset, tail: Tail) {
    let time_shift = time_shift(dataset);
    if let Some(last) = new.last_time() {
        if new.cuts.is_empty() && tail.takes(dataset, new.rows_starting_in(Interval::ALL)) {
            tail.prepare_for(dataset, last + time_shift);
        } else {
            dataset.tail.clear();
        }
    }
    // If another writer has appended meanwhile, its shards stand.
    let end = dataset.last_time().max(dataset.cuts.last().copied());
    for cut in &new.cuts {
        let cut = cut + time_shift;
        if end.is_none_or(|end| cut > end) {
            dataset.cuts.push(cut);
        }
    }
    add_segments(dataset, new);
}

/// What is added to the times of rows that join a dataset.
pub(super) fn time_shift(dataset: &Dataset) -> Time {
    if is_timed_by_row(&dataset.schema) {
        Time::from(dataset.last_row) * NANOS
    } else {
        0
    }
}

pub(super) fn add_segments(dataset: &mut Dataset, new: &Dataset) {
    let time_shift = time_shift(dataset);
    for segment in &new.segments {
        dataset.segments.push(Segment {
            row_base: dataset.last_row + segment.row_base,
            first: segment.first + time_shift,
            last: segment.last + time_shift,
            ..segment.clone()
        });
    }
    dataset.last_row += new.last_row;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{ROW, dataset, schema, segment, snapshot, time};

    fn load(mode: Mode, id: &str) -> Load {
        Load {
            name: "d".into(),
            mode,
            id: id.into(),
            layout: Layout::default(),
            retain: String::new(),
            reading: Vec::new(),
        }
    }

    const TAIL: Tail = Tail { tip_rows: 100 };

    #[test]
    fn wide_rows_get_smaller_shards_and_a_default_load_is_cut_evenly() {
        let mut narrow = Layout::default();
        let rules = size_shards(&mut narrow, 9_000_000, 9_000_000 * 32).unwrap();
        assert_eq!(narrow.shard_rows, 4_194_304);
        assert_eq!(rules.shard_rows, 3_000_000);

        let mut wide = Layout::default();
        let rules = size_shards(&mut wide, 10, 10 * 1_024).unwrap();
        assert_eq!(wide.shard_rows, 262_144);
        assert_eq!(rules.shard_rows, 262_144);
    }

    #[test]
    fn a_given_shard_size_is_kept_unless_it_makes_too_many() {
        let mut layout = Layout {
            shard_rows: 10,
            ..Layout::default()
        };
        assert_eq!(size_shards(&mut layout, 21, 0), Ok(CutRules::every(10)));
        assert!(size_shards(&mut layout, 1_000_010, 0).is_err());
    }

    #[test]
    fn an_append_cuts_only_beyond_the_last_cut_even_if_its_shard_was_emptied() {
        let base = snapshot(&[50], vec![segment("a", 0, 9)]);
        let mut rules = CutRules::every(10);
        continue_last_shard(&mut rules, &base, &schema());
        assert_eq!(rules.after, time(50));
        assert_eq!(rules.last_shard_rows, 10);
    }

    #[test]
    fn new_cuts_among_another_writers_rows_are_dropped() {
        let mut old = dataset(&[], vec![segment("a", 0, 20)]);
        append(
            &mut old,
            &dataset(&[20, 21], vec![segment("b", 15, 30)]),
            TAIL,
        );
        assert_eq!(old.cuts, [time(21)]);
        assert_eq!(old.segments[1].row_base, 10);
        assert_eq!(old.last_row, 20);
    }

    #[test]
    fn times_that_are_row_numbers_follow_on() {
        let mut old = dataset(&[], vec![segment("a", 1, 10)]);
        old.schema.time = ROW;
        let mut new = old.clone();
        new.cuts = vec![time(1)];
        append(&mut old, &new, TAIL);
        assert_eq!(old.cuts, [time(11)]);
        assert_eq!(old.segments[1].times(), segment("b", 11, 20).times());
    }

    #[test]
    fn only_the_latest_ids_are_remembered() {
        let mut loads = Vec::new();
        load(Mode::Append, "").record(&mut loads, 1);
        assert_eq!(loads, []);
        for id in 0..=1_000 {
            load(Mode::Append, &id.to_string()).record(&mut loads, 1);
        }
        assert_eq!(loads.len(), 1_000);
        assert_eq!(loads[0].id, "1");
    }
}
