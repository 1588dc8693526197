//! What a file says of one of its columns.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray};
use arrow_schema::{DataType, Field};
use durtop_core::Result;
use durtop_core::internal::{Kind, Zone};

use super::normalise::{kind_of, normalise};
use super::wide_decimal::is_wide_decimal;
use crate::guard::guarded;

const UUID_BYTES: i32 = 16;

#[derive(Clone, Debug)]
pub struct Declared {
    pub kind: Kind,
    /// Its type, or that of its dictionary's values.
    pub values: DataType,
    pub is_uuid: bool,
}

impl Declared {
    pub fn of(field: &Field) -> Self {
        let values = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            DataType::RunEndEncoded(_, values) => values.data_type(),
            own => own,
        };
        Self {
            kind: kind_of(values),
            values: values.clone(),
            is_uuid: field.extension_type_name() == Some("arrow.uuid"),
        }
    }

    pub fn has_single_floats(&self) -> bool {
        self.values == DataType::Float32
    }

    /// Its cells are normalised to their digits, although its kind is floats.
    pub fn is_wide_decimal(&self) -> bool {
        is_wide_decimal(&self.values)
    }

    pub fn has_local_times(&self) -> bool {
        matches!(self.values, DataType::Timestamp(_, None))
    }

    /// The zone that its timestamps are meant to be shown in.
    pub fn zone(&self) -> Option<Zone> {
        match &self.values {
            DataType::Timestamp(_, Some(zone)) => zone.parse().ok(),
            _ => None,
        }
    }

    /// See [`normalise`].
    pub fn normalise(&self, array: &ArrayRef, zone: &Zone) -> Result<ArrayRef> {
        match array.as_fixed_size_binary_opt() {
            Some(ids) if self.is_uuid && ids.value_length() == UUID_BYTES => {
                let text = |id: &[u8]| uuid::Uuid::from_slice(id).ok().map(|id| id.to_string());
                let texts: LargeStringArray = ids.iter().map(|id| id.and_then(text)).collect();
                Ok(Arc::new(texts))
            }
            _ => guarded(|| normalise(array, zone)),
        }
    }
}
