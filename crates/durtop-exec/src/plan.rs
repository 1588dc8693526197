//! Which shards a query needs, and what their best records already say about the rest.

use std::ops::Range;

use durtop_core::Ties;
use durtop_core::internal::{ANY_SCORE, Coverage, Interval, Mark, Query, Shard, shards_in};

/// With a larger k, asking each shard for its top records would cost more than it saves.
const MOST_SURVEYED_K: u32 = 512;

/// The top records of shards farther away than this are not consulted. It keeps the work for each
/// shard bounded, at the price of weaker floors where a window spans more shards than this.
pub const NEIGHBOURHOOD: usize = 256;

/// A shard's best records, best first.
#[derive(Clone, Debug)]
pub struct ShardTop {
    marks: Vec<Mark>,
    /// No other record of the shard scores higher.
    rest: f64,
}

impl ShardTop {
    /// Fewer marks than were `asked` for mean that the shard has no other scored record.
    pub fn new(marks: Vec<Mark>, asked: usize) -> Self {
        let rest = marks
            .get(asked - 1)
            .map_or(f64::NEG_INFINITY, |mark| mark.score);
        Self { marks, rest }
    }

    /// The shard has at least this many records in `times` that reach `bar`.
    pub fn least_count(&self, times: Interval, bar: f64) -> u64 {
        let reaching = self.marks.iter().take_while(|mark| mark.score >= bar);
        reaching.filter(|mark| times.contains(mark.time)).count() as u64
    }

    /// How many records in `times` reach `bar`, if none that is left out here could.
    pub fn exact_count(&self, times: Interval, bar: f64) -> Option<u64> {
        (self.rest < bar).then(|| self.least_count(times, bar))
    }
}

pub struct Plan {
    /// The shards that may hold answers.
    pub answering: Range<usize>,
    /// The shards to ask for their top records first. That round pays only where windows span whole
    /// shards, and is empty otherwise.
    pub surveyed: Range<usize>,
    /// How many records to ask each of them for.
    pub top_size: usize,
    /// One for each surveyed shard.
    tops: Vec<ShardTop>,
    /// It is filled in only for a query with claims.
    pub coverage: Coverage,
}

impl Plan {
    /// There is no survey if it would bring more than `most_top_records`.
    pub fn new(query: &Query, shards: &[Shard], most_top_records: usize) -> Self {
        let answering = shards_in(shards, query.interval);
        let survey_pays = query.by.is_empty()
            && query.row_window.is_none()
            && query.question.k <= MOST_SURVEYED_K
            && shards[answering.clone()]
                .iter()
                .any(|shard| spans_another_shard(query, shards, shard));
        // Beyond k: one for a record that meets itself under strict ties, and one to bound the rest.
        let top_size = query.question.k as usize + 2;
        let surveyed = survey_pays
            .then(|| rival_shards(query, shards, &answering))
            .filter(|rivals| rivals.len() * top_size <= most_top_records)
            .unwrap_or_default();
        Self {
            answering,
            surveyed,
            top_size,
            tops: Vec::new(),
            coverage: Coverage::default(),
        }
    }

    /// Takes in the top records of each surveyed shard.
    pub fn learn(&mut self, tops: Vec<ShardTop>) {
        self.tops = tops;
    }

    pub fn top(&self, shard: usize) -> Option<&ShardTop> {
        self.tops.get(shard.checked_sub(self.surveyed.start)?)
    }

    /// A score that every answer of a shard reaches, or `None` if none of its records does.
    pub fn floor(&self, query: &Query, shards: &[Shard], shard: usize) -> Option<f64> {
        let Some(own) = self.top(shard) else {
            return Some(ANY_SCORE);
        };
        // Whatever lies in the core is a rival of every record that the shard answers for.
        let core = query
            .window
            .core(shards[shard].own.intersect(query.interval));
        let near = shard.saturating_sub(NEIGHBOURHOOD)..shard + NEIGHBOURHOOD;
        let rivals = overlap(shards_in(shards, core), near)
            .filter_map(|other| self.top(other))
            .flat_map(|top| &top.marks)
            .filter(|mark| core.contains(mark.time));
        let scores = rivals.map(|mark| mark.score).collect();
        let floor = floor_among(scores, query.question.k as usize, query.question.ties);
        let best = own.marks.first()?;
        (best.score >= floor).then_some(floor)
    }
}

