//! The columns of shards that a worker has in memory, read from the store as they are needed.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use arrow_array::{ArrayRef, UInt32Array};
use durtop_core::internal::{Cache, Column, Coverage, IndexColumns, Indexing, Pool, Stop, Table};
use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::{Outline, Tables};
use durtop_store::{OpenShard, ReadCost, Snapshot, Store, cell_bytes, dataset_of_table};
use tokio::runtime::Handle;

use crate::metrics::WorkerMetrics;
use crate::stored::Stored;

/// An index takes at most this share of its columns' memory: one in four.
const COLUMN_BYTES_PER_INDEX_BYTE: u64 = 4;
/// A few reads, whose decoding takes no turns on the cores.
const MOST_READING_LANE_BYTES: u64 = 128 << 20;
/// Columns that a query only shows are kept in memory too, if together they take no more than this
/// for each row. Beyond that, the answers' cells are read from the store each time: it is slower,
/// but a wide dataset then takes no more memory than a narrow one.
const MOST_KEPT_SHOWN_BYTES: u64 = 96;

pub struct ShardCache {
    store: Arc<Store>,
    cache: Arc<Cache>,
    pub budget: u64,
    /// What reads need only until they end.
    reading: Pool,
    metrics: WorkerMetrics,
}

impl ShardCache {
    pub fn new(store: Arc<Store>, budget: u64, metrics: WorkerMetrics) -> Self {
        Self {
            store,
            cache: Cache::new(budget),
            budget,
            reading: Pool::beside(budget).at_most(MOST_READING_LANE_BYTES),
            metrics,
        }
    }

    /// The bytes of shards and indexes in memory. It also brings their metric up to date.
    pub fn measure(&self) -> u64 {
        let bytes = self.cache.bytes();
        self.metrics.memory_bytes.set(bytes as i64);
        bytes
    }

    /// Frees every table of a dataset but those named.
    pub fn retain(&self, dataset: &str, tables: &HashSet<String>) {
        self.cache
            .retain(|table| dataset_of_table(table) != Some(dataset) || tables.contains(table));
    }

    pub fn tables_of(self: &Arc<Self>, snapshot: Arc<Snapshot>) -> Arc<dyn Tables> {
        Arc::new(SnapshotTables {
            shards: self.clone(),
            stored: Stored(snapshot),
        })
    }

    /// The part of the budget that a read needs while it lasts.
    fn room_for(&self, cost: ReadCost) -> u64 {
        cost.kept_bytes
            .saturating_add(self.reading.excess(cost.passing_bytes))
    }

    /// Waits for memory, and then for a read. Once that has begun it goes on even if its task is
    /// stopped. Otherwise a client whose deadline is shorter than the read would never find the
    /// column in memory.
    fn read<T>(
        &self,
        cost: ReadCost,
        task: &Cache,
        reading: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        // The budget comes first. The task may hold other columns, and whoever had the lane while
        // waiting for those would wait for ever.
        task.reserve(self.room_for(cost) as usize)?;
        let _in_flight = self.reading.take(cost.passing_bytes, task.stop())?;
        task.stop()
            .while_idle(|| Handle::current().block_on(reading))
    }
}

/// The shards of one snapshot.
struct SnapshotTables {
    shards: Arc<ShardCache>,
    stored: Stored,
}

impl SnapshotTables {
    fn snapshot(&self) -> &Snapshot {
        &self.stored.0
    }

    /// About the memory that a shard takes with these columns, each of which is named once.
    fn bytes_with(&self, shard: usize, columns: &[usize]) -> u64 {
        let snapshot = self.snapshot();
        let more = columns
            .iter()
            .filter(|&&column| column != snapshot.schema.time && column != snapshot.schema.row());
        let costs = more.map(|&column| ReadCost::of_column(snapshot, shard, column));
        let costs = costs.chain([ReadCost::of_opening(snapshot, shard)]);
        costs
            .map(|cost| cost.kept_bytes)
            .fold(0, u64::saturating_add)
    }

    /// Are these columns kept in memory even if they are only shown?
    fn are_narrow(&self, columns: &[usize]) -> bool {
        let widths = columns
            .iter()
            .map(|&column| cell_bytes(self.snapshot(), column));
        widths.sum::<u64>() <= MOST_KEPT_SHOWN_BYTES
    }

    fn refuse_beyond_budget(&self, shard: usize, columns: &[usize]) -> Result<()> {
        let needed = self.bytes_with(shard, columns);
        if needed <= self.shards.budget {
            return Ok(());
        }
        let message = format!(
            "shard {shard} of {} takes {} KiB with its overlap, over the worker's budget of {} \
             KiB; raise --memory, or load it with a smaller --shard-rows or --overlap",
            self.snapshot().name,
            needed >> 10,
            self.shards.budget >> 10,
        );
        Err(Error::new(ErrorKind::Exhausted, message))
    }

