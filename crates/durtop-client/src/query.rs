//! A typed builder for queries.

use crate::proto::{self, QueryRequest};

/// Which records were among the k best of the window around their own time? Text is spelled as on
/// the command line.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Query(pub(crate) QueryRequest);

pub(crate) fn names(columns: impl IntoIterator<Item: Into<String>>) -> Vec<String> {
    columns.into_iter().map(Into::into).collect()
}

impl Query {
    /// A top-1 query on an expression such as `2*points + assists`. It also needs [`Self::back`] or
    /// [`Self::ahead`].
    pub fn new(score: impl Into<String>) -> Self {
        Self(QueryRequest {
            score: score.into(),
            ..QueryRequest::default()
        })
    }

    /// The worst rank that is still an answer.
    pub fn k(mut self, k: u32) -> Self {
        self.0.k = Some(k);
        self
    }

    /// How far the window reaches back, such as `"5y"`, `1000`, `"251rows"` or `"all"`.
    pub fn back(mut self, span: impl ToString) -> Self {
        self.0.back = span.to_string();
        self
    }

    /// How far the window reaches ahead.
    pub fn ahead(mut self, span: impl ToString) -> Self {
        self.0.ahead = span.to_string();
        self
    }

    /// The earliest time of an answer, as ISO 8601 or a number.
    pub fn start(mut self, time: impl ToString) -> Self {
        self.0.start = time.to_string();
        self
    }

    /// The latest time of an answer. A bare date, month or year covers all of itself.
    pub fn end(mut self, time: impl ToString) -> Self {
        self.0.end = time.to_string();
        self
    }

    /// A condition that answers and rivals must meet.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.0.r#where = condition.into();
        self
    }

    /// A condition that answers must meet, and rivals need not. It may name `_score`, `_rank` and,
    /// with [`Self::rival`], `_margin`.
    pub fn having(mut self, condition: impl Into<String>) -> Self {
        self.0.having = condition.into();
        self
    }

    /// Keeps only the records whose group has one at least this long before, such as `"30y"` or
    /// `"100rows"`.
    pub fn min_history(mut self, span: impl ToString) -> Self {
        self.0.min_history = span.to_string();
        self
    }

    /// In place of [`Self::start`]: only answers within this span of the dataset's last time.
    pub fn last(mut self, span: impl ToString) -> Self {
        self.0.last = span.to_string();
        self
    }

    /// First turns each series into one record per period, such as `"1mo"`. The score then takes
    /// aggregates, as in `sum(rain)`.
    pub fn per(mut self, period: impl ToString) -> Self {
        self.0.per = period.to_string();
        self
    }

    /// Starts every period this much later on the local clock.
    pub fn per_offset(mut self, span: impl ToString) -> Self {
        self.0.per_offset = span.to_string();
        self
    }

    /// Orders the answer by its result columns, as in `"_margin desc, date"`.
    pub fn sort(mut self, columns: impl Into<String>) -> Self {
        self.0.sort = columns.into();
        self
    }

    /// Keeps only the first so many rows.
    pub fn limit(mut self, rows: u32) -> Self {
        self.0.limit = Some(rows);
        self
    }

    /// Adds the best rival in each window: `_rival_row`, `_rival_time`, `_rival_score`, `_margin`,
    /// and `_rival_NAME` for each column of [`Self::select`].
    pub fn rival(mut self) -> Self {
        self.0.rival = true;
        self
    }

    /// Ranks each record only against those with the same values in these columns or
    /// expressions.
    pub fn by(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.0.by = names(columns);
        self
    }

    /// The source columns to return, instead of all.
    pub fn select(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.0.select = names(columns);
        self
    }

    /// The zone of calendar spans and of times without an offset, instead of the dataset's.
    pub fn tz(mut self, zone: impl Into<String>) -> Self {
        self.0.tz = zone.into();
        self
    }

    /// Ranks the smallest score first.
    pub fn lowest(mut self) -> Self {
        self.0.lowest = true;
        self
    }

    /// Keeps only the records whose window lies within the data.
    pub fn complete(mut self) -> Self {
        self.0.complete = true;
        self
    }

    /// Adds the columns `_since` and `_until`.
    pub fn durability(mut self) -> Self {
        self.0.durability = true;
        self
    }

    /// Adds the column `_claim`: one true sentence about each answer.
    pub fn claims(mut self) -> Self {
        self.0.claims = true;
        self
    }

    /// Whether a rival with an equal score beats a record.
    pub fn ties(mut self, ties: proto::Ties) -> Self {
        self.0.ties = ties.into();
        self
    }

    /// How the answer is found.
    pub fn algorithm(mut self, algorithm: proto::Algorithm) -> Self {
        self.0.algorithm = algorithm.into();
        self
    }

    /// Reads the snapshot of an earlier answer's header, instead of the latest.
    pub fn snapshot(mut self, snapshot: u64) -> Self {
        self.0.snapshot = snapshot;
        self
    }

    /// Returns part `index`, from 0, of `count` consecutive parts of the answer. It needs
    /// [`Self::snapshot`].
    pub fn partition(mut self, index: u32, count: u32) -> Self {
        self.0.partition = Some(proto::Partition { index, count });
        self
    }
}

impl From<QueryRequest> for Query {
    fn from(request: QueryRequest) -> Self {
        Self(request)
    }
}

impl From<Query> for QueryRequest {
    fn from(query: Query) -> Self {
        query.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_fills_its_own_field() {
        let query = Query::new("points")
            .k(3)
            .back("1y")
            .ahead(10)
            .filter("home")
            .by(["team"]);
        let expected = QueryRequest {
            score: "points".into(),
            k: Some(3),
            back: "1y".into(),
            ahead: "10".into(),
            r#where: "home".into(),
            by: vec!["team".into()],
            ..QueryRequest::default()
        };
        assert_eq!(QueryRequest::from(query), expected);
    }
}
