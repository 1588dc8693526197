//! Tables and everything derived from them, kept within one memory budget.
//!
//! The budget covers the items that are kept, and the room that builds have asked for. A task holds
//! each item that it is given until it ends, so whatever is evicted is really freed.

mod items;
mod ledger;

use std::sync::{Arc, Mutex};

use items::{Key, Value};
use ledger::{Ledger, Lookup, TaskId, Verdict};

use crate::error::{Error, ErrorKind, Result};
use crate::stop::{Pool, Share, Stop, lock};

/// A larger budget or request is as good as endless, and could overflow the ledger's sums.
const MOST_BYTES: u64 = 1 << 50;
/// Less working memory than this is not counted, so that a light query never waits for it.
const UNCOUNTED_WORKING_BYTES: u64 = 512 << 10;

/// A handle on a cache. Everything in it can be rebuilt, so eviction costs time and never changes
/// an answer.
pub struct Cache {
    shared: Arc<Shared>,
    /// Without a task, the handle holds nothing and never waits for room.
    task: Option<TaskId>,
    stop: Stop,
}

struct Shared {
    ledger: Mutex<Ledger>,
    working: Pool,
}

impl Cache {
    pub fn new(budget_bytes: u64) -> Arc<Self> {
        let budget = budget_bytes.min(MOST_BYTES);
        Arc::new(Self {
            shared: Arc::new(Shared {
                ledger: Mutex::new(Ledger::new(budget)),
                working: Pool::beside(budget),
            }),
            task: None,
            stop: Stop::never(),
        })
    }

    /// A handle for one task on the current thread. It holds the items that it gives out until it
    /// is dropped. Its builds wait for room, and end once `stop` is set.
    pub fn for_task(&self, stop: Stop) -> Self {
        Self {
            shared: self.shared.clone(),
            task: Some(self.with_ledger(Ledger::enter)),
            stop,
        }
    }

    /// Another handle that holds nothing and never waits for room.
    pub fn without_task(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            task: None,
            stop: Stop::never(),
        }
    }

    /// What a build should poll.
    pub fn stop(&self) -> &Stop {
        &self.stop
    }

    /// Does a task's work, and does it again if it had to step back to let an older task have room.
    pub fn run<T>(&self, work: impl Fn() -> Result<T>) -> Result<T> {
        loop {
            let outcome = work();
            let stepping_back = |&task: &TaskId| {
                outcome.is_err() && self.with_ledger(|ledger| ledger.is_stepping_back(task))
            };
            let Some(task) = self.task.filter(stepping_back) else {
                return outcome;
            };
            self.with_ledger(|ledger| ledger.release_all(task));
            self.wait_for_room(task, 0)?;
        }
    }

    /// The cached item, or else the one that `build` returns with its size. Concurrent callers
    /// share one build. If that fails or is stopped, nothing is kept, and the next of them builds.
    pub fn get_or_build<T: Send + Sync + 'static>(
        &self,
        table: &Arc<str>,
        item: String,
        build: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        let key = Key {
            table: table.clone(),
            item: item.into(),
        };
        if let Some(task) = self.task
            && self.with_ledger(|ledger| ledger.must_give_way(task, &key))
        {
            self.wait_for_room(task, 0)?;
        }
        let value = loop {
            match self.with_ledger(|ledger| ledger.look_up(self.task, &key)) {
                Lookup::Found(value) => break value,
                Lookup::Build => {
                    let under_way = Build::start(self, key);
                    let (item, bytes) = build()?;
                    break under_way.finish(Arc::new(item), bytes);
                }
                Lookup::Wait => self.stop.sleep()?,
            }
        };
        value
            .downcast()
            .map_err(|_| Error::failed("two cached items share a name"))
    }

    /// Waits until the build under way may allocate so many more bytes. The room is the build's
    /// until it ends, and then the item's own size counts instead.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        match self.task {
            Some(task) if bytes > 0 => self.wait_for_room(task, MOST_BYTES.min(bytes as u64)),
            _ => Ok(()),
        }
    }

    /// Waits for memory that a task works in and does not keep. The task must build nothing while
    /// it has the share: those who wait for that may hold the room that it would need.
    pub fn working_memory(&self, estimate: impl FnOnce() -> usize) -> Result<Option<Share<'_>>> {
        let bytes = self.task.map_or(0, |_| estimate() as u64);
        if bytes < UNCOUNTED_WORKING_BYTES {
            return Ok(None);
        }
        let pool = &self.shared.working;
        self.reserve(pool.excess(bytes) as usize)?;
        pool.take(bytes, &self.stop).map(Some)
    }

    /// The most working memory that a task gets without evicting anything.
    pub fn working_lane_bytes(&self) -> usize {
        match self.task {
            Some(_) => self.shared.working.lane_bytes() as usize,
            None => usize::MAX,
        }
    }

    /// Drops the items of each table that `keep` refuses, as soon as no task holds them.
    pub fn retain(&self, keep: impl Fn(&str) -> bool) {
        drop(self.with_ledger(|ledger| ledger.items.retain(keep)));
    }

    /// The size of the items that are kept.
    pub fn bytes(&self) -> u64 {
        self.with_ledger(|ledger| ledger.items.bytes)
    }

    fn wait_for_room(&self, task: TaskId, bytes: u64) -> Result<()> {
        loop {
            match self.with_ledger(|ledger| ledger.ask_for_room(task, bytes)) {
                Verdict::Granted => return Ok(()),
                Verdict::Wait => self.stop.sleep()?,
                Verdict::StepBack => {
                    let message = "another task needs the memory that this one holds";
                    return Err(Error::new(ErrorKind::Exhausted, message));
                }
            }
        }
    }

    /// What a step evicts is freed before this returns, and after the ledger is unlocked.
    fn with_ledger<T>(&self, step: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = lock(&self.shared.ledger);
        let outcome = step(&mut ledger);
        let evicted = std::mem::take(&mut ledger.evicted);
        drop(ledger);
        drop(evicted);
        outcome
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        if let Some(task) = self.task {
            self.with_ledger(|ledger| ledger.leave(task));
        }
    }
}

