//! Lays out a plot: titles, and panels one above another on the same axis of time. Lengths are in pixels.

use std::collections::HashSet;

use durtop_core::internal::{NANOS, Span, Time, Window, Zone, counted, printable};

use super::answers::Answer;
use super::axis::Axis;
use super::labels::{Labels, Room};
use super::scene::{Anchor, Colour, Pixel, Scene, Shape, Text};
use super::ticks::{self, Tick};

const WIDTH: i32 = 1_000;
/// The panels share this height, down to the least for each.
const HEIGHT_OF_PANELS: i32 = 400;
const LEAST_PANEL_HEIGHT: i32 = 130;
/// The space around the panels: for the titles above, and for the labels of ticks elsewhere.
const MARGIN_TOP: i32 = 82;
const MARGIN_LEFT: i32 = 76;
const MARGIN_RIGHT: i32 = 36;
/// Below each panel, for its ticks and the name of the next.
const PANEL_GAP: i32 = 48;
const TITLE_MIDDLE: i32 = 22;
const FIRST_CAPTION_MIDDLE: i32 = 46;
const LINE_HEIGHT: i32 = 18;
/// From a panel's edge to the label of a tick, or to its name.
const TICK_GAP: i32 = 11;
const LEAST_TICK_DISTANCE: i32 = 24;
/// Left empty above and below the records, for the labels of the best answers.
const SCORE_MARGIN: i32 = 20;
/// The fraction of the time axis that is left empty at both ends.
const TIME_MARGIN: f64 = 0.01;

/// A panel with more answers than this draws them small, and only the labelled ones with their windows.
const MOST_FULL_ANSWERS: u64 = 40;
/// So many of the strongest answers are offered a label.
const LABEL_CANDIDATES: usize = 200;
/// More labels would crowd a panel, even where there is room for them.
const HEIGHT_PER_LABEL: i32 = 32;
const PEAK_WIDTH: i32 = 24;

const TITLE_SIZE: f32 = 16.0;
const TEXT_SIZE: f32 = 12.0;
const RECORD_RADIUS: f32 = 2.0;
const SMALL_ANSWER_RADIUS: f32 = 1.6;
const ANSWER_RADIUS: f32 = 3.8;

const RECORD_COLOUR: Colour = Colour::new(184, 198, 213);
const SMALL_ANSWER_COLOUR: Colour = Colour::new(222, 110, 84);
const WINDOW_COLOUR: Colour = Colour::new(214, 120, 112);
const ANSWER_COLOUR: Colour = Colour::new(170, 24, 30);
const GRID_COLOUR: Colour = Colour::new(234, 234, 234);
const TEXT_COLOUR: Colour = Colour::new(50, 50, 50);

/// A record as the axes measure it. A date or timestamp is in seconds since 1970.
#[derive(Clone, Copy)]
pub struct Point {
    pub time: f64,
    pub score: f64,
}

impl Point {
    fn new(time: Time, score: f64) -> Self {
        let time = time as f64 / NANOS as f64;
        Self { time, score }
    }
}

/// The records and answers of one group, or of the whole query.
pub struct Panel {
    /// Empty for the whole query.
    name: String,
    top: i32,
    height: i32,
    time: Axis,
    score: Axis,
    lowest: bool,
    records: Vec<Point>,
    answers: u64,
    /// Where they are, which bounds the memory for any number of them.
    marks: HashSet<Pixel>,
    /// The strongest so far, best first, and earliest first among equals.
    strongest: Vec<Answer>,
}

impl Panel {
    /// One for each name, with its own range of scores. The records include the extremes.
    pub fn stacked(names: &[String], records: Vec<Vec<Point>>, lowest: bool) -> Vec<Self> {
        let height = LEAST_PANEL_HEIGHT.max(HEIGHT_OF_PANELS / names.len() as i32);
        let time = Axis::around(
            records.iter().flatten().map(|point| point.time),
            TIME_MARGIN,
        );
        let score_margin = f64::from(SCORE_MARGIN) / f64::from(height - 2 * SCORE_MARGIN);
        let first_top = MARGIN_TOP + if names[0].is_empty() { 0 } else { LINE_HEIGHT };
        let panel = |((place, name), records): ((i32, &String), Vec<Point>)| Self {
            name: name.clone(),
            top: first_top + place * (height + PANEL_GAP),
            height,
            time,
            score: Axis::around(records.iter().map(|point| point.score), score_margin),
            lowest,
            records,
            answers: 0,
            marks: HashSet::new(),
            strongest: Vec::new(),
        };
        (0..).zip(names).zip(records).map(panel).collect()
    }

