//! The columns that Hive and Spark keep in folder names, such as `year=2024`.

use std::path::{Path, PathBuf};

/// What a folder is called whose value is missing.
const MISSING: &str = "__HIVE_DEFAULT_PARTITION__";

pub struct FolderColumn {
    pub name: String,
    /// One for each file, and empty where it is missing.
    pub values: Vec<String>,
    /// It is more than part of the way to the files: it tells them apart, or lies below what was named.
    pub is_of_the_data: bool,
}

struct Folder<'a> {
    written: &'a str,
    key: &'a str,
    value: &'a str,
}

fn folders(file: &Path) -> impl Iterator<Item = Folder<'_>> {
    let names = file.parent().into_iter().flat_map(Path::iter);
    names.filter_map(|name| {
        let written = name.to_str()?;
        let (key, value) = written.split_once('=').filter(|(key, _)| !key.is_empty())?;
        Some(Folder {
            written,
            key,
            value,
        })
    })
}

/// `files` are those that `sources` stand for.
pub fn folder_columns(files: &[PathBuf], sources: &[String]) -> Vec<FolderColumn> {
    let mut columns: Vec<FolderColumn> = Vec::new();
    for folder in files.iter().flat_map(|file| folders(file)) {
        let name = unescaped(folder.key);
        if columns.iter().any(|column| column.name == name) {
            continue;
        }
        let value_for = |file: &PathBuf| {
            let own = folders(file).filter(|own| own.key == folder.key).last();
            own.filter(|own| own.value != MISSING)
                .map_or(String::new(), |own| unescaped(own.value))
        };
        let values: Vec<String> = files.iter().map(value_for).collect();
        let is_named = sources.iter().any(|source| source.contains(folder.written));
        columns.push(FolderColumn {
            name,
            is_of_the_data: !is_named || values.iter().any(|value| *value != values[0]),
            values,
        });
    }
    columns
}

/// Undoes escapes such as `%3A`.
pub fn unescaped(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_on_the_way_to_the_data_is_told_from_a_partition() {
        let files = [
            "run=1/d/at=10%3A30/a.csv",
            &format!("run=1/d/at={MISSING}/a.csv"),
        ];
        let [run, at] = &folder_columns(&files.map(PathBuf::from), &["run=1/d".into()])[..] else {
            panic!("there are two keys");
        };
        assert!(!run.is_of_the_data && at.is_of_the_data);
        assert_eq!(at.values, ["10:30", ""]);
    }
}
