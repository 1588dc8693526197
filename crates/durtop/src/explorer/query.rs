//! `POST /v1/query`.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use durtop_core::internal::Zone;
use durtop_core::{Error, Result};
use durtop_proto::{Event, v1 as pb};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::OwnedSemaphorePermit;

use super::Explorer;
use super::failure::{Reply, json_body};
use crate::commands::stats;
use crate::output::{Csv, JsonArray, Layout, lay_out};
use crate::source::Events;

/// So much of a reply is held back, so that a failure can still get its status. A longer one is sent as
/// it comes, in bounded memory, and a failure then cuts the connection.
const HELD_BYTES: usize = 4 << 20;

pub async fn answer(
    State(explorer): State<Arc<Explorer>>,
    headers: HeaderMap,
    body: Body,
) -> Reply {
    let asked = explorer.admit(&json_body(body).await?)?;
    let is_csv = headers
        .get(header::ACCEPT)
        .is_some_and(|accepted| accepted == "text/csv");
    let mut events = asked.source.query(asked.request).await?;
    let Some(Event::Header(header, schema)) = events.try_next().await? else {
        return Err(Error::failed("the answer has no header").into());
    };

    let names: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    let (mut start, layout, media_type): (_, Box<dyn Layout + Send>, _) = if is_csv {
        let csv = Csv::new(',', false, false);
        (
            csv.header(&schema),
            Box::new(csv),
            "text/csv; charset=utf-8",
        )
    } else {
        let start = format!("{{\"columns\":{},\"rows\":", json!(names));
        (start, Box::new(JsonArray::new(&schema)), "application/json")
    };
    let mut text = Text {
        zone: header.tz.parse()?,
        header,
        events,
        layout,
        is_csv,
        skipped_rows: asked.source.skipped_rows(),
        is_done: false,
        _place: asked.place,
    };
    while !text.is_done && start.len() < HELD_BYTES {
        start.push_str(&text.next_piece().await?);
    }

    let body = if text.is_done {
        Body::from(start)
    } else {
        let rest = stream::try_unfold(text, async |mut text| match text.is_done {
            true => Result::Ok(None),
            false => Ok(Some((text.next_piece().await?, text))),
        });
        Body::from_stream(stream::iter([Ok(start)]).chain(rest))
    };
    Ok(([(header::CONTENT_TYPE, media_type)], body).into_response())
}

/// The text of an answer after its header.
struct Text {
    events: Events,
    header: pb::Header,
    zone: Zone,
    layout: Box<dyn Layout + Send>,
    is_csv: bool,
    skipped_rows: u64,
    is_done: bool,
    _place: OwnedSemaphorePermit,
}

impl Text {
    async fn next_piece(&mut self) -> Result<String> {
        match self.events.try_next().await? {
            Some(Event::Rows(batch)) => lay_out(&mut *self.layout, &batch, &self.zone),
            Some(Event::Summary(summary)) => {
                self.is_done = true;
                let mut end = String::new();
                self.layout.finish(&mut end);
                if !self.is_csv {
                    end.push_str(&format!(",\"summary\":{}}}\n", self.summary(&summary)));
                }
                Ok(end)
            }
            Some(_) => Ok(String::new()),
            None => Err(Error::failed("the answer ended without its summary")),
        }
    }

    fn summary(&self, summary: &pb::Summary) -> Value {
        let mut object = stats(summary, &self.header, self.skipped_rows);
        if !summary.plan.is_empty() {
            object["plan"] = summary.plan.iter().map(shard_plan).collect();
        }
        object
    }
}

fn shard_plan(plan: &pb::ShardPlan) -> Value {
    json!({
        "shard": plan.shard,
        "first_time": plan.first_time,
        "last_time": plan.last_time,
        "rows": plan.rows,
        "worker": plan.worker,
        "index": plan.index,
        "index_bytes": plan.index_bytes,
        "steps": plan.steps,
        "rows_scored": plan.rows_scored,
        "engine_ms": plan.engine_ms,
    })
}
