//! Ranks a group of a few rows by looking at each record's neighbours.
//!
//! A skewed `--by` has hundreds of thousands of such groups, and choosing a stretch for one would
//! cost more than answering it.

use std::ops::Range;

use crate::problem::{Durable, Problem, Scored};
use crate::search::Scorer;
use crate::time::Time;

/// Working memory for one group at a time.
#[derive(Default)]
pub(super) struct TinyGroup {
    times: Vec<Time>,
    scores: Vec<f64>,
}

impl TinyGroup {
    /// Appends the answers among `rows` that score at least `floor`.
    pub fn run(
        &mut self,
        scorer: &mut Scorer<'_>,
        problem: &Problem,
        rows: Range<usize>,
        floor: f64,
        answers: &mut Vec<Durable>,
    ) {
        let group = problem.group();
        self.scores.clear();
        scorer.append_scores(group.clone(), &mut self.scores);
        self.times.clear();
        self.times
            .extend(group.clone().map(|row| problem.times.at(row)));
        for position in rows {
            let place = position - group.start;
            let score = self.scores[place];
            if score >= floor
                && let Some(rank) = self.rank(problem, place)
            {
                let record = Scored { position, score };
                answers.push(Durable { record, rank });
            }
        }
    }

    /// `None` as soon as k rivals are seen to beat the record.
    #[inline]
    fn rank(&self, problem: &Problem, place: usize) -> Option<u32> {
        let Self { times, scores } = self;
        let window = problem.window.at(times[place]);
        let bar = problem.ties.bar(scores[place]);
        let mut rank = 1;
        let mut meet = |rival: usize| {
            rank += usize::from(scores[rival] >= bar);
            (rank <= problem.k).then_some(())
        };
        let earlier = (0..place).rev();
        earlier
            .take_while(|&rival| times[rival] >= window.from)
            .try_for_each(&mut meet)?;
        let later = place + 1..times.len();
        later
            .take_while(|&rival| times[rival] <= window.to)
            .try_for_each(&mut meet)?;
        Some(rank as u32)
    }
}
