//! Finding room for the labels of answers. All lengths are in pixels.

use std::ops::Range;

use super::scene::Pixel;

/// An SVG's font is not known until it is shown, so widths are estimated from this.
const CHARACTER_WIDTH: i32 = 7;
/// Labels whose centres are more than this far apart in height do not touch.
const LINE_HEIGHT: i32 = 13;
/// From a mark to the centre of a label above or below it.
const ABOVE: i32 = -13;
const BELOW: i32 = 14;
/// From a mark to the near end of a label beside it.
const BESIDE: i32 = 8;
/// A label above or below its mark is moved along to stay this far from the figure's edges.
const EDGE_MARGIN: i32 = 4;
/// A label hides no mark that is further than this beyond its ends, or from its centre line.
const MARK_CLEARANCE_X: i32 = 3;
const MARK_CLEARANCE_Y: i32 = 8;

/// Which sides of every mark are likely to be clear.
#[derive(Clone, Copy)]
pub struct Room {
    /// No window's line runs to the left of its mark.
    pub left: bool,
    /// No window's line runs to the right of its mark.
    pub right: bool,
    /// The answers are the lowest scores, so the other records are above them.
    pub below: bool,
}

/// The space that a label takes.
#[derive(Clone, Copy)]
struct Label {
    centre: Pixel,
    half_width: i32,
}

impl Label {
    fn touches(self, other: Self) -> bool {
        (self.centre.x - other.centre.x).abs() <= self.half_width + other.half_width
            && (self.centre.y - other.centre.y).abs() <= LINE_HEIGHT
    }

    fn hides(self, mark: Pixel) -> bool {
        (self.centre.x - mark.x).abs() <= self.half_width + MARK_CLEARANCE_X
            && (self.centre.y - mark.y).abs() <= MARK_CLEARANCE_Y
    }
}

/// Places labels greedily, so the most important should come first.
pub struct Labels<'a> {
    /// From left to right, where labels may be.
    across: Range<i32>,
    room: Room,
    marks: &'a [Pixel],
    placed: Vec<Label>,
}

impl<'a> Labels<'a> {
    /// `marks` are those of all the answers, which labels should not hide.
    pub fn new(across: Range<i32>, room: Room, marks: &'a [Pixel]) -> Self {
        Self {
            across,
            room,
            marks,
            placed: Vec::new(),
        }
    }

    /// Reserves space for `text` near `mark` and gives its centre, or `None` if there is no room.
    ///
    /// A label goes beside its mark where the window's line is not, or else above or below.
    pub fn place(&mut self, text: &str, mark: Pixel) -> Option<Pixel> {
        let half_width = text.len() as i32 * CHARACTER_WIDTH / 2;
        let label_at = |x, y| Label {
            centre: Pixel { x, y },
            half_width,
        };
        let margin = half_width + EDGE_MARGIN;
        let centred = mark
            .x
            .min(self.across.end - margin)
            .max(self.across.start + margin);
        let outward = if self.room.below { BELOW } else { ABOVE };
        let outside = label_at(centred, mark.y + outward);
        let inside = label_at(centred, mark.y - outward);

        let mut choices = Vec::new();
        if self.room.right {
            choices.push(label_at(mark.x + half_width + BESIDE, mark.y));
        }
        if self.room.left {
            choices.push(label_at(mark.x - half_width - BESIDE, mark.y));
        }
        choices.extend([outside, inside]);

        let label = match choices.into_iter().find(|&label| self.has_room_for(label)) {
            Some(label) => label,
            // The best answer is labelled whatever that hides.
            None if self.placed.is_empty() => outside,
            None => return None,
        };
        self.placed.push(label);
        Some(label.centre)
    }

    fn has_room_for(&self, label: Label) -> bool {
        let within_figure =
            self.across.start + label.half_width..self.across.end - label.half_width;
        within_figure.contains(&label.centre.x)
            && !self.placed.iter().any(|&other| label.touches(other))
            && !self.marks.iter().any(|&mark| label.hides(mark))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It is 28 pixels wide.
    const TEXT: &str = "1: 5";
    const LOOKING_BACK: Room = Room {
        left: false,
        right: true,
        below: false,
    };

    fn at(x: i32, y: i32) -> Pixel {
        Pixel { x, y }
    }

    #[test]
    fn a_label_goes_beside_its_mark_unless_the_figure_ends_there() {
        let mut labels = Labels::new(0..200, LOOKING_BACK, &[]);
        assert_eq!(labels.place(TEXT, at(50, 50)), Some(at(72, 50)));
        assert_eq!(labels.place(TEXT, at(195, 50)), Some(at(182, 37)));
    }

    #[test]
    fn labels_do_not_overlap() {
        let both_ways = Room {
            right: false,
            ..LOOKING_BACK
        };
        let mut labels = Labels::new(0..200, both_ways, &[]);
        assert_eq!(labels.place(TEXT, at(50, 50)), Some(at(50, 37)));
        assert_eq!(labels.place(TEXT, at(50, 50)), Some(at(50, 63)));
        assert_eq!(labels.place(TEXT, at(50, 50)), None);
    }

    #[test]
    fn only_the_first_label_may_hide_a_mark() {
        let marks = [at(72, 50), at(50, 37), at(50, 63)];
        let mut labels = Labels::new(0..200, LOOKING_BACK, &marks);
        assert_eq!(labels.place(TEXT, at(50, 50)), Some(at(50, 37)));
        assert_eq!(labels.place(TEXT, at(50, 50)), None);
    }
}