    pub fn add_answer(&mut self, answer: Answer) {
        self.answers += 1;
        self.marks.insert(self.pixel_of(answer));
        let is_as_strong = |other: &Answer| {
            if self.lowest {
                other.score <= answer.score
            } else {
                other.score >= answer.score
            }
        };
        let place = self.strongest.partition_point(is_as_strong);
        self.strongest.insert(place, answer);
        self.strongest.truncate(LABEL_CANDIDATES);
    }

    pub fn answers(&self) -> u64 {
        self.answers
    }

    pub fn is_crowded(&self) -> bool {
        self.answers > MOST_FULL_ANSWERS
    }

    fn bottom(&self) -> i32 {
        self.top + self.height
    }

    fn pixel(&self, point: Point) -> Pixel {
        let along =
            |axis: Axis, value, length: i32| (axis.place(value) * f64::from(length)).round() as i32;
        Pixel {
            x: MARGIN_LEFT + along(self.time, point.time, WIDTH - MARGIN_LEFT - MARGIN_RIGHT),
            y: self.bottom() - along(self.score, point.score, self.height),
        }
    }

    fn pixel_of(&self, answer: Answer) -> Pixel {
        self.pixel(Point::new(answer.time, answer.score))
    }

    fn draw_grid(&self, time_ticks: &[Tick], shapes: &mut Vec<Shape>) {
        let mut line = |from, to, tick: &Tick, place, anchor| {
            shapes.push(Shape::Line {
                from,
                to,
                colour: GRID_COLOUR,
            });
            shapes.push(text(&tick.label, place, anchor, TEXT_SIZE, TEXT_COLOUR));
        };
        let at = |x, y| Pixel { x, y };
        for tick in time_ticks {
            let x = self
                .pixel(Point {
                    time: tick.value,
                    score: 0.0,
                })
                .x;
            line(
                at(x, self.top),
                at(x, self.bottom()),
                tick,
                at(x, self.bottom() + TICK_GAP),
                Anchor::Middle,
            );
        }
        for tick in &ticks::numbers_in(self.score, self.height / LEAST_TICK_DISTANCE) {
            let y = self
                .pixel(Point {
                    time: 0.0,
                    score: tick.value,
                })
                .y;
            line(
                at(MARGIN_LEFT, y),
                at(WIDTH - MARGIN_RIGHT, y),
                tick,
                at(MARGIN_LEFT - TICK_GAP / 2, y),
                Anchor::End,
            );
        }
    }

    fn draw(&self, window: &Window, shapes: &mut Vec<Shape>) {
        if !self.name.is_empty() {
            let name = format!(
                "{}: {}",
                printable(&self.name),
                counted(self.answers, "answer")
            );
            let place = Pixel {
                x: MARGIN_LEFT,
                y: self.top - TICK_GAP,
            };
            shapes.push(text(
                &name,
                place,
                Anchor::Start,
                TEXT_SIZE + 1.0,
                TEXT_COLOUR,
            ));
        }
        let records = self.records.iter().map(|&point| self.pixel(point));
        shapes.push(dots(records, RECORD_RADIUS, RECORD_COLOUR));

        let (labelled, labels): (Vec<Answer>, Vec<Shape>) = self.labels(window).into_iter().unzip();
        let in_full = if self.is_crowded() {
            shapes.push(dots(
                self.marks.iter().copied(),
                SMALL_ANSWER_RADIUS,
                SMALL_ANSWER_COLOUR,
            ));
            &labelled
        } else {
            &self.strongest
        };
        for answer in in_full {
            let times = window.at(answer.time);
            let [from, to] =
                [times.from, times.to].map(|time| self.pixel(Point::new(time, answer.score)));
            shapes.push(Shape::Line {
                from,
                to,
                colour: WINDOW_COLOUR,
            });
        }
        shapes.push(dots(
            in_full.iter().map(|&answer| self.pixel_of(answer)),
            ANSWER_RADIUS,
            ANSWER_COLOUR,
        ));
        shapes.extend(labels);
    }