/// A build under way. It ends when this is dropped, so even a panic leaves nobody waiting for it.
struct Build<'a> {
    cache: &'a Cache,
    key: Key,
    /// What the builds around this one have reserved.
    reserved_before: u64,
    built: Option<(Value, u64)>,
}

impl<'a> Build<'a> {
    fn start(cache: &'a Cache, key: Key) -> Self {
        let reserved_by = |task| cache.with_ledger(|ledger| ledger.reserved_by(task));
        Self {
            cache,
            key,
            reserved_before: cache.task.map_or(0, reserved_by),
            built: None,
        }
    }

    fn finish(mut self, value: Value, bytes: usize) -> Value {
        self.built = Some((value.clone(), bytes as u64));
        value
    }
}

impl Drop for Build<'_> {
    fn drop(&mut self) {
        self.cache.with_ledger(|ledger| {
            if let Some((value, bytes)) = self.built.take() {
                ledger.items.insert(self.key.clone(), value, bytes);
            }
            ledger.end_build(self.cache.task, &self.key, self.reserved_before);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::thread;

    use super::*;

    #[test]
    fn an_item_is_built_once_until_its_table_is_dropped() {
        let cache = Cache::new(1 << 20);
        let get = |value: u8| {
            *cache
                .get_or_build(&"table".into(), "item".into(), || Ok((value, 1)))
                .unwrap()
        };
        assert_eq!(get(1), 1);
        assert_eq!(get(2), 1);
        cache.retain(|table| table != "table");
        assert_eq!(get(3), 3);
    }

    #[test]
    fn a_stopped_build_is_taken_over_by_a_task_that_shared_it() {
        let cache = Cache::new(1 << 20);
        let table = "table".into();
        let follow = || {
            let task = cache.for_task(Stop::never());
            task.get_or_build(&table, "index".into(), || Ok((2, 1)))
        };
        thread::scope(|scope| {
            let mut follower = None;
            let task = cache.for_task(Stop::never());
            let stopped = task.get_or_build(&table, "index".into(), || {
                follower = Some(scope.spawn(follow));
                task.stop().set();
                task.stop().check().map(|()| (1, 1))
            });
            assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
            assert_eq!(*follower.unwrap().join().unwrap().unwrap(), 2);
        });
    }

    #[test]
    fn a_task_that_waits_for_room_can_be_stopped() {
        let cache = Cache::new(1 << 20);
        let holder = cache.for_task(Stop::never());
        holder.reserve(1 << 20).unwrap();
        let stop = Stop::never();
        thread::scope(|scope| {
            let waiter = scope.spawn(|| cache.for_task(stop.clone()).reserve(1 << 19));
            stop.set();
            let error = waiter.join().unwrap().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Cancelled);
        });
    }

    /// Each task needs most of the budget in three steps, so they keep getting in each other's way.
    #[test]
    fn many_tasks_all_finish_and_never_hold_more_than_the_budget() {
        const ITEM_BYTES: usize = 1 << 20;
        const ITEMS_IN_BUDGET: usize = 4;
        let cache = Cache::new((ITEMS_IN_BUDGET * ITEM_BYTES + (64 << 10)) as u64);
        let most_in_use = AtomicUsize::new(0);
        let ask = |table: Arc<str>| {
            let task = cache.for_task(Stop::never());
            let build = || {
                task.reserve(ITEM_BYTES)?;
                let kept = task.bytes() as usize / ITEM_BYTES;
                most_in_use.fetch_max(kept + 1, Ordering::Relaxed);
                thread::yield_now();
                Ok(((), ITEM_BYTES))
            };
            let get = |item: &str| task.get_or_build(&table, item.into(), build).map(drop);
            task.run(|| ["rows", "groups", "index"].into_iter().try_for_each(get))
        };
        thread::scope(|scope| {
            for client in 0..8 {
                scope.spawn(move || {
                    for round in 0..50 {
                        ask(((client + round) % 6).to_string().into()).unwrap();
                    }
                });
            }
        });
        assert_eq!(most_in_use.into_inner(), ITEMS_IN_BUDGET);
    }
}
