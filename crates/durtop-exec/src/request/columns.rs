//! The columns of a result.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, SchemaRef, TimeUnit};
use durtop_core::Result;
use durtop_core::internal::{Kind, MARGIN, RESERVED, ROW, Schema, Zone, find_column};

/// The columns that a request can add to the end of its result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extras {
    /// `_since` and `_until`.
    pub durability: bool,
    /// `_claim`.
    pub claims: bool,
    /// `_rival_row`, `_rival_time`, `_rival_score`, `_margin`, and one for each column that is named
    /// in `select`.
    pub rival: bool,
    /// `_group`.
    pub group: bool,
}

impl Extras {
    /// Each of them may lie beyond a shard, so no shard fills it in alone.
    pub fn any(self) -> bool {
        self.durability || self.claims || self.rival || self.group
    }
}

/// The selected source columns, then `_row`, `_score`, `_rank` and `_complete`, then the extras. A
/// shard fills in all but the extras.
pub struct ResultColumns {
    /// The source columns, by their numbers in the dataset.
    pub select: Vec<usize>,
    pub extras: Extras,
    /// The source columns that are fetched for a rival: `_row`, the time, and those that are named.
    pub of_rivals: Vec<usize>,
    /// Those of the named ones that get a column of their own.
    pub shown_of_rivals: Vec<usize>,
    /// The zone in which timestamps are shown.
    pub zone: Zone,
    pub schema: SchemaRef,
    /// One for each column of the schema.
    pub kinds: Vec<Kind>,
}

impl ResultColumns {
    /// Only the first `shown` columns of the source are shown by default.
    pub fn new(
        source: &Schema,
        shown: usize,
        names: &[String],
        extras: Extras,
        zone: Zone,
    ) -> Result<Self> {
        let select = match names {
            [] => (0..shown).collect(),
            _ => selected_columns(&source.fields[..shown], names, extras)?,
        };
        let named = if names.is_empty() { &[] } else { &select[..] };
        let has_own_copy = |&column: &usize| {
            !["row", "time", "score"].contains(&source.field(column).name.as_str())
        };
        let shown_of_rivals: Vec<usize> = named.iter().copied().filter(has_own_copy).collect();

        let added = added_columns(source, extras, &shown_of_rivals);
        let shown = |&column: &usize| {
            let own = source.field(column);
            let is_taken =
                (extras.rival || extras.group) && added.iter().any(|(name, _)| *name == own.name);
            (
                if is_taken {
                    source.unused_name(&own.name)
                } else {
                    own.name.clone()
                },
                own.kind,
            )
        };
        let all: Vec<(String, Kind)> = select
            .iter()
            .map(shown)
            .chain(added.iter().cloned())
            .collect();
        let field = |(name, kind): &(String, Kind)| {
            let data_type = match kind.data_type() {
                DataType::Timestamp(unit, _) => DataType::Timestamp(unit, Some(zone.name().into())),
                other => other,
            };
            Field::new(name, data_type, true)
        };
        Ok(Self {
            schema: Arc::new(arrow_schema::Schema::new(
                all.iter().map(field).collect::<Vec<_>>(),
            )),
            kinds: all.iter().map(|&(_, kind)| kind).collect(),
            of_rivals: [&[source.row(), source.time], named].concat(),
            shown_of_rivals,
            select,
            extras,
            zone,
        })
    }

    /// A batch of the result, with timestamps marked with the query's zone.
    pub fn batch(&self, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        let schema = self.schema.clone();
        let columns = columns
            .into_iter()
            .map(|column| in_zone(column, self.zone.name()));
        Ok(RecordBatch::try_new(schema, columns.collect())?)
    }
}

