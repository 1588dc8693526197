//! What lies beyond a shard's own table: rivals that worsen a rank, the best rival, and history.

use durtop_core::Result;
use durtop_core::internal::Direction::{Ahead, Back};
use durtop_core::internal::{ANY_SCORE, Direction, Interval, Length, Sides};

use super::candidate::{Candidate, by_group};
use super::completeness::DataSearch;
use super::counts::{BestRival, Counts, Narrowing};
use super::rounds::Rounds;

/// From this many, a page's ranks are finished before anything else is asked about its candidates.
const MANY_CANDIDATES: u64 = 256;

impl Rounds<'_> {
    /// The times on one side that the page's own table lacks.
    fn not_held(self, direction: Direction) -> Interval {
        let held = self.run.shards()[self.shard].held;
        match direction {
            Back => Interval::before(held.from),
            Ahead => Interval::after(held.to),
        }
    }

    /// Adds a count over the part of a candidate's window that its table lacks, on the side that
    /// the list goes to.
    #[inline]
    fn push_rest_of_window(
        self,
        counts: &mut Counts,
        owner: usize,
        candidate: &Candidate,
        bar: f64,
        limit: u64,
    ) {
        let direction = counts.direction;
        let times = candidate.window.intersect(self.not_held(direction));
        let Some(rows) = self
            .run
            .query
            .row_window
            .and_then(|window| window.side(direction))
        else {
            return counts.push(owner, candidate.group, times, bar, limit);
        };
        let held_rows = *self
            .hits
            .records_around(candidate.place as usize)
            .towards(direction);
        let narrowing = Narrowing {
            anchor: None,
            rows: Some(rows.saturating_sub(held_rows)),
        };
        counts.push_narrowed(owner, candidate.group, times, bar, limit, narrowing);
    }
}

/// Adds the rivals beyond the held times to each rank, and keeps the candidates that are among the k best.
/// It also looks there for data beyond their windows.
pub async fn finish_ranks(rounds: Rounds<'_>, candidates: &mut Vec<Candidate>) -> Result<()> {
    let run = rounds.run;
    let mut rivals = run.timed(|| Rivals::beyond(rounds, candidates));
    // Many candidates in many groups mostly lose, and a further round then costs less than the search for
    // their data.
    let ranks_go_first = rivals.crossing >= MANY_CANDIDATES && !run.query.by.is_empty();
    let is_answer = |candidate: &Candidate| candidate.rank <= run.query.question.k.into();
    if ranks_go_first {
        rounds
            .finish(&mut [&mut rivals.earlier, &mut rivals.later])
            .await?;
        rivals.apply(candidates);
        candidates.retain(is_answer);
    }

    // A window in rows is complete just if its count finds that many.
    let by_time = if run.query.row_window.is_some() {
        &[]
    } else {
        &candidates[..]
    };
    let held = run.shards()[rounds.shard].held;
    let [mut before, mut after] =
        run.timed(|| [Back, Ahead].map(|outwards| DataSearch::new(by_time, held, outwards)));
    let mut lists = [
        &mut rivals.earlier,
        &mut rivals.later,
        &mut before.beyond,
        &mut before.among,
        &mut after.beyond,
        &mut after.among,
    ];
    rounds.finish(&mut lists).await?;
    let probes: u64 = lists.iter().map(|counts| counts.probes).sum();
    if rivals.crossing > 0 {
        run.count_boundary_rows(rivals.crossing + probes);
    }

    if !ranks_go_first {
        rivals.apply(candidates);
    }
    before.apply(candidates);
    after.apply(candidates);
    candidates.retain(is_answer);
    Ok(())
}

/// The counts of the rivals that a page's own table lacks.
struct Rivals {
    earlier: Counts,
    later: Counts,
    /// The candidates that have any such count.
    crossing: u64,
}

impl Rivals {
    fn beyond(rounds: Rounds<'_>, candidates: &[Candidate]) -> Self {
        let query = &rounds.run.query;
        let held = rounds.run.shards()[rounds.shard].held;
        let mut earlier = Counts::up_to(Back);
        let mut later = Counts::up_to(Ahead);
        let mut crossing = 0;
        for (place, candidate) in candidates.iter().enumerate() {
            if held.covers(candidate.window) {
                continue;
            }
            let known = earlier.list.len() + later.list.len();
            // So many more rivals put it out of the top k.
            let fatal = (u64::from(query.question.k) + 1).saturating_sub(candidate.rank);
            for counts in [&mut earlier, &mut later] {
                let bar = query.bar(candidate.score, counts.direction);
                rounds.push_rest_of_window(counts, place, candidate, bar, fatal);
            }
            crossing += u64::from(earlier.list.len() + later.list.len() > known);
        }
        Self {
            earlier,
            later,
            crossing,
        }
    }

