//! A picture as plain shapes, which each file format can draw. Lengths are in pixels.

/// A place in the picture, from its top left corner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pixel {
    pub x: i32,
    pub y: i32,
}

#[derive(Clone, Copy)]
pub struct Colour {
    pub red: u8,
    pub green: u8,
    pub blue: u8,
}

impl Colour {
    pub const WHITE: Self = Self::new(255, 255, 255);

    pub const fn new(red: u8, green: u8, blue: u8) -> Self {
        Self { red, green, blue }
    }
}

/// The point of a text that its place refers to. It is always halfway up the letters.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub enum Shape {
    /// One pixel wide.
    Line {
        from: Pixel,
        to: Pixel,
        colour: Colour,
    },
    Dots {
        centres: Vec<Pixel>,
        radius: f32,
        colour: Colour,
    },
    Text(Text),
}

/// It has a white edge, so that it can be read over dots.
pub struct Text {
    pub text: String,
    pub place: Pixel,
    pub anchor: Anchor,
    pub size: f32,
    pub colour: Colour,
}

impl Text {
    pub const EDGE_WIDTH: f32 = 3.0;

    /// How far down the picture its letters stand.
    pub fn baseline(&self) -> f32 {
        /// Half the height of a digit, as a share of the font's size.
        const HALF_HEIGHT: f32 = 0.36;
        self.place.y as f32 + HALF_HEIGHT * self.size
    }
}

/// Each shape covers those before it, on white.
pub struct Scene {
    pub width: u32,
    pub height: u32,
    pub shapes: Vec<Shape>,
}
