//! Draws a scene as PNG. The font is built in, so the picture is the same on every machine.

use durtop_core::{Error, Result};
use tiny_skia::{Color, FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, Stroke, Transform};
use ttf_parser::{Face, OutlineBuilder};

use super::scene::{Anchor, Colour, Scene, Shape, Text};

/// The file's pixels to each of the scene's, so that it is sharp on a fine screen.
const SCALE: u32 = 2;

fn cannot_draw(cause: impl std::fmt::Display) -> Error {
    Error::failed(format!("cannot draw the plot: {cause}"))
}

pub fn render(scene: &Scene) -> Result<Vec<u8>> {
    let pixels = Pixmap::new(SCALE * scene.width, SCALE * scene.height);
    let mut canvas = Canvas {
        pixels: pixels.ok_or_else(|| cannot_draw("it has no size"))?,
    };
    canvas.pixels.fill(Color::WHITE);
    let font = Face::parse(dejavu::sans::regular(), 0).map_err(cannot_draw)?;
    for shape in &scene.shapes {
        match shape {
            Shape::Line { from, to, colour } => {
                let mut line = PathBuilder::new();
                line.move_to(from.x as f32, from.y as f32);
                line.line_to(to.x as f32, to.y as f32);
                canvas.stroke(line.finish().as_ref(), 1.0, *colour);
            }
            Shape::Dots {
                centres,
                radius,
                colour,
            } => {
                for centre in centres {
                    let dot = PathBuilder::from_circle(centre.x as f32, centre.y as f32, *radius);
                    canvas.fill(dot.as_ref(), *colour);
                }
            }
            Shape::Text(text) => {
                let letters = outline(text, &font);
                canvas.stroke(letters.as_ref(), Text::EDGE_WIDTH, Colour::WHITE);
                canvas.fill(letters.as_ref(), text.colour);
            }
        }
    }
    canvas.pixels.encode_png().map_err(cannot_draw)
}

/// A path that is empty, as that of a space is, is `None`.
struct Canvas {
    pixels: Pixmap,
}

impl Canvas {
    fn scale() -> Transform {
        Transform::from_scale(SCALE as f32, SCALE as f32)
    }

    fn paint(Colour { red, green, blue }: Colour) -> Paint<'static> {
        let mut paint = Paint::default();
        paint.set_color_rgba8(red, green, blue, u8::MAX);
        paint
    }

    fn fill(&mut self, path: Option<&Path>, colour: Colour) {
        if let Some(path) = path {
            self.pixels.fill_path(
                path,
                &Self::paint(colour),
                FillRule::Winding,
                Self::scale(),
                None,
            );
        }
    }

    fn stroke(&mut self, path: Option<&Path>, width: f32, colour: Colour) {
        let stroke = Stroke {
            width,
            line_join: LineJoin::Round,
            ..Stroke::default()
        };
        if let Some(path) = path {
            self.pixels
                .stroke_path(path, &Self::paint(colour), &stroke, Self::scale(), None);
        }
    }
}

/// A character that the font lacks is drawn as a box.
fn outline(text: &Text, font: &Face<'_>) -> Option<Path> {
    let mut pen = Pen {
        path: PathBuilder::new(),
        advance: 0.0,
    };
    for character in text.text.chars() {
        let glyph = font.glyph_index(character).unwrap_or_default();
        font.outline_glyph(glyph, &mut pen);
        pen.advance += f32::from(font.glyph_hor_advance(glyph).unwrap_or(0));
    }
    let scale = text.size / f32::from(font.units_per_em());
    let share_before_place = match text.anchor {
        Anchor::Start => 0.0,
        Anchor::Middle => 0.5,
        Anchor::End => 1.0,
    };
    let left = text.place.x as f32 - share_before_place * pen.advance * scale;
    // A font counts upwards.
    pen.path.finish()?.transform(Transform::from_row(
        scale,
        0.0,
        0.0,
        -scale,
        left,
        text.baseline(),
    ))
}

/// Strings letters together, in the font's own units.
struct Pen {
    path: PathBuilder,
    advance: f32,
}

impl OutlineBuilder for Pen {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.advance + x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.advance + x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path
            .quad_to(self.advance + x1, y1, self.advance + x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        let advance = self.advance;
        self.path
            .cubic_to(advance + x1, y1, advance + x2, y2, advance + x, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}
