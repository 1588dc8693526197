//! What a user may not have meant: a query without answers, or a window over other groups' rows.

use durtop_core::Result;
use durtop_core::internal::{ROW, parse_decimal};
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

use crate::source::Source;

pub fn row_number_advice(request: &pb::QueryRequest, header: &pb::Header) -> Option<String> {
    if header.time != ROW || request.by.is_empty() {
        return None;
    }
    let sides = [("--back", &request.back), ("--ahead", &request.ahead)];
    let is_a_length = |span: &str| parse_decimal(span.trim()).is_some_and(|length| length > 0);
    let (flag, span) = sides.into_iter().find(|(_, span)| is_a_length(span))?;
    Some(format!(
        "with _row as the time, {flag} {span} counts the rows of other groups too; {flag} {span}rows \
         counts only those of a record's own group"
    ))
}

/// Says that there are no answers, and which flag is the reason, if that can be found out.
pub async fn why_empty(source: &Source, request: &pb::QueryRequest, header: &pb::Header) -> String {
    let request = pb::QueryRequest {
        snapshot: header.snapshot,
        ..request.clone()
    };
    // The answer itself is whole, so a failure here is none of the query's.
    match reason(source, request).await {
        Ok(Some(reason)) => format!("no answers: {reason}"),
        _ => "no answers".to_owned(),
    }
}

/// Asks again without one flag after another, until there is an answer.
async fn reason(source: &Source, mut request: pb::QueryRequest) -> Result<Option<String>> {
    if request.limit == Some(0) {
        return Ok(Some("--limit is 0".into()));
    }
    request.limit = Some(1);
    request.sort.clear();
    if !std::mem::take(&mut request.having).is_empty() && has_answer(source, &request).await? {
        return Ok(Some("--having leaves out every one".into()));
    }
    if !std::mem::take(&mut request.min_history).is_empty() && has_answer(source, &request).await? {
        return Ok(Some(
            "none has the history that --min-history asks for".into(),
        ));
    }
    if std::mem::take(&mut request.complete) && has_answer(source, &request).await? {
        return Ok(Some(
            "--complete leaves out every one, as its window reaches beyond the data".into(),
        ));
    }

    let limits = [
        ("--start", &request.start),
        ("--end", &request.end),
        ("--last", &request.last),
    ];
    let limits: Vec<&str> = limits
        .iter()
        .filter(|(_, time)| !time.is_empty())
        .map(|(flag, _)| *flag)
        .collect();
    let within = match limits[..] {
        [] => String::new(),
        _ => format!(" within {}", limits.join(" and ")),
    };
    let has_filter = !request.r#where.is_empty();
    let is_strict = request.ties() == pb::Ties::Strict;
    let k = request.k.unwrap_or(1);
    let records = source.sample(pb::SampleRequest {
        query: Some(request),
        points: 1,
        ..Default::default()
    });
    Ok(Some(match records.await?.times[..] {
        [] if has_filter => format!("no record{within} meets --where and has a score"),
        [] => format!("no record{within} has a score"),
        _ if is_strict => format!(
            "no record{within} is among the best {k} of its window, as --ties strict counts equals against it"
        ),
        _ => format!("no record{within} is among the best {k} of its window"),
    }))
}

async fn has_answer(source: &Source, request: &pb::QueryRequest) -> Result<bool> {
    let mut events = source.query(request.clone()).await?;
    while let Some(event) = events.try_next().await? {
        if matches!(event, Event::Rows(batch) if batch.num_rows() > 0) {
            return Ok(true);
        }
    }
    Ok(false)
}
