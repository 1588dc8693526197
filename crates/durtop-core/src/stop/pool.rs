//! A limit on the bytes that some kind of work has under way.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::thread::{self, Thread};

use super::{Stop, lock};
use crate::error::Result;

/// A request is small if a lane holds this many like it.
const SMALL_REQUESTS_PER_LANE: u64 = 8;

/// A lane has one part in this many of a budget, on top of it: taking it from the budget would let a
/// burst of work evict the shards.
const BUDGET_PER_LANE: u64 = 16;
/// A usual file, or a few pages. With less, a small worker could do only one thing at a time.
const LEAST_LANE_BYTES: u64 = 16 << 20;

/// Small and large requests have a lane each, so that neither kind waits for the other. Each lane
/// serves in order of arrival.
pub struct Pool {
    lane_bytes: u64,
    small: Mutex<Lane>,
    large: Mutex<Lane>,
}

#[derive(Default)]
struct Lane {
    taken: u64,
    waiting: VecDeque<Thread>,
}

/// Bytes of a [`Pool`], until it is dropped.
pub struct Share<'a> {
    lane: &'a Mutex<Lane>,
    bytes: u64,
}

impl Pool {
    /// A pool that comes on top of a memory budget.
    pub fn beside(budget_bytes: u64) -> Self {
        Self::new((budget_bytes / BUDGET_PER_LANE).max(LEAST_LANE_BYTES))
    }

    /// The same, with lanes of at most so many bytes.
    pub fn at_most(self, lane_bytes: u64) -> Self {
        Self::new(self.lane_bytes.min(lane_bytes))
    }

    fn new(lane_bytes: u64) -> Self {
        Self {
            lane_bytes,
            small: Mutex::default(),
            large: Mutex::default(),
        }
    }

    pub fn lane_bytes(&self) -> u64 {
        self.lane_bytes
    }

    /// The part of a request that a lane cannot hold, which has to come from the budget.
    pub fn excess(&self, bytes: u64) -> u64 {
        bytes.saturating_sub(self.lane_bytes)
    }

    /// Waits for a share. A request for more than a lane gets the whole lane.
    pub fn take(&self, bytes: u64, stop: &Stop) -> Result<Share<'_>> {
        let bytes = bytes.min(self.lane_bytes);
        let is_small = bytes <= self.lane_bytes / SMALL_REQUESTS_PER_LANE;
        let lane = if is_small { &self.small } else { &self.large };
        let current = thread::current();
        let mut state = lock(lane);
        state.waiting.push_back(current.clone());
        let mut outcome = Ok(());
        while outcome.is_ok()
            && (state.waiting[0].id() != current.id() || state.taken + bytes > self.lane_bytes)
        {
            drop(state);
            outcome = stop.sleep();
            state = lock(lane);
        }
        state.waiting.retain(|thread| thread.id() != current.id());
        state.wake_first();
        outcome?;
        state.taken += bytes;
        Ok(Share { lane, bytes })
    }
}

impl Lane {
    fn wake_first(&self) {
        if let Some(first) = self.waiting.front() {
            first.unpark();
        }
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        let mut lane = lock(self.lane);
        lane.taken -= self.bytes;
        lane.wake_first();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_lane_holds_up_only_its_own_kind() {
        // A request that would wait fails instead.
        let impatient = Stop::never();
        impatient.set();
        let pool = Pool::new(80);
        let huge = pool.take(1_000, &impatient).unwrap();
        assert!(pool.take(11, &impatient).is_err());
        assert!(pool.take(10, &impatient).is_ok());
        drop(huge);
        assert!(pool.take(80, &impatient).is_ok());
    }
}
