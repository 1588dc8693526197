//! An index that is asked for by its columns, as `--index x1,-x2` does, before any query needs it.

use super::inputs::Inputs;
use super::score_index::ScoreIndex;
use crate::error::Result;
use crate::schema::Schema;
use crate::scope::Scope;
use crate::score::Score;
use crate::table::{Cache, Table, View};
use crate::time::Zone;

/// The columns of an index, each with the direction in which it is better.
pub struct IndexColumns {
    /// An index does not depend on weights, so the one that the plain signed sum of the columns
    /// needs serves every linear score with those signs.
    sum: Score,
}

impl IndexColumns {
    /// A leading `-` means that lower is better, unless it is part of a column's name.
    pub fn new(columns: &[String], schema: &Schema) -> Result<Self> {
        let terms = columns.iter().map(|column| signed_term(column, schema));
        let source = terms
            .collect::<Result<String>>()
            .map_err(|error| error.within("index"))?;
        let zone = Zone::utc();
        let scope = Scope::new(schema, &zone, &|_| Ok(None));
        Ok(Self {
            sum: scope.score(&source, false)?,
        })
    }

    pub fn columns(&self) -> Vec<usize> {
        self.sum.stored_columns()
    }

    /// Builds the index of a table into the cache, unless it is there.
    pub fn build(&self, table: &Table, cache: &Cache) -> Result<()> {
        let view = View::new(table, cache, &[])?;
        ScoreIndex::new(&self.sum, &Inputs::new(&self.sum, &view)?, &view)?;
        Ok(())
    }
}

/// `x1` as `+"x1"`, and `-x2` as `-"x2"`.
fn signed_term(column: &str, schema: &Schema) -> Result<String> {
    let (sign, name) = match column.strip_prefix('-') {
        Some(name) if schema.find(column).is_err() => ('-', name),
        _ => ('+', column),
    };
    let field = schema.field(schema.find(name)?);
    field.require_numeric()?;
    Ok(format!("{sign}\"{}\"", field.name.replace('"', "\"\"")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::dataset;

    #[test]
    fn a_minus_is_a_direction() {
        let data = dataset(vec![vec![1.0]]);
        let term = |column| signed_term(column, data.table.schema());
        assert_eq!(term("X1").unwrap(), "+\"x1\"");
        assert_eq!(term("-x1").unwrap(), "-\"x1\"");
        assert!(term("-x9").is_err());
    }
}
