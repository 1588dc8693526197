//! The plot of an answer: a panel for each group, with its records, its answers, and the strongest of those labelled.
//!
//! This module fetches what is to be drawn. `figure` lays it out as a `scene`, which is then written as
//! `svg` or `png`.
//!
//! This crate serves the command and the Python engine. Its items are not an API, and may change in any
//! release.

#![doc(hidden)]

mod answers;
mod axis;
mod figure;
mod groups;
mod labels;
mod png;
mod scene;
mod svg;
mod ticks;
mod titles;

use durtop_core::Result;
use durtop_core::internal::{Clock, Kind, Length, Span, Window, Zone};
use durtop_exec::{Events, Local};
use durtop_proto::v1 as pb;

use self::answers::each_answer;
use self::figure::{Figure, Panel, Point};
use self::groups::Groups;
use self::scene::Scene;

/// The cells of the grid that thins a panel's records: one for every few pixels each way.
const CELLS_PER_PANEL: u32 = 30_000;
/// The most that a sample may have.
const MOST_CELLS: u32 = 100_000;

/// Whatever answers the requests that a plot makes.
pub trait Source {
    fn query(&self, request: pb::QueryRequest) -> impl Future<Output = Result<Events>> + Send;

    fn sample(
        &self,
        request: pb::SampleRequest,
    ) -> impl Future<Output = Result<pb::SampleResponse>> + Send;
}

impl Source for Local {
    async fn query(&self, request: pb::QueryRequest) -> Result<Events> {
        Self::query(self, request)
    }

    async fn sample(&self, request: pb::SampleRequest) -> Result<pb::SampleResponse> {
        Self::sample(self, request).await
    }
}

pub struct Picture(Scene);

impl Picture {
    /// Draws the answer to `request`, whose header is `header`.
    pub async fn draw(
        source: &impl Source,
        request: &pb::QueryRequest,
        header: &pb::Header,
    ) -> Result<Self> {
        // The plot must agree with the printed rows, even if the dataset has changed since.
        let request = pb::QueryRequest {
            snapshot: header.snapshot,
            ..request.clone()
        };
        Ok(Self(figure(source, &request, header).await?.scene()))
    }

    pub fn svg(&self) -> String {
        svg::render(&self.0)
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        png::render(&self.0)
    }
}

async fn figure(
    source: &impl Source,
    request: &pb::QueryRequest,
    header: &pb::Header,
) -> Result<Figure> {
    let mut groups = Groups::new(request.lowest);
    if !request.by.is_empty() {
        each_answer(source, request, &header.time, |group, answer| {
            groups.add(group, answer.score)
        })
        .await?;
    }
    let names = groups.strongest();
    let mut panels = panels(source, request, &names).await?;
    let time_kind = each_answer(source, request, &header.time, |group, answer| {
        let place = names.iter().position(|name| name == group);
        if let Some(place) = place.or(names.is_empty().then_some(0)) {
            panels[place].add_answer(answer);
        }
    });
    let time_kind = time_kind.await?;

    // A date is the same day in every zone, and is plotted at its midnight in UTC.
    let zone = match time_kind {
        Kind::Date => Zone::utc(),
        _ => header.tz.parse()?,
    };
    let drawn_answers = panels.iter().map(Panel::answers).sum();
    Ok(Figure {
        title: titles::title(request),
        captions: vec![
            titles::count(drawn_answers, names.len(), groups.answers(), groups.count()),
            titles::legend(panels.iter().any(Panel::is_crowded), !is_in_rows(request)),
        ],
        window: window_of(request, Clock::new(time_kind, zone.clone()))?,
        zone,
        panels,
    })
}

/// One for each of the groups, or else one for all the records. They have no answers yet.
async fn panels(
    source: &impl Source,
    request: &pb::QueryRequest,
    groups: &[String],
) -> Result<Vec<Panel>> {
    let names = if groups.is_empty() {
        &[String::new()]
    } else {
        groups
    };
    let sample = source.sample(pb::SampleRequest {
        query: Some(request.clone()),
        points: MOST_CELLS.min(CELLS_PER_PANEL * names.len() as u32),
        scatter: true,
        groups: groups.to_vec(),
    });
    let sample = sample.await?;
    let mut records = vec![Vec::new(); names.len()];
    let places = sample.groups.into_iter().chain(std::iter::repeat(0));
    for ((time, score), place) in sample.times.into_iter().zip(sample.scores).zip(places) {
        if let Some(records) = records.get_mut(place as usize) {
            records.push(Point { time, score });
        }
    }
    Ok(Panel::stacked(names, records, request.lowest))
}

/// Such a window has no length in time, so it is not drawn.
pub fn is_in_rows(request: &pb::QueryRequest) -> bool {
    [&request.back, &request.ahead]
        .iter()
        .any(|span| Length::count_of_rows(span).is_some())
}

/// A window in rows has no length here.
pub fn window_of(request: &pb::QueryRequest, clock: Clock) -> Result<Window> {
    let span = |text: &str| {
        if text.trim().is_empty() || is_in_rows(request) {
            Ok(Span::ZERO)
        } else {
            clock.span(text)
        }
    };
    Ok(Window {
        back: span(&request.back)?,
        ahead: span(&request.ahead)?,
        clock,
    })
}
