//! Writes a scene as SVG.

use super::scene::{Anchor, Colour, Pixel, Scene, Shape, Text};

/// More dots than this are written as one path, which takes a third of the room.
const MOST_CIRCLES: usize = 5_000;

pub fn render(scene: &Scene) -> String {
    let Scene {
        width,
        height,
        shapes,
    } = scene;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"DejaVu Sans, Verdana, sans-serif\" stroke-linecap=\"round\" stroke-linejoin=\"round\">\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n"
    );
    for shape in shapes {
        svg += &element(shape);
        svg.push('\n');
    }
    svg + "</svg>\n"
}

fn element(shape: &Shape) -> String {
    match shape {
        Shape::Line { from, to, colour } => {
            format!(
                "<path d=\"M{} {}L{} {}\" stroke=\"{}\"/>",
                from.x,
                from.y,
                to.x,
                to.y,
                hex(*colour)
            )
        }
        Shape::Dots {
            centres,
            radius,
            colour,
        } if centres.len() > MOST_CIRCLES => {
            let dots: String = centres
                .iter()
                .map(|Pixel { x, y }| format!("M{x} {y}h0"))
                .collect();
            format!(
                "<path d=\"{dots}\" stroke=\"{}\" stroke-width=\"{}\"/>",
                hex(*colour),
                2.0 * radius
            )
        }
        Shape::Dots {
            centres,
            radius,
            colour,
        } => {
            let circle =
                |Pixel { x, y }: &Pixel| format!("<circle cx=\"{x}\" cy=\"{y}\" r=\"{radius}\"/>");
            format!(
                "<g fill=\"{}\">{}</g>",
                hex(*colour),
                centres.iter().map(circle).collect::<String>()
            )
        }
        Shape::Text(text) => text_element(text),
    }
}

fn text_element(text: &Text) -> String {
    let anchor = match text.anchor {
        Anchor::Start => "start",
        Anchor::Middle => "middle",
        Anchor::End => "end",
    };
    format!(
        "<text x=\"{}\" y=\"{:.1}\" font-size=\"{}\" text-anchor=\"{anchor}\" fill=\"{}\" stroke=\"white\" \
         stroke-width=\"{}\" paint-order=\"stroke\">{}</text>",
        text.place.x,
        text.baseline(),
        text.size,
        hex(text.colour),
        Text::EDGE_WIDTH,
        text.text
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;"),
    )
}

fn hex(Colour { red, green, blue }: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}
