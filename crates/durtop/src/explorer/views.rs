//! What the page needs besides the answers. Each request is an object whose `query` is as for `/v1/query`.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{LargeStringArray, RecordBatch};
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use durtop_client::{Watch, WatchEvent};
use durtop_core::internal::ROW;
use durtop_core::{Error, Result};
use durtop_plot::{is_in_rows, window_of};
use durtop_proto::{Event, v1 as pb};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::failure::{Reply, json_body, json_reply};
use super::{Data, Explorer};
use crate::description::{schema_of, to_json};
use crate::errors::from_client;
use crate::source::Source;

/// Enough for the days of a year. More are found by searching.
const MOST_LISTED_GROUPS: usize = 400;
/// The sentences of one alert that the page has room for.
const MOST_CLAIMS: usize = 5;

type Shared = State<Arc<Explorer>>;

pub async fn datasets(State(explorer): Shared) -> Reply {
    let datasets = match &explorer.data {
        Data::Files { description, .. } => vec![to_json(description)],
        Data::Cluster { client, .. } => client
            .datasets()
            .await
            .map_err(from_client)?
            .iter()
            .map(to_json)
            .collect(),
    };
    Ok(json_reply(
        &json!({"origin": explorer.origin, "datasets": datasets}),
    ))
}

/// Takes `points`, `scatter` and `groups`, as gRPC's `Sample` does.
pub async fn sample(State(explorer): Shared, body: Body) -> Reply {
    let body = json_body(body).await?;
    let asked = explorer.admit(&body["query"])?;
    let request = pb::SampleRequest {
        query: Some(asked.request),
        points: serde_json::from_value(body["points"].clone()).unwrap_or_default(),
        scatter: body["scatter"] == true,
        groups: serde_json::from_value(body["groups"].clone()).unwrap_or_default(),
    };
    let pb::SampleResponse {
        times,
        scores,
        groups,
    } = asked.source.sample(request).await?;
    Ok(json_reply(
        &json!({"times": times, "scores": scores, "groups": groups}),
    ))
}

/// What one group has in an answer.
struct Standing {
    answers: u64,
    /// Signed so that higher is better.
    best: f64,
}

/// The groups that have answers, the strongest first, and whose names have the text `search`.
pub async fn groups(State(explorer): Shared, body: Body) -> Reply {
    let body = json_body(body).await?;
    let asked = explorer.admit(&body["query"])?;
    let sign = if asked.request.lowest { -1.0 } else { 1.0 };
    let request = pb::QueryRequest {
        select: vec![ROW.into()],
        group_names: true,
        ..asked.request
    };
    let mut standings: HashMap<String, Standing> = HashMap::new();
    let mut events = asked.source.query(request).await?;
    while let Some(event) = events.try_next().await? {
        if let Event::Rows(batch) = event {
            add_answers(&mut standings, &batch, sign)?;
        }
    }

    let search = body["search"].as_str().unwrap_or_default().to_lowercase();
    let mut found: Vec<(&String, &Standing)> = standings
        .iter()
        .filter(|(name, _)| name.to_lowercase().contains(&search))
        .collect();
    found.sort_unstable_by(|(a_name, a), (b_name, b)| {
        b.best.total_cmp(&a.best).then(a_name.cmp(b_name))
    });
    let listed = found.iter().take(MOST_LISTED_GROUPS);
    let listed: Value = listed
        .map(|(name, standing)| json!({"name": name, "answers": standing.answers}))
        .collect();
    Ok(json_reply(
        &json!({"total": standings.len(), "found": found.len(), "groups": listed}),
    ))
}

fn add_answers(
    standings: &mut HashMap<String, Standing>,
    batch: &RecordBatch,
    sign: f64,
) -> Result<()> {
    let scores = batch
        .column_by_name("_score")
        .and_then(|scores| scores.as_primitive_opt::<Float64Type>());
    let scores = scores.ok_or_else(|| Error::failed("the answer has no scores"))?;
    for (name, score) in texts(batch, "_group")?
        .iter()
        .flatten()
        .zip(scores.values())
    {
        let best = sign * score;
        match standings.get_mut(name) {
            Some(standing) => {
                standing.answers += 1;
                standing.best = standing.best.max(best);
            }
            None => drop(standings.insert(name.to_owned(), Standing { answers: 1, best })),
        }
    }
    Ok(())
}

fn texts<'a>(batch: &'a RecordBatch, column: &str) -> Result<&'a LargeStringArray> {
    let texts = batch
        .column_by_name(column)
        .and_then(|cells| cells.as_string_opt());
    texts.ok_or_else(|| Error::failed(format!("the answer has no {column}")))
}

/// The ends of the window around `time`, cut to the data. A window in rows has none.
pub async fn window(State(explorer): Shared, body: Body) -> Reply {
    let body = json_body(body).await?;
    let request = explorer.admit(&body["query"])?.request;
    if is_in_rows(&request) {
        return Ok(json_reply(&Value::Null));
    }
    let dataset = explorer.describe(&request.dataset).await?;
    let clock = schema_of(&dataset)?.clock(&request.tz)?;
    let window = window_of(&request, clock.clone())?;
    let times = window.at(clock.parse(body["time"].as_str().unwrap_or_default())?);
    let from = times.from.max(clock.parse(&dataset.first_time)?);
    let to = times.to.min(clock.parse(&dataset.last_time)?);
    Ok(json_reply(
        &json!({"from": clock.text(from), "to": clock.text(to)}),
    ))
}

/// A line of JSON once it is listening, and another for each alert, until one has an `error`.
pub async fn watch(State(explorer): Shared, body: Body) -> Reply {
    let asked = explorer.admit(&json_body(body).await?["query"])?;
    let Source::Dataset(remote) = &*asked.source else {
        return Err(
            Error::invalid("files do not change; a watch needs an explorer with --server").into(),
        );
    };
    let request = pb::QueryRequest {
        claims: true,
        ..asked.request
    };
    let watch = remote.watch(request, None).await?;
    let lines = stream::unfold(Some((watch, asked.place)), async |watching| {
        let (mut watch, place) = watching?;
        Some(match next_alert(&mut watch).await {
            Ok(alert) => (alert, Some((watch, place))),
            Err(error) => (json!({"error": error.to_string()}), None),
        })
    });
    let lines = stream::iter([json!({})]).chain(lines);
    let body = Body::from_stream(lines.map(|line| Ok::<_, Infallible>(format!("{line}\n"))));
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], body).into_response())
}

async fn next_alert(watch: &mut Watch) -> Result<Value> {
    Ok(match watch.next_event().await.map_err(from_client)? {
        WatchEvent::Rows(batch) => {
            let newest: Vec<&str> = texts(&batch, "_claim")?
                .iter()
                .flatten()
                .rev()
                .take(MOST_CLAIMS)
                .collect();
            json!({"claims": newest})
        }
        WatchEvent::Interrupted(cause) => json!({"interrupted": cause.to_string()}),
        WatchEvent::Resumed => json!({}),
    })
}
