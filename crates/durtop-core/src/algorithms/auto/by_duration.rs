//! For the best of a one-sided window by one column: reads the answers off [`Durations`].

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::index::{Code, Durations, Inputs, Records};
use crate::problem::{Durable, Problem, Scored};
use crate::query::Query;
use crate::score::{Op, Unary};
use crate::search::Search;
use crate::table::{Numbers, View};
use crate::time::{Direction, Span};

/// The most by which a calendar span's longest length may exceed its shortest.
const MOST_LENGTH_RATIO: u128 = 3;

pub struct ByDuration {
    durations: Arc<Durations>,
    values: Arc<Numbers>,
    sign: f64,
    direction: Direction,
    /// A record with a lower code than the first is beaten, and one with a higher code than the
    /// second is not. Between them, rounding or the calendar decides.
    shortest: Code,
    longest: Code,
}

impl ByDuration {
    /// `None` unless the query is of that kind. It builds the index if that is not cached.
    /// `axis` names the problem's times.
    pub fn new(
        query: &Query,
        problem: &Problem,
        axis: &str,
        inputs: &Inputs,
        view: &View<'_>,
    ) -> Result<Option<Self>> {
        let sign = match query.score.ops[..] {
            [Op::Input(0)] => 1.0,
            [Op::Input(0), Op::Unary(Unary::Negate)] => -1.0,
            _ => return Ok(None),
        };
        let (direction, span) = match (problem.window.back, problem.window.ahead) {
            (span, Span::ZERO) => (Direction::Back, span),
            (Span::ZERO, span) => (Direction::Ahead, span),
            _ => return Ok(None),
        };
        let lengths = span.lengths();
        // Too many records would have to be checked one by one, as for one day in a zone.
        let is_vague = *lengths.start() < lengths.end() / MOST_LENGTH_RATIO;
        if query.question.k > 1 || query.filter.is_some() || is_vague {
            return Ok(None);
        }

        let column = &query.score.columns[0];
        let values = inputs.numbers[0].clone();
        let ties = query.question.ties;
        let name = format_args!("durations {column:?} {sign} {ties:?} {direction:?} {axis}");
        let durations = view.derived(name, Durations::bytes, || {
            view.cache
                .reserve(Durations::build_bytes(view.table.rows()))?;
            let records = Records {
                times: &problem.times,
                values: &values.finite,
                sign,
                ties,
            };
            Durations::build(&records, view.groups_rows(), direction, view.cache.stop())
        })?;
        Ok(Some(Self {
            durations,
            values,
            sign,
            direction,
            shortest: Code::of(*lengths.start()),
            longest: Code::of(*lengths.end()),
        }))
    }

    pub fn bytes(&self) -> usize {
        self.durations.bytes()
    }

    /// As [`super::Auto::run`].
    pub fn run(
        &self,
        search: &mut Search<'_>,
        problem: &Problem,
        rows: Range<usize>,
        floor: f64,
        enough: usize,
        answers: &mut Vec<Durable>,
    ) -> usize {
        for (position, code) in self.durations.reaching(rows.clone(), self.shortest) {
            if answers.len() >= enough || problem.stop.is_set() {
                return position;
            }
            let score = self.sign * self.values.finite[position];
            search.scorer.rows_scored += 1;
            let record = Scored { position, score };
            if score >= floor && (code > self.longest || self.is_unbeaten(search, problem, record))
            {
                answers.push(Durable { record, rank: 1 });
            }
        }
        rows.end
    }

    /// Nothing beats the record at its own time, so only the rows on one side of it are searched.
    fn is_unbeaten(&self, search: &mut Search<'_>, problem: &Problem, record: Scored) -> bool {
        let window = problem.window(record.position);
        let side = match self.direction {
            Direction::Back => window.start..record.position,
            Direction::Ahead => record.position + 1..window.end,
        };
        search
            .count(side, self.direction, problem.ties.bar(record.score), 1)
            .count
            == 0
    }
}
