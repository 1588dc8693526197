//! The order in which a request wants its rows, and how many of them.

use durtop_core::internal::{Kind, find_column, quoted_name, split_list};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;

use super::ResultColumns;

#[derive(Clone, Debug, Default)]
pub struct Order {
    /// Without any, the rows stay in order of time and `_row`.
    pub keys: Vec<SortKey>,
    pub limit: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub struct SortKey {
    /// Its place among the result's columns.
    pub column: usize,
    pub kind: Kind,
    pub is_descending: bool,
}

impl Order {
    pub fn new(request: &pb::QueryRequest, columns: &ResultColumns) -> Result<Self> {
        let mut order = Self {
            keys: Vec::new(),
            limit: request.limit.map(|limit| limit as usize),
        };
        if !request.sort.trim().is_empty() {
            for entry in split_list(&request.sort) {
                let key = SortKey::new(entry, columns).map_err(|error| error.within("sort"))?;
                if order.keys.iter().all(|known| known.column != key.column) {
                    order.keys.push(key);
                }
            }
        }
        let is_partial = request
            .partition
            .is_some_and(|partition| partition.count > 1);
        if is_partial && (order.limit.is_some() || !order.keys.is_empty()) {
            return Err(Error::invalid(
                "sort and limit apply to the whole answer, so it cannot be asked for in partitions",
            ));
        }
        Ok(order)
    }
}

impl SortKey {
    /// Reads `COL`, `COL asc` or `COL desc`. An entry that is all a column's name is that column.
    fn new(entry: &str, columns: &ResultColumns) -> Result<Self> {
        let find = |name: &str| {
            let names = columns
                .schema
                .fields()
                .iter()
                .map(|field| field.name().as_str());
            find_column(names, &quoted_name(name).unwrap_or_else(|| name.to_owned()))
        };
        let (name, word) = entry
            .rsplit_once(char::is_whitespace)
            .unwrap_or((entry, ""));
        let (column, is_descending) = match (find(entry), word.to_lowercase().as_str()) {
            (Err(_), word @ ("asc" | "desc")) => (find(name.trim())?, word == "desc"),
            (found, _) => (found?, false),
        };
        Ok(Self {
            column,
            kind: columns.kinds[column],
            is_descending,
        })
    }
}
