//! Finds the files that the command line names.

use std::fs::DirEntry;
use std::io;
use std::path::{Path, PathBuf};

use durtop_core::Result;
use durtop_core::internal::listed;

use super::delta;
use crate::error::unreadable;

/// The path that stands for standard input.
pub const STANDARD_INPUT: &str = "-";

/// In a folder, only these are data.
pub const EXTENSIONS: [&str; 15] = [
    "csv", "tsv", "tab", "psv", "txt", "jsonl", "ndjson", "json", "parquet", "pq", "arrow",
    "arrows", "feather", "ipc", "xlsx",
];
/// These are data too, in a folder that has none of those.
const LAST_RESORT_EXTENSIONS: [&str; 3] = ["zip", "dat", "log"];
const COMPRESSION_SUFFIXES: [&str; 3] = [".gz", ".zst", ".zstd"];
/// The first characters of hidden files, Spark's `_SUCCESS` and Excel's `~$` locks.
pub const SKIPPED_PREFIXES: [char; 3] = ['.', '_', '~'];

/// The extension in lower case, looking past that of a compression.
pub fn extension(path: &Path) -> String {
    let file_name = path.file_name().unwrap_or_default();
    let name = file_name.to_string_lossy().to_lowercase();
    let uncompressed = COMPRESSION_SUFFIXES
        .iter()
        .find_map(|suffix| name.strip_suffix(suffix))
        .unwrap_or(&name);
    match uncompressed.rsplit_once('.') {
        Some((_, extension)) => extension.to_owned(),
        None => String::new(),
    }
}

/// Does a name such as `2024.dat` or `2024.csv.1` suggest data? That of notes does not.
pub fn may_be_data(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_known = |part| EXTENSIONS.contains(&part) || LAST_RESORT_EXTENSIONS.contains(&part);
    name.split('.').skip(1).any(is_known)
        && !["readme", "licen"].iter().any(|word| name.contains(word))
}

pub fn left_out_warning(names: &[String]) -> Option<String> {
    let listed = listed(names.iter().map(String::as_str));
    (!names.is_empty()).then(|| {
        format!(
            "left out for their extensions: {listed}; a file that is named by itself is always read"
        )
    })
}

#[derive(Default)]
pub struct Found {
    pub files: Vec<PathBuf>,
    /// Files in folders that are not read, although they may be data.
    pub left_out: Vec<String>,
}

/// The files of each source in turn: a file, `-`, a folder or a glob. A folder's or glob's are
/// sorted by name.
pub fn expand(sources: &[String]) -> Result<Found> {
    let mut all = Found::default();
    for source in sources {
        let files_before = all.files.len();
        for path in resolve(source)? {
            if !path.is_dir() {
                all.files.push(path);
                continue;
            }
            let mut found = Found::default();
            add_folder(&path, &EXTENSIONS, &mut found)?;
            if found.files.is_empty() {
                found = Found::default();
                add_folder(&path, &LAST_RESORT_EXTENSIONS, &mut found)?;
            }
            all.files.extend(found.files);
            all.left_out.extend(found.left_out);
        }
        if all.files.len() == files_before {
            return Err(unreadable(format!("no data files in {source}")));
        }
    }
    Ok(all)
}

/// The files and folders that one source names. It is a glob only if no file has that very name.
fn resolve(source: &str) -> Result<Vec<PathBuf>> {
    let path = PathBuf::from(source);
    if source == STANDARD_INPUT {
        return Ok(vec![path]);
    }
    let Err(cause) = path.metadata() else {
        return Ok(vec![path]);
    };
    if !source.contains(['*', '?', '[']) {
        return Err(unreadable(format!("cannot open {source}: {cause}")));
    }
    let options = glob::MatchOptions {
        require_literal_leading_dot: true,
        ..glob::MatchOptions::new()
    };
    let matches =
        glob::glob_with(source, options).map_err(|cause| unreadable(cause).within(source))?;
    matches.map(|path| path.map_err(unreadable)).collect()
}

/// Adds the data files in and below a folder. Links to folders are not followed.
fn add_folder(folder: &Path, extensions: &[&str], found: &mut Found) -> Result<()> {
    if let Some(live) = delta::live_files(folder).map_err(|error| error.within(folder.display()))? {
        found.files.extend(live);
        return Ok(());
    }
    let entries =
        sorted_entries(folder).map_err(|cause| unreadable(cause).within(folder.display()))?;
    for entry in entries {
        let name = entry.file_name();
        if name.to_string_lossy().starts_with(SKIPPED_PREFIXES) {
            continue;
        }
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            add_folder(&path, extensions, found)?;
        } else if extensions.contains(&extension(&path).as_str()) {
            found.files.push(path);
        } else if may_be_data(&name.to_string_lossy()) {
            found.left_out.push(path.display().to_string());
        }
    }
    Ok(())
}

fn sorted_entries(folder: &Path) -> io::Result<Vec<DirEntry>> {
    let mut entries = folder.read_dir()?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(DirEntry::file_name);
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_extension_is_the_one_under_the_compression() {
        assert_eq!(extension(Path::new("a.b/DATA.CSV.gz")), "csv");
        assert_eq!(extension(Path::new("a.b/data.zst")), "");
    }

    #[test]
    fn a_folder_gives_its_data_files_in_order() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["b.csv", "a.parquet", "_SUCCESS", "~$c.xlsx", "notes.md"] {
            std::fs::write(folder.path().join(name), "").unwrap();
        }
        let files = expand(&[folder.path().display().to_string()])
            .unwrap()
            .files;
        assert_eq!(
            files,
            ["a.parquet", "b.csv"].map(|name| folder.path().join(name))
        );
    }

    #[test]
    fn a_file_with_brackets_in_its_name_is_not_a_glob() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a[1].csv");
        std::fs::write(&path, "").unwrap();
        assert_eq!(resolve(path.to_str().unwrap()).unwrap(), [path]);
    }
}
