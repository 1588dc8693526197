//! The columns of a dataset, and how a name in a query finds one.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, quoted};
use crate::kind::Kind;
use crate::notation::Notation;
use crate::time::{Clock, Zone};

/// The name of the row-number column.
pub const ROW: &str = "_row";

/// A name is suggested only if it is more alike than this, from 0 to 1. Lower would suggest names
/// that are no slip, in place of the list of columns.
const LEAST_LIKENESS: f64 = 0.75;
/// Comparing names takes quadratic time, so only this many characters of a wrong one are used.
const MOST_COMPARED_CHARACTERS: usize = 200;
/// The names that a message lists before it only counts the rest.
const MOST_LISTED_NAMES: usize = 20;

/// Names that results use, which no source column may keep.
pub const RESERVED: [&str; 8] = [
    ROW,
    "_score",
    "_rank",
    "_complete",
    "_since",
    "_until",
    "_claim",
    "_query",
];

/// One source column.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub kind: Kind,
    /// For a text column, the cell that kept it from being numbers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// Absent in a dataset from a release that did not record it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub notation: Option<Notation>,
}

impl Field {
    /// Were some of its values 32-bit floats?
    pub fn has_single_floats(&self) -> bool {
        self.notation
            .as_ref()
            .is_some_and(|notation| notation.single_floats)
    }

    pub fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self {
            name: name.into(),
            kind,
            note: None,
            notation: None,
        }
    }

    /// Fails unless a score can read it, and says why if that is known.
    pub fn require_numeric(&self) -> Result<()> {
        if self.kind.is_numeric() {
            return Ok(());
        }
        let note = match &self.note {
            Some(note) => format!(" ({note})"),
            None => String::new(),
        };
        Err(Error::invalid(format!(
            "column {} holds {}, not numbers{note}",
            quoted(&self.name),
            self.kind.name()
        )))
    }
}

/// The source columns. `_row` follows them, as column number `fields.len()`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schema {
    pub fields: Vec<Field>,
    /// The number of the time column.
    pub time: usize,
    /// The zone that the data was loaded with.
    pub zone: String,
}

impl Schema {
    /// Checks what the rest of the engine takes for granted.
    pub fn validate(&self) -> Result<()> {
        let mut names: Vec<&str> = self
            .fields
            .iter()
            .map(|field| field.name.as_str())
            .chain(RESERVED)
            .collect();
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::invalid(format!(
                "the column name {} is reserved or used twice",
                quoted(pair[0])
            )));
        }
        if self.time > self.fields.len() || self.time_kind().unit().is_none() {
            return Err(Error::invalid(
                "the time column must hold dates, timestamps, integers or decimals",
            ));
        }
        self.clock("")?;
        Ok(())
    }

    /// The number of the `_row` column.
    pub fn row(&self) -> usize {
        self.fields.len()
    }

    /// A source column, or `_row`.
    pub fn field(&self, column: usize) -> &Field {
        static ROW_FIELD: LazyLock<Field> = LazyLock::new(|| Field::new(ROW, Kind::Integer));
        self.fields.get(column).unwrap_or(&ROW_FIELD)
    }

    pub fn time_kind(&self) -> Kind {
        self.field(self.time).kind
    }

    /// The zone of that name, or the dataset's own if the name is empty.
    pub fn zone_or(&self, name: &str) -> Result<Zone> {
        if name.is_empty() {
            self.zone.parse()
        } else {
            name.parse()
        }
    }

    /// The time axis in `zone`, or in the dataset's own zone if that is empty.
    pub fn clock(&self, zone: &str) -> Result<Clock> {
        Ok(Clock::new(self.time_kind(), self.zone_or(zone)?))
    }

    /// The number of a column: see [`find_column`].
    pub fn find(&self, name: &str) -> Result<usize> {
        find_column(
            self.fields
                .iter()
                .map(|field| field.name.as_str())
                .chain([ROW]),
            name,
        )
    }

    /// What a source column is called instead where a result needs its name.
    pub fn unused_name(&self, name: &str) -> String {
        let mut other = format!("{name}_1");
        while self.fields.iter().any(|field| field.name == other) {
            other.push('_');
        }
        other
    }

    /// The Arrow schema of stored rows: the source columns, then `_row`.
    pub fn arrow(&self) -> arrow_schema::SchemaRef {
        let arrow_field = |column| {
            let Field { name, kind, .. } = self.field(column);
            arrow_schema::Field::new(name, kind.data_type(), true)
        };
        let fields: Vec<_> = (0..=self.row()).map(arrow_field).collect();
        Arc::new(arrow_schema::Schema::new(fields))
    }
}