    /// Once the counts are finished, tells the same candidates what they found.
    fn apply(&self, candidates: &mut [Candidate]) {
        for rivals in [&self.earlier, &self.later]
            .into_iter()
            .filter(|rivals| !rivals.list.is_empty())
        {
            let totals = rivals.totals(candidates.len());
            for (candidate, total) in candidates.iter_mut().zip(totals) {
                candidate.rank += total;
            }
            for owner in rivals.owners_with_all_rows() {
                *candidates[owner].within_data.towards(rivals.direction) = true;
            }
        }
    }
}

/// Each answer's best rival, wherever in its window that is.
pub async fn best_rivals(
    rounds: Rounds<'_>,
    answers: &[Candidate],
) -> Result<Vec<Option<BestRival>>> {
    let own = |answer: &Candidate| rounds.hits.best_rival(answer.place as usize, rounds.shard);
    let mut best: Vec<Option<BestRival>> = answers.iter().map(own).collect();
    let mut earlier = Counts::best(Back);
    let mut later = Counts::best(Ahead);
    for (place, (answer, best)) in answers.iter().zip(&best).enumerate() {
        // The earliest of equals is the best.
        let bars = Sides {
            before: best.map_or(ANY_SCORE, |best| best.score),
            after: best.map_or(ANY_SCORE, |best| best.score.next_up()),
        };
        rounds.push_rest_of_window(&mut earlier, place, answer, bars.before, 1);
        rounds.push_rest_of_window(&mut later, place, answer, bars.after, 1);
    }
    rounds.finish(&mut [&mut earlier, &mut later]).await?;
    rounds
        .run
        .count_boundary_rows(earlier.probes + later.probes);
    for (owner, found) in earlier.best_found() {
        best[owner] = Some(found);
    }
    for (owner, found) in later.best_found() {
        if best[owner].is_none_or(|best| found.score > best.score) {
            best[owner] = Some(found);
        }
    }
    Ok(best)
}

/// Keeps the candidates whose group has the history that the query asks for. It takes one count for
/// each group whose first candidate lacks that in its own table.
pub async fn keep_those_with_history(
    rounds: Rounds<'_>,
    candidates: &mut Vec<Candidate>,
) -> Result<()> {
    let Rounds { run, hits, .. } = rounds;
    let Some(length) = run.query.min_history else {
        return Ok(());
    };
    let has_history = |candidate: &Candidate, first_time, earlier_records: u64| {
        let records = hits.records_around(candidate.place as usize).before + earlier_records;
        run.query.has_history(candidate.time, first_time, records)
    };
    let (mut earlier, limit) = match length {
        Length::Time(_) => (Counts::nth(Ahead).nearest_shard_first(), 1),
        Length::Rows(rows) => (Counts::up_to(Back).nearest_shard_first(), rows),
    };
    for (owner, candidates) in by_group(candidates).enumerate() {
        let group = candidates[0].group;
        if !candidates
            .iter()
            .all(|candidate| has_history(candidate, hits.data(group).from, 0))
        {
            earlier.push(owner, group, rounds.not_held(Back), ANY_SCORE, limit);
        }
    }
    rounds.finish(&mut [&mut earlier]).await?;

    let groups = by_group(candidates).count();
    let totals = earlier.totals(groups);
    let first_times = if earlier.wants_times {
        earlier.times(groups)
    } else {
        vec![None; groups]
    };
    let mut keeps = Vec::with_capacity(candidates.len());
    for ((candidates, total), first_time) in by_group(candidates).zip(totals).zip(first_times) {
        let first_time = first_time.unwrap_or(hits.data(candidates[0].group).from);
        keeps.extend(
            candidates
                .iter()
                .map(|candidate| has_history(candidate, first_time, total)),
        );
    }
    let mut keeps = keeps.into_iter();
    candidates.retain(|_| keeps.next() == Some(true));
    Ok(())
}
