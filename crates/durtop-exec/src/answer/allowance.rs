//! How much a query may have under way, which is what bounds a coordinator's memory.

/// The most bytes of first pages, or of top records, that a query holds.
const ALONE_BYTES: u64 = 8 << 20;
/// The same for a query of a batch whose turn has not come, since about a hundred wait at once.
const WAITING_BYTES: u64 = 512 << 10;

/// The rows of a query in bulk are gathered and then copied several times, which is much faster while
/// they fit the processor's cache. But a page should have enough that the cost of a task is lost in theirs.
const LEAST_PAGE_BYTES: u64 = 512 << 10;
const MOST_PAGE_BYTES: u64 = 2 << 20;
const ROWS_PER_PAGE: u64 = 4_096;
/// The pages of a long answer that are under way at once: enough to keep a worker busy while the
/// client reads.
pub const PAGES_AT_ONCE: usize = 6;
/// Shards that work on their first page at once. Most answers fit in one page per shard, so this
/// sets how parallel a query is, and how many pages the coordinator may have to hold.
const SHARDS_AT_ONCE: usize = 32;
/// The first pages of a query in bulk are larger, so fewer are held.
const BULK_SHARDS_AT_ONCE: usize = 6;

/// The hits, without their rows, that the shards of a query in bulk share. Each takes about 50 bytes
/// here.
const BULK_HITS: usize = 4 << 20;
/// A sentence takes several times that.
const HITS_PER_CLAIM: usize = 4;
/// A page costs at least k, so it may have this many times k hits.
const HITS_PER_K: usize = 16;
/// Beyond this k, a first page has too few rows for that.
const LARGEST_SMALL_K: usize = 256;

/// A shard's top record in the plan.
const MARK_BYTES: u64 = 32;
/// A candidate takes up to half a kilobyte while its rivals are counted, and a probe a tenth of that.
const PAGE_BYTES_PER_CANDIDATE: u64 = 64;
const PAGE_BYTES_PER_PROBE: u64 = 32;

#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// It is part of a batch, and an earlier query is being sent.
    pub is_waiting: bool,
    pub crosses_network: bool,
    pub is_grouped: bool,
    pub has_claims: bool,
    pub k: usize,
    /// The shards that may have answers.
    pub shards: usize,
    /// The bytes of a row of the result, on average.
    pub row_bytes: u64,
}

/// The size that a page is asked for in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageSize {
    /// The most rows in one message.
    pub rows: usize,
    /// The most hits. If a page has more of them than `rows`, its rows are fetched afterwards.
    pub hits: usize,
    /// How many of its candidates are settled together.
    pub candidates_at_once: usize,
    /// The most probes of one list in one round, unless it has more counts than that.
    pub probes_at_once: usize,
}

impl Allowance {
    /// Each page visits every group, and costs k in each. So where there are groups or k is large,
    /// pages are made as long as can be.
    pub fn is_in_bulk(self) -> bool {
        self.is_grouped || self.k > LARGEST_SMALL_K
    }

    pub fn shards_at_once(self) -> usize {
        let most = if self.is_in_bulk() {
            BULK_SHARDS_AT_ONCE
        } else {
            SHARDS_AT_ONCE
        };
        self.shards.clamp(1, most)
    }

    pub fn first_page(self) -> PageSize {
        let shared_bytes = if self.is_waiting {
            WAITING_BYTES
        } else {
            ALONE_BYTES
        };
        self.page_of(shared_bytes / self.shards_at_once() as u64)
    }

    pub fn later_page(self) -> PageSize {
        self.page_of(if self.is_waiting {
            WAITING_BYTES / PAGES_AT_ONCE as u64
        } else {
            MOST_PAGE_BYTES
        })
    }

    /// The best size that takes no more than so many bytes.
    fn page_of(self, most_bytes: u64) -> PageSize {
        let most_bytes = most_bytes.min(MOST_PAGE_BYTES);
        let bytes = if self.crosses_network && self.is_in_bulk() {
            most_bytes.min(LEAST_PAGE_BYTES.max(ROWS_PER_PAGE * self.row_bytes))
        } else {
            most_bytes
        };
        let rows = (bytes / self.row_bytes).max(1) as usize;
        let mut size = PageSize {
            rows,
            hits: rows,
            candidates_at_once: (most_bytes / PAGE_BYTES_PER_CANDIDATE) as usize,
            probes_at_once: (most_bytes / PAGE_BYTES_PER_PROBE) as usize,
        };
        if self.is_in_bulk() && !self.is_waiting {
            let mut hits = BULK_HITS / self.shards_at_once().max(2);
            if self.has_claims {
                hits /= HITS_PER_CLAIM;
            }
            if !self.is_grouped {
                hits = hits.min(HITS_PER_K * self.k);
            }
            size.hits = hits.max(rows);
            // Each part that is settled costs at least k too.
            size.candidates_at_once = size.candidates_at_once.max(self.k.min(hits / 4));
        }
        size
    }

    /// The most top records of all the shards together.
    pub fn top_records(self) -> usize {
        let bytes = if self.is_waiting {
            WAITING_BYTES
        } else {
            ALONE_BYTES
        };
        (bytes / MARK_BYTES) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: Allowance = Allowance {
        is_waiting: false,
        crosses_network: false,
        is_grouped: false,
        has_claims: false,
        k: 10,
        shards: 4,
        row_bytes: 64,
    };

    #[test]
    fn pages_grow_with_groups_and_with_k_but_not_while_a_query_waits() {
        let hits = |allowance: Allowance| allowance.later_page().hits;
        let grouped = Allowance {
            is_grouped: true,
            ..PLAIN
        };
        assert_eq!(hits(PLAIN), 32_768);
        assert_eq!(hits(Allowance { k: 10_000, ..PLAIN }), 160_000);
        assert_eq!(
            hits(Allowance {
                k: usize::MAX >> 32,
                ..PLAIN
            }),
            1 << 20
        );
        assert_eq!(hits(grouped), 1 << 20);
        assert_eq!(
            hits(Allowance {
                is_waiting: true,
                ..grouped
            }),
            1_365
        );
    }
}
