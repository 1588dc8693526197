//! `--plot`.

use std::path::Path;

use durtop_core::{Error, Result};
use durtop_plot::Picture;
use durtop_proto::v1 as pb;

use crate::output::Target;
use crate::source::Source;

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
        let picture = Picture::draw(source, request, header).await?;
        self.target.put(if self.is_png {
            picture.png()?
        } else {
            picture.svg().into_bytes()
        })?;
        self.target.commit()
    }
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
