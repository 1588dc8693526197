//! The entries of `--by`: columns, and expressions.

use crate::derived::Source;
use crate::error::{Error, Result, quoted};
use crate::expr::{Node, parse, split_list, tidied};
use crate::schema::Schema;
use crate::scope::Scope;
use crate::table::group_values;

/// Each expression takes a column's memory while the groups are made.
const MOST_EXPRESSIONS: usize = 32;

/// What makes a query's groups.
#[derive(Clone, Debug, Default)]
pub struct Grouping {
    /// They are distinct.
    pub sources: Vec<Source>,
    /// What a sentence calls each.
    pub labels: Vec<String>,
}

impl Grouping {
    /// An entry that is a column's name is that column. Any other is an expression, or a list.
    pub fn new(entries: &[String], scope: Scope<'_>) -> Result<Self> {
        let mut grouping = Self::default();
        for entry in Self::entries(entries, scope.schema) {
            grouping.add(entry, scope)?;
        }
        Ok(grouping)
    }

    /// The entries one by one, with any list among them taken apart.
    pub fn entries<'a>(entries: &'a [String], schema: &Schema) -> Vec<&'a str> {
        let parts = |entry: &'a String| match schema.find(entry) {
            Ok(_) => vec![entry.as_str()],
            Err(_) => split_list(entry),
        };
        entries.iter().flat_map(parts).collect()
    }

    fn add(&mut self, entry: &str, scope: Scope<'_>) -> Result<()> {
        let source = match scope.schema.find(entry) {
            Ok(column) => Source::Stored(column),
            Err(no_column) => expression(entry, scope, no_column)?,
        };
        if self.sources.contains(&source) {
            return Ok(());
        }
        self.labels.push(match source.stored() {
            Some(_) if entry.contains('(') && scope.schema.find(entry).is_err() => tidied(entry),
            Some(column) => scope.schema.field(column).name.clone(),
            None => tidied(entry),
        });
        self.sources.push(source);
        if self
            .sources
            .iter()
            .filter(|source| source.stored().is_none())
            .count()
            > MOST_EXPRESSIONS
        {
            return Err(Error::invalid(format!(
                "there can be at most {MOST_EXPRESSIONS} expressions"
            )));
        }
        Ok(())
    }

    /// What `_group` calls the group with this key, such as `team = LAL, month(date) = 7`.
    pub fn name_of(&self, key: &[u8]) -> String {
        let entry = |(label, value): (&String, Option<&str>)| match value {
            None => format!("{label} is missing"),
            // Otherwise two groups could have one name.
            Some(value) if value.is_empty() || value.contains([',', '\'']) => {
                format!("{label} = '{}'", value.replace('\'', "''"))
            }
            Some(value) => format!("{label} = {value}"),
        };
        let entries: Vec<String> = self
            .labels
            .iter()
            .zip(group_values(key))
            .map(entry)
            .collect();
        entries.join(", ")
    }

    pub fn is_empty(&self) -> bool {
        self.sources.is_empty()
    }

    /// The stored columns that it reads.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.sources.iter().flat_map(Source::columns).copied()
    }
}

/// The column that an entry names, bare or in quotes.
pub fn plain_column(entry: &str, schema: &Schema) -> Option<usize> {
    schema
        .find(entry)
        .ok()
        .or_else(|| match parse(entry).ok()?.node {
            Node::Column(name) => schema.find(&name).ok(),
            _ => None,
        })
}

fn expression(entry: &str, scope: Scope<'_>, no_column: Error) -> Result<Source> {
    let compiled = scope.compile(entry, |mut binder, expr| {
        binder.infinity_counts = true;
        binder.source(expr)
    });
    // Words alone are more likely a misspelled name than a wrong expression.
    let is_like_a_name = entry
        .chars()
        .all(|c| c.is_alphanumeric() || " _.".contains(c));
    match compiled {
        Err(_) if is_like_a_name => Err(no_column),
        Ok(source) if source.columns().is_empty() => Err(Error::invalid(format!(
            "{} is the same in every row; name a column, or an expression of columns",
            quoted(entry)
        ))),
        compiled => compiled,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kind::Kind;
    use crate::schema::Field;
    use crate::time::Zone;

    fn labels(entries: &[&str]) -> std::result::Result<Vec<String>, String> {
        let fields = [
            ("day", Kind::Date),
            ("a-b, c", Kind::Text),
            ("team name", Kind::Text),
        ];
        let schema = Schema {
            fields: fields.map(|(name, kind)| Field::new(name, kind)).into(),
            time: 0,
            zone: "UTC".into(),
        };
        let zone = Zone::utc();
        let scope = Scope::new(&schema, &zone, &|_| Ok(None));
        let entries: Vec<String> = entries.iter().map(|&entry| entry.into()).collect();
        let grouping = Grouping::new(&entries, scope);
        grouping
            .map(|grouping| grouping.labels)
            .map_err(|error| error.to_string())
    }

    #[test]
    fn a_name_comes_before_an_expression_and_before_a_list() {
        assert_eq!(
            labels(&["a-b, c", "DAY, day( day )", "\"day\""]).unwrap(),
            ["a-b, c", "day", "day( day )"]
        );
    }

    #[test]
    fn a_slip_gets_a_suggestion_and_a_constant_is_refused() {
        assert!(
            labels(&["team nmae"])
                .unwrap_err()
                .contains("did you mean \"team name\"")
        );
        assert!(labels(&["1"]).unwrap_err().contains("same in every row"));
    }
}