/// The name and kind of each column that follows the source's.
fn added_columns(
    source: &Schema,
    extras: Extras,
    shown_of_rivals: &[usize],
) -> Vec<(String, Kind)> {
    let time = source.time_kind();
    let mut added = Vec::new();
    let mut add = |name: &str, kind| added.push((name.to_owned(), kind));
    add(ROW, Kind::Integer);
    add("_score", Kind::Float);
    add("_rank", Kind::Integer);
    add("_complete", Kind::Boolean);
    if extras.durability {
        add("_since", time);
        add("_until", time);
    }
    if extras.group {
        add("_group", Kind::Text);
    }
    if extras.rival {
        add("_rival_row", Kind::Integer);
        add("_rival_time", time);
        add("_rival_score", Kind::Float);
        add(MARGIN, Kind::Float);
        for own in shown_of_rivals.iter().map(|&column| source.field(column)) {
            add(&format!("_rival_{}", own.name), own.kind);
        }
    }
    if extras.claims {
        add("_claim", Kind::Text);
    }
    added
}

/// The numbers of the named source columns, each once.
fn selected_columns(
    shown: &[durtop_core::internal::Field],
    names: &[String],
    extras: Extras,
) -> Result<Vec<usize>> {
    let mut select = Vec::new();
    // The result's own columns are always there, so naming one is no mistake.
    for name in names
        .iter()
        .filter(|name| !RESERVED.contains(&name.as_str()))
    {
        let is_of_rivals = extras.rival && (name == MARGIN || name.starts_with("_rival_"));
        let known = shown.iter().map(|field| field.name.as_str()).chain([ROW]);
        let column = match find_column(known, name) {
            Err(_) if is_of_rivals => continue,
            found => found.map_err(|error| error.within("select"))?,
        };
        if column < shown.len() && !select.contains(&column) {
            select.push(column);
        }
    }
    Ok(select)
}

/// The same instants, to be shown in another zone. Any other column is left as it is.
fn in_zone(column: ArrayRef, zone: &str) -> ArrayRef {
    match column.data_type() {
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            let times = column.as_primitive::<TimestampNanosecondType>();
            Arc::new(times.clone().with_timezone(zone))
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            let times = column.as_primitive::<TimestampMicrosecondType>();
            Arc::new(times.clone().with_timezone(zone))
        }
        _ => column,
    }
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::Field;

    use super::*;

    fn names(select: &[&str], extras: Extras) -> Vec<String> {
        let fields = vec![
            Field::new("day", Kind::Date),
            Field::new("rain", Kind::Float),
            Field::new("time", Kind::Text),
            Field::new("_margin", Kind::Text),
        ];
        let source = Schema {
            fields,
            time: 0,
            zone: "UTC".into(),
        };
        let select: Vec<String> = select.iter().map(|name| name.to_string()).collect();
        let columns = ResultColumns::new(&source, 4, &select, extras, Zone::utc()).unwrap();
        let fields = columns.schema.fields().iter();
        fields.map(|field| field.name().clone()).collect()
    }

    #[test]
    fn no_selection_gives_every_source_column() {
        let expected = [
            "day",
            "rain",
            "time",
            "_margin",
            "_row",
            "_score",
            "_rank",
            "_complete",
        ];
        assert_eq!(names(&[], Extras::default()), expected);
    }

    #[test]
    fn a_column_comes_once_however_often_it_is_named() {
        let expected = ["rain", "_row", "_score", "_rank", "_complete"];
        assert_eq!(
            names(&["rain", "RAIN", "_score", "_ROW"], Extras::default()),
            expected
        );
    }

    #[test]
    fn rivals_get_the_named_columns_and_take_their_names_from_the_source() {
        let extras = Extras {
            rival: true,
            ..Extras::default()
        };
        let names = names(&["time", "_margin", "_rival_row"], extras);
        assert_eq!(names[..2], ["time", "_margin_1"]);
        assert_eq!(
            names[6..],
            [
                "_rival_row",
                "_rival_time",
                "_rival_score",
                "_margin",
                "_rival__margin"
            ]
        );
    }

    #[test]
    fn extras_come_last() {
        let extras = Extras {
            group: false,
            durability: true,
            claims: true,
            rival: false,
        };
        assert_eq!(
            names(&["_row"], extras)[4..],
            ["_since", "_until", "_claim"]
        );
    }
}
