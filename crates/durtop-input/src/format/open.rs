//! Opens a file: finds its format and layout, and so its columns.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use durtop_core::Result;
use durtop_core::internal::{listed, quoted};

use super::columnar::{Declared, IpcReader, Parquet};
use super::detect::detect_format;
use super::frame::Frame;
use super::limits::check_width;
use super::names::usable_names;
use super::source::{Body, Source};
use super::text::{Alignment, Chunk, Decoding, Layout, TextFile};
use super::{json, workbook};
use crate::error::unreadable;
use crate::files::{Bytes, STANDARD_INPUT, left_out_warning, members};
use crate::guard::guarded;
use crate::options::{Format, Header, Options};

/// What opening any one file goes by.
#[derive(Clone, Copy)]
struct Opener<'a> {
    name: &'a str,
    options: &'a Options,
    wanted: &'a [String],
}

impl Source {
    /// The file, or the data files in it if it is an archive. `wanted` has the column names that the
    /// command uses, in lower case. They help to find the sheet, the delimiter and the header.
    pub fn open(path: &Path, options: &Options, wanted: &[String]) -> Result<Vec<Self>> {
        let name = if path == Path::new(STANDARD_INPUT) {
            "standard input".to_owned()
        } else {
            path.display().to_string()
        };
        let open = |name: &str, bytes| {
            let opener = Opener {
                name,
                options,
                wanted,
            };
            opener.open(bytes).map_err(|error| error.within(name))
        };
        let bytes = Bytes::open(path).map_err(|error| error.within(&name))?;
        let Some(members) = guarded(|| members(&bytes)).map_err(|error| error.within(&name))?
        else {
            return Ok(vec![open(&name, bytes)?]);
        };
        let read = members.read.into_iter();
        let sources = read.map(|member| open(&format!("{name}/{}", member.name), member.bytes));
        let mut sources = without_metadata(sources.collect::<Result<_>>()?, wanted);
        if let Some(first) = sources.first_mut() {
            first.warnings.extend(
                left_out_warning(&members.left_out).map(|warning| format!("{name}: {warning}")),
            );
        }
        Ok(sources)
    }

    /// The batches have this schema.
    pub fn of_frame(schema: &Schema, batches: Vec<RecordBatch>) -> Result<Self> {
        let names: Vec<String> = schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        if names.is_empty() {
            return Err(unreadable("the frame has no columns"));
        }
        check_width(names.len())?;
        let mut source = Self::new(
            "the frame",
            usable_names(&names),
            Body::Frame(Frame { batches }),
        );
        source.declared = schema
            .fields()
            .iter()
            .map(|field| Declared::of(field))
            .collect();
        Ok(source)
    }
}

/// Publishers put notes on the data in its archive. If some files have wanted columns, those with none
/// of them are left out, with a warning.
fn without_metadata(members: Vec<Source>, wanted: &[String]) -> Vec<Source> {
    let has_wanted = |source: &Source| {
        let mut names = source.column_names.iter();
        names.any(|name| wanted.contains(&name.to_lowercase()))
    };
    let (mut data, others): (Vec<Source>, Vec<Source>) = members.into_iter().partition(has_wanted);
    let Some(first) = data.first_mut() else {
        return others;
    };
    if !others.is_empty() {
        let names = listed(others.iter().map(|source| source.name.as_str()));
        first
            .warnings
            .push(format!("left out for having none of the columns: {names}"));
    }
    data
}