/// Do all the windows of a shard's records contain another whole shard, beyond its overlap?
fn spans_another_shard(query: &Query, shards: &[Shard], shard: &Shard) -> bool {
    let core = query.window.core(shard.own.intersect(query.interval));
    let others = &shards[shards_in(shards, core)];
    others
        .iter()
        .any(|other| core.covers(other.own) && !shard.held.covers(other.own))
}

/// The shards that the windows of the `answering` ones reach, within their neighbourhood.
fn rival_shards(query: &Query, shards: &[Shard], answering: &Range<usize>) -> Range<usize> {
    let times = Interval::new(
        shards[answering.start].own.from,
        shards[answering.end - 1].own.to,
    );
    let reached = shards_in(shards, query.window.reach(times.intersect(query.interval)));
    let near = answering.start.saturating_sub(NEIGHBOURHOOD)..answering.end + NEIGHBOURHOOD;
    overlap(reached, near)
}

fn overlap(one: Range<usize>, other: Range<usize>) -> Range<usize> {
    one.start.max(other.start)..one.end.min(other.end)
}

/// The lowest score that can still rank k-th or better in a window that holds these scores.
fn floor_among(mut scores: Vec<f64>, k: usize, ties: Ties) -> f64 {
    // Under strict ties one of the scores may be the record's own, so it takes one more to beat it.
    let needed = k + usize::from(ties == Ties::Strict);
    if scores.len() < needed {
        return ANY_SCORE;
    }
    let (_, &mut last, _) = scores.select_nth_unstable_by(needed - 1, |a, b| b.total_cmp(a));
    match ties {
        Ties::Share => last,
        Ties::Strict => last.next_up(),
    }
}

/// About how many of a shard's rows lie in `times`, which meet it, if they are evenly spread.
pub fn estimate_rows(shard: &Shard, times: Interval) -> f64 {
    let length = |times: Interval| (times.to - times.from + 1) as f64;
    shard.rows.max(1) as f64 * length(shard.own.intersect(times)) / length(shard.own)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn top(asked: usize) -> ShardTop {
        let marks = [(30, 9.0), (10, 7.0), (20, 5.0)].map(|(time, score)| Mark { time, score });
        ShardTop::new(marks.to_vec(), asked)
    }

    #[test]
    fn top_records_settle_a_count_only_above_the_last_of_them() {
        assert_eq!(top(3).exact_count(Interval::ALL, 6.0), Some(2));
        assert_eq!(top(3).exact_count(Interval::new(0, 25), 6.0), Some(1));
        assert_eq!(top(3).exact_count(Interval::ALL, 5.0), None);
        assert_eq!(top(3).least_count(Interval::ALL, 5.0), 3);
    }

    #[test]
    fn a_short_list_of_top_records_is_the_whole_shard() {
        assert_eq!(top(4).exact_count(Interval::ALL, ANY_SCORE), Some(3));
    }

    #[test]
    fn the_floor_is_the_kth_score_or_just_above_the_next() {
        let scores = || vec![5.0, 9.0, 7.0];
        assert_eq!(floor_among(scores(), 2, Ties::Share), 7.0);
        assert_eq!(floor_among(scores(), 2, Ties::Strict), 5.0_f64.next_up());
        assert_eq!(floor_among(scores(), 3, Ties::Strict), ANY_SCORE);
    }

    #[test]
    fn rows_are_estimated_by_their_share_of_the_time() {
        let own = Interval::new(0, 99);
        let shard = Shard {
            own,
            held: own,
            rows: 1_000,
        };
        assert_eq!(estimate_rows(&shard, Interval::new(75, 500)), 250.0);
    }
}