/// Finds a name as written or, where only one column fits, regardless of case and outer spaces.
pub fn find_column<'a>(names: impl Iterator<Item = &'a str> + Clone, name: &str) -> Result<usize> {
    if let Some(column) = names.clone().position(|known| known == name) {
        return Ok(column);
    }
    let fold = |name: &str| name.trim().to_lowercase();
    let wanted = fold(name);
    let mut alike = names
        .clone()
        .enumerate()
        .filter(|(_, known)| fold(known) == wanted);
    if let Some((column, first)) = alike.next() {
        return match alike.next() {
            None => Ok(column),
            Some((_, second)) => Err(Error::invalid(format!(
                "column {} could be {} or {}; write it exactly",
                quoted(name),
                quoted(first),
                quoted(second)
            ))),
        };
    }
    let hint = match nearest(names.clone(), &wanted) {
        Some(near) => format!("did you mean {}?", quoted(near)),
        None => format!(
            "the columns are {}",
            listed(names.filter(|name| *name != ROW))
        ),
    };
    Err(Error::invalid(format!(
        "no column {}; {hint}",
        quoted(name)
    )))
}

/// The name that `wanted` is most likely a slip for.
pub fn nearest<'a>(names: impl Iterator<Item = &'a str>, wanted: &str) -> Option<&'a str> {
    let wanted = wanted.to_lowercase();
    let wanted: String = wanted.chars().take(MOST_COMPARED_CHARACTERS).collect();
    let mut nearest = None;
    let mut greatest = LEAST_LIKENESS.next_up();
    for name in names {
        let likeness = likeness(&name.to_lowercase(), &wanted);
        if likeness >= greatest {
            greatest = likeness;
            nearest = Some(name);
        }
    }
    nearest
}

/// Jaro-Winkler similarity, plus one for a single typo, which outranks any other likeness. Very
/// short names are all one typo apart.
fn likeness(a: &str, b: &str) -> f64 {
    let one_typo = strsim::osa_distance(a, b) == 1 && a.len().max(b.len()) > 2;
    f64::from(one_typo) + strsim::jaro_winkler(a, b)
}

/// The first few names, quoted.
pub fn listed<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let shown: Vec<_> = names.by_ref().take(MOST_LISTED_NAMES).map(quoted).collect();
    let shown = shown.join(", ");
    match names.count() {
        0 => shown,
        rest => format!("{shown} and {rest} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(name: &str) -> std::result::Result<usize, String> {
        let names = ["points", "Team", "team "];
        find_column(names.into_iter(), name).map_err(|error| error.to_string())
    }

    #[test]
    fn case_and_spaces_are_forgiven_unless_that_is_ambiguous() {
        assert_eq!(find(" POINTS"), Ok(0));
        assert_eq!(find("Team"), Ok(1));
        assert_eq!(
            find("team").unwrap_err(),
            r#"column "team" could be "Team" or "team "; write it exactly"#
        );
    }

    #[test]
    fn a_wrong_name_gets_a_suggestion_or_else_the_list() {
        assert_eq!(
            find("pionts").unwrap_err(),
            r#"no column "pionts"; did you mean "points"?"#
        );
        assert_eq!(
            find("zzz").unwrap_err(),
            r#"no column "zzz"; the columns are "points", "Team", "team ""#
        );
    }

    #[test]
    fn a_long_list_is_cut_short() {
        assert!(listed(["a"; 23].into_iter()).ends_with(r#""a" and 3 more"#));
    }
}
