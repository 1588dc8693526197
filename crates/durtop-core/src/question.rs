//! A query as its user wrote it.

use std::fmt;

use crate::error::Result;

/// Whether a rival with an equal score beats a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ties {
    /// It does not: tied records share a rank.
    #[default]
    Share,
    /// It does.
    Strict,
}

impl Ties {
    /// The lowest score that beats `score`.
    #[doc(hidden)]
    #[inline]
    pub fn bar(self, score: f64) -> f64 {
        match self {
            Self::Share => score.next_up(),
            Self::Strict => score,
        }
    }
}

/// How the answer is found. Every choice gives the same answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// The fastest method on nearly every shape of data.
    #[default]
    Auto,
    /// See [`crate::paper::t_base`].
    TBase,
    /// See [`crate::paper::t_hop`].
    THop,
    /// See [`crate::paper::s_base`].
    SBase,
    /// See [`crate::paper::s_band`]. It needs a monotone score.
    SBand,
    /// See [`crate::paper::s_hop`].
    SHop,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::TBase,
        Self::THop,
        Self::SBase,
        Self::SBand,
        Self::SHop,
    ];
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::TBase => "t-base",
            Self::THop => "t-hop",
            Self::SBase => "s-base",
            Self::SBand => "s-band",
            Self::SHop => "s-hop",
        })
    }
}

/// Which records were among the k best of the window around their own time?
///
/// Text is spelled as on the command line, and empty text means not given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// An expression over columns, such as `2*points + assists`.
    pub score: String,
    /// The worst rank that is still an answer.
    pub k: u32,
    /// How far the window reaches back, such as `5y`, `1000`, `251rows` or `all`.
    pub back: String,
    /// How far the window reaches ahead.
    pub ahead: String,
    /// The earliest time of an answer.
    pub start: String,
    /// The latest time of an answer.
    pub end: String,
    /// A condition that answers and rivals must meet.
    pub filter: String,
    /// Columns or expressions whose values make groups. A record's rivals are in its group.
    pub by: Vec<String>,
    /// The zone of calendar spans and of times without an offset.
    pub tz: String,
    /// Ranks the smallest score first.
    pub lowest: bool,
    /// Keeps only the records whose window lies within the data.
    pub complete: bool,
    /// The rule for equal scores.
    pub ties: Ties,
    /// An equal score beats a record only if it comes earlier, by time and then by row. It takes
    /// the place of `ties`.
    pub ties_first: bool,
    /// In place of `start`: answers are later than the data's last time less this span.
    pub last: String,
    /// Keeps the answers whose group has a scored, filtered record at least this long before.
    pub min_history: String,
    /// A condition that answers must meet, and rivals need not. It may name `_score`, `_rank` and,
    /// with `rival`, `_margin`.
    pub having: String,
    /// Finds each answer's best rival.
    pub rival: bool,
    /// First turns each series into one record per period, such as `1mo`.
    pub per: String,
    /// Starts every period this much later on the local clock.
    pub per_offset: String,
    /// The method.
    pub algorithm: Algorithm,
}

impl Question {
    /// A top-1 question on a score. Set `back` or `ahead` before asking it.
    pub fn new(score: impl Into<String>) -> Self {
        Self {
            score: score.into(),
            k: 1,
            back: String::new(),
            ahead: String::new(),
            start: String::new(),
            end: String::new(),
            filter: String::new(),
            by: Vec::new(),
            tz: String::new(),
            lowest: false,
            complete: false,
            ties: Ties::Share,
            ties_first: false,
            last: String::new(),
            min_history: String::new(),
            having: String::new(),
            rival: false,
            per: String::new(),
            per_offset: String::new(),
            algorithm: Algorithm::Auto,
        }
    }
}

/// Reads the text of the option `name`, if it is given. An error names the option.
pub(crate) fn given<T>(
    name: &str,
    text: &str,
    read: impl FnOnce(&str) -> Result<T>,
) -> Result<Option<T>> {
    if text.trim().is_empty() {
        return Ok(None);
    }
    read(text).map(Some).map_err(|error| error.within(name))
}
