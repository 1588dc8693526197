//! The columns of a result.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, SchemaRef, TimeUnit};
use durtop_core::Result;
use durtop_core::internal::{Kind, RESERVED, ROW, Schema, Zone};

/// The columns that a request can add to the end of its result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extras {
    /// `_since` and `_until`.
    pub durability: bool,
    /// `_claim`.
    pub claims: bool,
}

impl Extras {
    /// Each of them looks beyond a record's window, so no shard can fill it in alone.
    pub fn any(self) -> bool {
        self.durability || self.claims
    }
}

/// The selected source columns, then `_row`, `_score`, `_rank` and `_complete`, then the extras. A
/// shard fills in all but the extras.
pub struct ResultColumns {
    /// The source columns, by their numbers in the dataset.
    pub select: Vec<usize>,
    pub extras: Extras,
    /// The zone in which timestamps are shown.
    pub zone: Zone,
    pub schema: SchemaRef,
}

impl ResultColumns {
    pub fn new(source: &Schema, select: &[String], extras: Extras, zone: Zone) -> Result<Self> {
        let select = selected_columns(source, select)?;
        let field = |name: &str, kind: Kind| {
            let data_type = match kind.data_type() {
                DataType::Timestamp(unit, _) => DataType::Timestamp(unit, Some(zone.name().into())),
                other => other,
            };
            Field::new(name, data_type, true)
        };
        let selected = select.iter().map(|&column| source.field(column));
        let mut fields: Vec<Field> = selected.map(|own| field(&own.name, own.kind)).collect();
        fields.push(field(ROW, Kind::Integer));
        fields.push(field("_score", Kind::Float));
        fields.push(field("_rank", Kind::Integer));
        fields.push(field("_complete", Kind::Boolean));
        if extras.durability {
            fields.push(field("_since", source.time_kind()));
            fields.push(field("_until", source.time_kind()));
        }
        if extras.claims {
            fields.push(field("_claim", Kind::Text));
        }
        let schema = Arc::new(arrow_schema::Schema::new(fields));
        Ok(Self {
            select,
            extras,
            zone,
            schema,
        })
    }

    /// A batch of the result's first columns, with timestamps marked with the query's zone.
    pub fn batch(&self, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        let places: Vec<usize> = (0..columns.len()).collect();
        let schema = Arc::new(self.schema.project(&places)?);
        let columns = columns
            .into_iter()
            .map(|column| in_zone(column, self.zone.name()));
        Ok(RecordBatch::try_new(schema, columns.collect())?)
    }
}

/// The numbers of the named source columns, each once. No names means all of them.
fn selected_columns(source: &Schema, names: &[String]) -> Result<Vec<usize>> {
    if names.is_empty() {
        return Ok((0..source.fields.len()).collect());
    }
    let mut select = Vec::new();
    // The result's own columns are always there, so naming one is no mistake.
    for name in names
        .iter()
        .filter(|name| !RESERVED.contains(&name.as_str()))
    {
        let column = source.find(name).map_err(|error| error.within("select"))?;
        if column != source.row() && !select.contains(&column) {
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
        ];
        let source = Schema {
            fields,
            time: 0,
            zone: "UTC".into(),
        };
        let select: Vec<String> = select.iter().map(|name| name.to_string()).collect();
        let columns = ResultColumns::new(&source, &select, extras, Zone::utc()).unwrap();
        let fields = columns.schema.fields().iter();
        fields.map(|field| field.name().clone()).collect()
    }

    #[test]
    fn no_selection_gives_every_source_column() {
        let expected = ["day", "rain", "_row", "_score", "_rank", "_complete"];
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
    fn extras_come_last() {
        let extras = Extras {
            durability: true,
            claims: true,
        };
        assert_eq!(
            names(&["_row"], extras)[4..],
            ["_since", "_until", "_claim"]
        );
    }
}