    /// The strongest answers for whose time and score there is room.
    fn labels(&self, window: &Window) -> Vec<(Answer, Shape)> {
        let room = Room {
            left: window.back == Span::ZERO,
            right: window.ahead == Span::ZERO,
            below: self.lowest,
        };
        let marks: Vec<Pixel> = self
            .strongest
            .iter()
            .map(|&answer| self.pixel_of(answer))
            .collect();
        let mut labels = Labels::new(MARGIN_LEFT..WIDTH, room, &marks);
        let label = |(&answer, &mark): (&Answer, &Pixel)| {
            // Among many answers, those on the way up to a stronger one are not worth a label.
            let mut stronger = marks.iter().take_while(|&&other| other != mark);
            if self.is_crowded() && stronger.any(|other| (other.x - mark.x).abs() < PEAK_WIDTH) {
                return None;
            }
            let label = format!(
                "{}: {}",
                window.clock.text(answer.time),
                short_score(answer.score)
            );
            let place = labels.place(&label, mark)?;
            Some((
                answer,
                text(&label, place, Anchor::Middle, TEXT_SIZE, ANSWER_COLOUR),
            ))
        };
        self.strongest
            .iter()
            .zip(&marks)
            .filter_map(label)
            .take((self.height / HEIGHT_PER_LABEL) as usize)
            .collect()
    }
}

/// All that a plot shows.
pub struct Figure {
    pub title: String,
    pub captions: Vec<String>,
    pub window: Window,
    /// The zone whose calendar the time axis follows.
    pub zone: Zone,
    /// There is at least one.
    pub panels: Vec<Panel>,
}

impl Figure {
    pub fn scene(&self) -> Scene {
        let line = |words: &str, y, size| {
            text(
                words,
                Pixel { x: MARGIN_LEFT, y },
                Anchor::Start,
                size,
                TEXT_COLOUR,
            )
        };
        let mut shapes = vec![line(&self.title, TITLE_MIDDLE, TITLE_SIZE)];
        for (place, caption) in (0..).zip(&self.captions) {
            shapes.push(line(
                caption,
                FIRST_CAPTION_MIDDLE + place * LINE_HEIGHT,
                TEXT_SIZE,
            ));
        }
        let kind = self.window.clock.kind();
        let mut height = 0;
        for panel in &self.panels {
            let time_ticks = if kind.is_temporal() {
                ticks::times(panel.time, kind, &self.zone)
            } else {
                ticks::numbers(panel.time)
            };
            panel.draw_grid(&time_ticks, &mut shapes);
            panel.draw(&self.window, &mut shapes);
            height = panel.bottom() + 3 * TICK_GAP;
        }
        Scene {
            width: WIDTH as u32,
            height: height as u32,
            shapes,
        }
    }
}

fn text(text: &str, place: Pixel, anchor: Anchor, size: f32, colour: Colour) -> Shape {
    Shape::Text(Text {
        text: text.to_owned(),
        place,
        anchor,
        size,
        colour,
    })
}

/// Each place once, in an order that makes the file the same every time.
fn dots(centres: impl Iterator<Item = Pixel>, radius: f32, colour: Colour) -> Shape {
    let mut centres: Vec<Pixel> = centres.collect();
    centres.sort_unstable_by_key(|centre| (centre.x, centre.y));
    centres.dedup();
    Shape::Dots {
        centres,
        radius,
        colour,
    }
}

/// A score to at most six significant digits.
fn short_score(score: f64) -> String {
    let rounded: f64 = format!("{score:.5e}").parse().unwrap_or(score);
    // Unlike `Display`, `Debug` gives very large and very small numbers an exponent.
    format!("{rounded:?}").trim_end_matches(".0").to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_in_labels_are_short() {
        assert_eq!(short_score(0.1 + 0.2), "0.3");
        assert_eq!(short_score(1_234_567.0), "1234570");
        assert_eq!(short_score(-1.7e308), "-1.7e308");
    }
}