    /// `check` is called before anything is read.
    fn open(
        &self,
        shard: usize,
        cache: &Cache,
        check: impl Fn() -> Result<()>,
    ) -> Result<Arc<OpenShard>> {
        let Self { shards, .. } = self;
        let snapshot = self.snapshot();
        cache.get_or_build(&snapshot.tables[shard], String::new(), || {
            check()?;
            tracing::debug!(dataset = snapshot.name, shard, "reading");
            let cost = ReadCost::of_opening(snapshot, shard);
            let open = shards.read(cost, cache, shards.store.open_shard(snapshot, shard))?;
            shards.metrics.shard_reads.inc();
            let bytes = open.bytes();
            Ok((open, bytes))
        })
    }

    fn column(
        &self,
        shard: usize,
        open: &OpenShard,
        column: usize,
        cache: &Cache,
        check: impl Fn() -> Result<()>,
    ) -> Result<Arc<Column>> {
        let Self { shards, .. } = self;
        let snapshot = self.snapshot();
        cache.get_or_build(&snapshot.tables[shard], format!("stored {column}"), || {
            check()?;
            tracing::debug!(dataset = snapshot.name, shard, column, "reading");
            let cost = ReadCost::of_column(snapshot, shard, column);
            let cells = shards.read(cost, cache, shards.store.read_column(open, column))?;
            shards.metrics.column_reads.inc();
            let bytes = cells.bytes();
            Ok((cells, bytes))
        })
    }
}

impl Tables for SnapshotTables {
    fn outline(&self) -> &dyn Outline {
        &self.stored
    }

    fn table(&self, shard: usize, columns: &[usize], cache: &Cache) -> Result<Table> {
        let check = || self.refuse_beyond_budget(shard, columns);
        let open = self.open(shard, cache, check)?;
        let mut table = open.table.clone();
        for &column in columns {
            if !table.has(column) {
                table.insert(
                    column,
                    Column::clone(&*self.column(shard, &open, column, cache, check)?),
                );
            }
        }
        Ok(table)
    }

    fn cells(
        &self,
        shard: usize,
        columns: &[usize],
        positions: &UInt32Array,
        cache: &Cache,
    ) -> Result<Vec<ArrayRef>> {
        let Self { shards, .. } = self;
        let open = self.open(shard, cache, || Ok(()))?;
        // The other half is left for the columns that the query ranks by.
        if self.are_narrow(columns) && self.bytes_with(shard, columns) <= shards.budget / 2 {
            let take = |&column| {
                self.column(shard, &open, column, cache, || Ok(()))?
                    .take(positions)
            };
            return columns.iter().map(take).collect();
        }
        let cost = ReadCost::of_cells(self.snapshot(), shard, columns.len() * positions.len());
        shards.read(
            cost,
            cache,
            shards.store.read_cells(&open, columns, positions),
        )
    }

    /// It is kept apart from the shard, which then need not be in memory for every claim.
    fn coverage(&self, shard: usize, cache: &Cache) -> Result<Arc<Coverage>> {
        let snapshot = self.snapshot();
        let own = snapshot.shards[shard].own;
        cache.get_or_build(&snapshot.tables[shard], format!("coverage {own:?}"), || {
            let coverage = Coverage::of(&self.table(shard, &[], cache)?, own);
            let bytes = size_of_val(&coverage.longest[..]);
            Ok((coverage, bytes))
        })
    }

    fn lineage(&self, shard: usize) -> String {
        let mut hasher = DefaultHasher::new();
        self.snapshot().tables[..shard].hash(&mut hasher);
        format!("{:016x}", hasher.finish())
    }

    fn cache(&self, stop: &Stop) -> Cache {
        self.shards.cache.for_task(stop.clone())
    }

    fn indexing(&self) -> Indexing {
        Indexing::Build
    }

    /// Reads the columns of the dataset's indexes, or all of them if it is narrow. It never evicts
    /// anything: a shard beyond the budget is read when a query needs it.
    fn warm(&self, shard: usize, cache: &Cache) -> Result<()> {
        let snapshot = self.snapshot();
        let indexes = snapshot.dataset.layout.indexes.iter();
        let indexes = indexes.map(|columns| IndexColumns::new(columns, &snapshot.schema));
        let indexes = indexes.collect::<Result<Vec<_>>>()?;
        let mut columns: Vec<usize> = (0..snapshot.schema.row()).collect();
        if !self.are_narrow(&columns) {
            columns.retain(|column| indexes.iter().any(|index| index.columns().contains(column)));
        }

        let table_bytes = self.bytes_with(shard, &columns);
        let kept = cache.bytes();
        let mut needed = table_bytes + table_bytes / COLUMN_BYTES_PER_INDEX_BYTE;
        if kept > 0 {
            let passing_bytes = ReadCost::of_opening(snapshot, shard).passing_bytes;
            needed = needed.max(table_bytes + self.shards.reading.excess(passing_bytes));
        }
        if kept + needed > self.shards.budget {
            return Ok(());
        }
        let table = self.table(shard, &columns, cache)?;
        indexes
            .iter()
            .try_for_each(|index| index.build(&table, cache))
    }
}
