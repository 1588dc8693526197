//! Flags for where rows go, and in which format.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

/// How rows are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Tsv,
    /// One array of objects
    Json,
    Jsonl,
    Parquet,
    /// An Arrow IPC file
    Arrow,
    Xlsx,
    /// One true sentence for each answer
    Claims,
}

impl Format {
    /// Its name, if it is not made of lines of text.
    pub fn binary_name(self) -> Option<&'static str> {
        match self {
            Self::Parquet => Some("Parquet"),
            Self::Arrow => Some("Arrow"),
            Self::Xlsx => Some("xlsx"),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
}

/// Where rows go, and in which format.
#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// [default: by the extension of --output, or else table]
    #[arg(long)]
    format: Option<Format>,
    /// Write to this file, which appears only once the answer is whole; .gz or .zst compresses it
    #[arg(short = 'o', long = "output", value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// In CSV and TSV, leave text as it is even if a spreadsheet would run it as a formula
    #[arg(long)]
    pub raw_text: bool,
}

impl Output {
    /// The format that `--format` names, or else the extension of `--output`, or else `default`.
    pub fn format_or(&self, default: Format) -> Format {
        self.format
            .or_else(|| self.format_of_extension())
            .unwrap_or(default)
    }

    pub fn compression(&self) -> Option<Compression> {
        match extension(self.file.as_ref()?)?.as_str() {
            "gz" => Some(Compression::Gzip),
            "zst" | "zstd" => Some(Compression::Zstd),
            _ => None,
        }
    }

    /// The extension of `--output`, if that promises a format which is not written.
    pub fn unwritten_extension(&self) -> Option<String> {
        const OTHERS: [&str; 12] = [
            "xls", "ods", "html", "htm", "xml", "pdf", "orc", "avro", "zip", "bz2", "xz", "7z",
        ];
        extension(self.file.as_ref()?).filter(|own| OTHERS.contains(&own.as_str()))
    }

    fn format_of_extension(&self) -> Option<Format> {
        let mut file = self.file.as_deref()?;
        if self.compression().is_some() {
            file = Path::new(file.file_stem()?);
        }
        match extension(file)?.as_str() {
            "csv" => Some(Format::Csv),
            "tsv" | "tab" => Some(Format::Tsv),
            "json" => Some(Format::Json),
            "jsonl" | "ndjson" => Some(Format::Jsonl),
            "parquet" | "pq" => Some(Format::Parquet),
            "arrow" | "feather" | "ipc" => Some(Format::Arrow),
            "xlsx" => Some(Format::Xlsx),
            _ => None,
        }
    }
}

fn extension(file: &Path) -> Option<String> {
    Some(file.extension()?.to_string_lossy().to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    #[test]
    fn the_flag_beats_the_extension_which_beats_the_default() {
        let format = |line| parse::<Output>(line).format_or(Format::Table);
        assert_eq!(format("-o a.csv --format jsonl"), Format::Jsonl);
        assert_eq!(format("-o a.PQ"), Format::Parquet);
        assert_eq!(format("-o a.txt"), Format::Table);
        assert_eq!(format(""), Format::Table);
    }
}