impl Opener<'_> {
    fn open(self, bytes: Bytes) -> Result<Source> {
        let format = match self.options.format {
            Some(format) => format,
            None => detect_format(&bytes)?,
        };
        let mut detected = vec![format!("{format:?}").to_lowercase()];
        if let Some(compression) = bytes.compression {
            detected.push(compression.name().to_owned());
        }

        let mut source = match format {
            Format::Csv => self.delimited(bytes)?,
            Format::Jsonl => self.json(&bytes)?,
            Format::Xlsx => self.workbook(bytes)?,
            Format::Parquet => {
                let file = Parquet::open(bytes.unpacked()?)?;
                self.typed(&file.schema(), file.declared(), Body::Parquet(file))
            }
            Format::Arrow => {
                let bytes = bytes.unpacked()?;
                let schema = IpcReader::open(&bytes)?.schema();
                let declared = schema.fields().iter().map(|field| Declared::of(field));
                self.typed(&schema, declared.collect(), Body::Arrow(bytes))
            }
        };
        if source.column_names.is_empty() {
            return Err(unreadable("the file has no columns"));
        }
        check_width(source.column_names.len())?;
        source.column_names = usable_names(&source.column_names);
        source.detected.splice(..0, detected);
        Ok(source)
    }

    fn typed(self, schema: &Schema, declared: Vec<Declared>, body: Body) -> Source {
        let names = schema.fields().iter().map(|field| field.name().clone());
        let mut source = Source::new(self.name, names.collect(), body);
        source.declared = declared;
        source
    }

    fn delimited(self, bytes: Bytes) -> Result<Source> {
        let Self {
            options, wanted, ..
        } = self;
        let decoding = Decoding::detect(&bytes, options.encoding.as_deref())?;
        let start = first_text(&bytes, &decoding)?;
        let layout = Layout::detect(&start, options.delimiter, options.header, wanted)?;
        if options.delimiter.is_none()
            && let Some(alignment) = Alignment::in_place_of(&layout, options.header, &start, wanted)
        {
            return self.aligned(&bytes, &decoding, &alignment);
        }
        let delimiter = layout.describe_delimiter();
        Ok(self.text(bytes, decoding, layout, delimiter))
    }

    fn aligned(self, bytes: &Bytes, decoding: &Decoding, alignment: &Alignment) -> Result<Source> {
        let rewritten = alignment.rewrite(bytes, decoding)?;
        let start = first_text(&rewritten, &Decoding::utf8())?;
        let header = match self.options.header {
            Header::Detect if alignment.has_header => Header::Line(alignment.first_line),
            given => given,
        };
        let layout = Layout::detect(&start, Some(b'\t'), header, self.wanted)?;
        let mut source = self.text(
            rewritten,
            Decoding::utf8(),
            layout,
            "aligned with spaces".into(),
        );
        source.warnings.extend(decoding.warning(self.name));
        Ok(source)
    }

    fn text(
        self,
        bytes: Bytes,
        decoding: Decoding,
        mut layout: Layout,
        delimiter: String,
    ) -> Source {
        if self.options.finds_notes() {
            layout.leave_out_notes(self.wanted);
        }
        let file = TextFile::new(bytes, decoding, &layout, self.options.pad_rows);
        let detected = vec![delimiter, layout.describe_header()];
        self.laid_out(file, layout, detected)
    }

    fn laid_out(self, file: TextFile, layout: Layout, detected: Vec<String>) -> Source {
        let mut source = Source::new(self.name, layout.names, Body::Text(file));
        source.detected = detected;
        let name = self.name;
        if !layout.has_header && self.options.header == Header::Detect {
            source.warnings.push(format!(
                "{name} seems to have no header, so its columns are column1, column2 and so on; \
                 --header-line names one"
            ));
        }
        source
            .warnings
            .extend(layout.warning.map(|warning| format!("{name}: {warning}")));
        source
    }

    fn json(self, bytes: &Bytes) -> Result<Source> {
        let decoding = Decoding::detect(bytes, self.options.encoding.as_deref())?;
        let table = json::transcode(bytes, &decoding)?;
        let file = TextFile::numbered(table.rows, None);
        let mut source = Source::new(self.name, table.names, Body::Text(file));
        source.is_json = true;
        source.has_only_json_numbers = !table.has_marks_in_strings;
        source.warnings.extend(decoding.warning(self.name));
        Ok(source)
    }

    fn workbook(self, bytes: Bytes) -> Result<Source> {
        let Self {
            name,
            options,
            wanted,
        } = self;
        let sheet_name = options.sheet.as_deref();
        let sheet = guarded(|| workbook::transcode(&bytes.unpacked()?, sheet_name, wanted))?;
        let layout = workbook::detect_layout(&sheet.rows, options, wanted)?;
        let file = TextFile::numbered(sheet.rows, Some(&layout));
        let mut source =
            self.laid_out(file, layout, vec![format!("sheet {}", quoted(&sheet.name))]);
        if sheet.merges_rows {
            let warning =
                format!("{name} has cells merged across rows; only the top row has their value");
            source.warnings.push(warning);
        }
        Ok(source)
    }
}

fn first_text(bytes: &Bytes, decoding: &Decoding) -> Result<Vec<u8>> {
    Ok(Chunk::first(bytes, decoding, None)?.map_or_else(Vec::new, |chunk| chunk.text))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(text: &str) -> Source {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Source::open(file.path(), &Options::default(), &[])
            .unwrap()
            .remove(0)
    }

    #[test]
    fn delimited_text_reports_its_layout() {
        let source = open("Title\nt;v\n1;2\n3;4\n");
        assert_eq!(source.column_names, ["t", "v"]);
        assert_eq!(
            source.detected(),
            "csv, delimiter ';', header on line 2, UTF-8"
        );
    }

    #[test]
    fn json_lines_do_not_pass_for_delimited_text() {
        let source = open("{\"t\": 1}\n");
        assert_eq!(source.delimiter(), None);
        assert_eq!(source.detected(), "jsonl");
    }
}
