//! Adds the rest of the ways to ask to a question, each on its own draw.

use jiff::civil::Date;
use rand::RngExt;

use crate::data::{Axis, Data, SECONDS_PER_DAY};
use crate::language::{CONDITIONS, Expression, HAVINGS, Having, KEYS, SCORES};
use crate::questions::{Case, Side};
use crate::series::SeriesQuestion;
use crate::window::{Reach, Window, zone};
use crate::{Random, pick};

/// The values behind the text of those options.
#[derive(Clone, Debug, Default)]
pub(crate) struct More {
    pub score: Option<Expression<f64>>,
    pub filter: Option<Expression<bool>>,
    pub keys: Option<Vec<Expression<String>>>,
    pub having: Option<Having>,
    /// In place of times, the window's sides count places in the group.
    pub is_in_rows: bool,
    pub history: Option<History>,
    /// It takes the place of the score.
    pub series: Option<SeriesQuestion>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum History {
    Time(Reach),
    Rows(usize),
}

/// One of the expressions that suit the data.
fn suitable<T: Clone>(random: &mut Random, data: &Data, all: &[Expression<T>]) -> Expression<T> {
    let has_dates = matches!(data.axis, Axis::Date | Axis::Seconds);
    let mut suitable = all.to_vec();
    suitable.retain(|expression| has_dates || !expression.needs_dates());
    pick(random, &suitable)
}

impl Case {
    /// Like [`Self::random`], and often with several of the further options too.
    pub fn random_with_more(random: &mut Random, data: &Data) -> Self {
        let mut case = Self::random(random, data);
        case.draw_expressions(random, data);
        case.first = random.random_bool(0.4);
        case.strict &= !case.first;
        case.rival = random.random_bool(0.5);
        if random.random_bool(0.25) {
            let having = pick(random, &HAVINGS);
            case.rival |= having.text.contains("_margin");
            case.having = having.text.into();
            case.more.having = Some(having);
        }
        if random.random_bool(0.4) {
            case.draw_window_in_rows(random);
        }
        if random.random_bool(0.3) {
            case.draw_history(random, data);
        }
        match random.random_range(0..8) {
            0 => case.draw_last(random, data),
            1 => case.draw_partial_dates(random, data),
            _ => {}
        }
        case
    }

    fn draw_expressions(&mut self, random: &mut Random, data: &Data) {
        if random.random_bool(0.4) {
            let score = suitable(random, data, &SCORES);
            self.score = score.text.into();
            self.more.score = Some(score);
        }
        if random.random_bool(0.2) {
            let filter = suitable(random, data, &CONDITIONS);
            self.filter = filter.text.into();
            self.more.filter = Some(filter);
        }
        if random.random_bool(0.3) {
            let count = pick(random, &[1, 1, 2]);
            let keys: Vec<_> = (0..count).map(|_| suitable(random, data, &KEYS)).collect();
            self.by = keys.iter().map(|key| key.text.into()).collect();
            self.more.keys = Some(keys);
        }
    }

    fn draw_window_in_rows(&mut self, random: &mut Random) {
        let rows = |count: i64| (format!("{count}rows"), Reach::Units(count));
        let counted = rows(pick(random, &[0, 1, 3, 20, 150]));
        let others = [
            (String::new(), Reach::Units(0)),
            ("0".into(), Reach::Units(0)),
            ("all".into(), Reach::All),
            rows(7),
        ];
        let mut sides = [counted, pick(random, &others)];
        if random.random_bool(0.35) {
            sides.reverse();
        }
        let [(back_text, back), (ahead_text, ahead)] = sides;
        self.back = back_text;
        self.ahead = ahead_text;
        self.window = Window { back, ahead };
        self.more.is_in_rows = true;
    }

    fn draw_history(&mut self, random: &mut Random, data: &Data) {
        let side = Side::random(random, data, data.extent() / 4);
        let (text, history) = match side.reach {
            Reach::Units(_) | Reach::Calendar(_) if random.random_bool(0.5) => {
                (side.text, History::Time(side.reach))
            }
            _ => {
                let count = pick(random, &[0, 1, 5, 60]);
                (format!("{count}rows"), History::Rows(count))
            }
        };
        self.min_history = text;
        self.more.history = Some(history);
    }

    fn draw_last(&mut self, random: &mut Random, data: &Data) {
        let side = Side::random(random, data, data.extent());
        let last_time = data
            .records
            .iter()
            .map(|record| record.time)
            .max()
            .unwrap_or(0);
        let edge = side.reach.edge(last_time, -1, data.axis, &self.tz);
        self.interval = edge.map_or(i64::MIN, |edge| edge + 1)..=*self.interval.end();
        self.start.clear();
        self.last = side.text;
    }

    /// The year or the month of some record, as both the start and the end.
    fn draw_partial_dates(&mut self, random: &mut Random, data: &Data) {
        if !matches!(data.axis, Axis::Date | Axis::Seconds) || data.records.is_empty() {
            return;
        }
        let day = self
            .local(pick(random, &data.records).time, data.axis)
            .date();
        let (first, last, format) = if random.random_bool(0.5) {
            (day.first_of_year(), day.last_of_year(), "%Y")
        } else {
            (day.first_of_month(), day.last_of_month(), "%Y-%m")
        };
        let start_of = |day: Date| {
            let tz = if data.axis == Axis::Date {
                ""
            } else {
                &self.tz
            };
            let second = day
                .in_tz(zone(tz))
                .expect("a day in range")
                .timestamp()
                .as_second();
            if data.axis == Axis::Date {
                second / SECONDS_PER_DAY
            } else {
                second
            }
        };
        self.interval = start_of(first)..=start_of(last.tomorrow().expect("a day in range")) - 1;
        self.start = day.strftime(format).to_string();
        self.end = self.start.clone();
    }
}
