//! Queries that have been compiled lately. A watch asks the same one of every snapshot, in several rounds,
//! and compiling it takes as long as the small task that it is for.

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::Schema;
use durtop_proto::v1 as pb;
use prost::Message;
use quick_cache::sync::Cache;

use crate::data::Outline;
use crate::request::Compiled;

/// Twice a coordinator's watches, by default.
const MOST_PLANS: usize = 512;
/// Larger ones are not kept, which bounds the memory of those that are.
const MOST_REQUEST_BYTES: usize = 1 << 10;
const MOST_COLUMNS: usize = 64;

struct Plan {
    schema: Schema,
    compiled: Arc<Compiled>,
}

pub struct Plans {
    by_request: Cache<Vec<u8>, Arc<Plan>>,
}

impl Plans {
    pub fn new() -> Self {
        Self {
            by_request: Cache::new(MOST_PLANS),
        }
    }

    pub fn compiled(
        &self,
        request: &pb::QueryRequest,
        data: &dyn Outline,
    ) -> Result<Arc<Compiled>> {
        let schema = data.schema();
        if request.encoded_len() > MOST_REQUEST_BYTES || schema.fields.len() > MOST_COLUMNS {
            return Compiled::new(request, data).map(Arc::new);
        }
        let key = request.encode_to_vec();
        if let Some(plan) = self
            .by_request
            .get(&key)
            .filter(|plan| plan.schema == *schema)
        {
            return Ok(plan.compiled.clone());
        }
        let compiled = Arc::new(Compiled::new(request, data)?);
        if !compiled.depends_on_rows {
            let plan = Plan {
                schema: schema.clone(),
                compiled: compiled.clone(),
            };
            self.by_request.insert(key, plan.into());
        }
        Ok(compiled)
    }
}
