//! `--plot`: a panel for each group, with its records, its answers, and the strongest of those labelled.
//!
//! This module fetches what is to be drawn. [`figure`] lays it out as a [`scene`], which is then written as
//! [`svg`] or [`png`].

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

use std::path::Path;

use durtop_core::internal::{Clock, Kind, Length, Span, Window, Zone};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;

use self::answers::each_answer;
use self::figure::{Figure, Panel, Point};
use self::groups::Groups;
use crate::output::Target;
use crate::source::Source;

/// The cells of the grid that thins a panel's records: one for every few pixels each way.
const CELLS_PER_PANEL: u32 = 30_000;
/// The most that a sample may have.
const MOST_CELLS: u32 = 100_000;

/// A file that a plot is to be written to.
pub struct Plot {
    target: Target,
    is_png: bool,
}

impl Plot {
    pub fn open(file: &Path) -> Result<Self> {
        let has_extension = |wanted| {
            file.extension()
                .is_some_and(|own| own.eq_ignore_ascii_case(wanted))
        };
        if !has_extension("svg") && !has_extension("png") {
            return Err(Error::invalid(format!(
                "--plot {}: the name should end in .svg or .png",
                file.display()
            )));
        }
        Ok(Self {
            target: Target::new(Some(file))?,
            is_png: has_extension("png"),
        })
    }

    /// Draws the answer to `request`, which has just been given under `header`.
    pub async fn draw(
        mut self,
        source: &Source,
        request: &pb::QueryRequest,
        header: &pb::Header,
    ) -> Result<()> {
        // The plot must agree with the printed rows, even if the dataset has changed since.
        let request = pb::QueryRequest {
            snapshot: header.snapshot,
            ..request.clone()
        };
        let scene = figure(source, &request, header).await?.scene();
        self.target.put(if self.is_png {
            png::render(&scene)?
        } else {
            svg::render(&scene).into_bytes()
        })?;
        self.target.commit()
    }
}

async fn figure(
    source: &Source,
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
    source: &Source,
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
fn is_in_rows(request: &pb::QueryRequest) -> bool {
    [&request.back, &request.ahead]
        .iter()
        .any(|span| Length::count_of_rows(span).is_some())
}

fn window_of(request: &pb::QueryRequest, clock: Clock) -> Result<Window> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plot_must_be_named_as_svg_or_png() {
        for name in ["plot.pdf", "svg"] {
            let refusal = Plot::open(Path::new(name)).err().unwrap().to_string();
            assert!(refusal.ends_with("should end in .svg or .png"), "{refusal}");
        }
    }
}
