//! The thresholds at which the engine changes course.

/// Thresholds that decide speed and memory, and never an answer.
///
/// The default is [`Self::SHIPPED`]. Tests also run on [`Self::SMALL`], under which a few hundred
/// rows reach every branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    /// For a small k, the most records in one staircase, beyond k, before its stretch is shortened.
    /// More means fewer top-k queries on sorted data; fewer bounds memory and keeps ranking in cache.
    pub(crate) max_staircase: usize,
    /// Windows with fewer rows than this cost less to rank row by row than to prune.
    pub(crate) small_window: usize,
    /// The rows with such small windows that are ranked at once. More spreads the cost of scoring
    /// the rows around them; fewer keeps them in cache.
    pub(crate) dense_stretch: usize,
    /// Sorting the candidates' scores lets a staircase stop sooner. With more candidates than this
    /// it costs more than it saves, and the lowest score stands for all.
    pub(crate) max_sorted_candidates: usize,
    /// Up to this k, counting a candidate's rivals block by block is cheaper than sorting them.
    pub(crate) max_counted_k: usize,
    /// Among up to this many records, counting is cheaper than sorting whatever k is.
    pub(crate) max_counted_records: usize,
    /// The windows that a threshold is estimated from. More give a steadier estimate, at the cost
    /// of a larger top-k query. It must not exceed `threshold_windows`.
    pub(crate) sampled_windows: usize,
    /// The windows in one threshold pass. More spread its fixed cost, but waste more work when the
    /// threshold fails early on.
    pub(crate) threshold_windows: usize,
    /// A threshold pass that expects to keep this many records is not tried: k is then so large
    /// that ranking outweighs the searches that the pass would save.
    pub(crate) max_threshold_records: usize,
    /// In groups of fewer rows, nearly every leaf is needed, and a sum of columns is faster scanned in
    /// order than looked up in an index.
    pub(crate) small_group: usize,
    /// In a group of up to this many rows, each record is simply compared with its neighbours.
    pub(crate) tiny_group: usize,
    /// Up to this many rows are first checked against the records just before them.
    pub(crate) few_rows: usize,
    /// A filter that passes at most one row in this many has its rows picked out first. With more,
    /// copying them would cost more than skipping the others.
    pub(crate) rows_per_picked_row: usize,
    /// Probes that may each count this many records, on average, are answered in one sweep. Below
    /// that, a search for each is cheaper.
    pub(crate) least_swept_limit: u64,
}

impl Tuning {
    /// The settings that users get.
    pub const SHIPPED: Self = Self {
        max_staircase: 16_384,
        small_window: 32,
        dense_stretch: 1_024,
        max_sorted_candidates: 256,
        max_counted_k: 48,
        max_counted_records: 1_024,
        sampled_windows: 6,
        threshold_windows: 24,
        max_threshold_records: 4_096,
        small_group: 8_192,
        tiny_group: 48,
        few_rows: 64,
        rows_per_picked_row: 32,
        least_swept_limit: 16,
    };

    /// Settings that make data small enough for brute force cross every threshold. They are slow.
    pub const SMALL: Self = Self {
        max_staircase: 24,
        small_window: 4,
        dense_stretch: 8,
        max_sorted_candidates: 6,
        max_counted_k: 3,
        max_counted_records: 16,
        sampled_windows: 1,
        threshold_windows: 3,
        max_threshold_records: 1_000,
        small_group: 100,
        tiny_group: 12,
        few_rows: 16,
        rows_per_picked_row: 2,
        least_swept_limit: 2,
    };

    /// Is one sweep cheaper for so many counts, which may visit so many records in all?
    pub(crate) fn sweep_pays(&self, visits: u64, counts: usize) -> bool {
        counts > 1 && visits >= self.least_swept_limit * counts as u64
    }

    /// The most records in one staircase when the `depth` best of a window matter. It grows with
    /// k, because each stretch costs at least that: shorter ones would make the cost rows times k.
    pub(crate) fn longest_staircase(&self, depth: usize) -> usize {
        const STEPS_PER_K: usize = 4;
        self.max_staircase.max(STEPS_PER_K * depth) + depth
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self::SHIPPED
    }
}
