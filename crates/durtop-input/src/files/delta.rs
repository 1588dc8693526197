//! Tables whose folders also hold files that are no longer part of them.
//!
//! A Delta table's log says which files are live. Reading all of them would bring back deleted rows
//! and repeat updated ones, so whatever the log does not settle is refused.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use durtop_core::{Error, Result};
use serde_json::Value;

use super::partitions::unescaped;
use crate::error::unreadable;

const LOG: &str = "_delta_log";
const HUDI_LOG: &str = ".hoodie";
const ICEBERG_SUFFIX: &str = ".metadata.json";
const VERSION_DIGITS: usize = 20;

fn unsupported(table: &str) -> Error {
    unreadable(format!(
        "this is {table}, which is not read; export its current rows to Parquet"
    ))
}

/// Is a member of an archive part of what says which of a table's files are live?
pub fn is_of_a_table_log(member: &str) -> bool {
    let has_folder = |folder: &str| member.split('/').any(|part| part == folder);
    has_folder(LOG)
        || has_folder(HUDI_LOG)
        || (has_folder("metadata") && member.ends_with(ICEBERG_SUFFIX))
}

/// The folder of the Delta table that a file is in, if the file was named and not the table.
pub fn enclosing_table<'a>(file: &'a Path, sources: &[String]) -> Option<&'a Path> {
    let table = file
        .ancestors()
        .skip(1)
        .find(|folder| folder.join(LOG).is_dir())?;
    let is_named = sources.iter().any(|source| table.starts_with(source));
    (!is_named).then_some(table)
}

/// The files of a Delta table's latest version, in order of name. `None` for an ordinary folder.
pub fn live_files(folder: &Path) -> Result<Option<Vec<PathBuf>>> {
    if folder.join(HUDI_LOG).is_dir() {
        return Err(unsupported("a Hudi table"));
    }
    let is_iceberg_metadata = |name: &String| name.ends_with(ICEBERG_SUFFIX);
    if names_in(&folder.join("metadata"))
        .iter()
        .any(is_iceberg_metadata)
    {
        return Err(unsupported("an Iceberg table"));
    }
    let log = folder.join(LOG);
    if !log.is_dir() {
        return Ok(None);
    }
    // Each live file, and whether some of its rows are marked as deleted.
    let mut live = BTreeMap::new();
    for commit in commits(&log)? {
        let text = std::fs::read_to_string(log.join(&commit)).map_err(unreadable)?;
        apply(&text, &mut live).map_err(|error| error.within(format_args!("{LOG}/{commit}")))?;
    }
    if live.values().any(|&has_deleted_rows| has_deleted_rows) {
        return Err(unsupported("a Delta table with deletion vectors"));
    }
    let within_folder = |name: &String| {
        let is_inside = |part| matches!(part, Component::Normal(_));
        if name.contains("://") || !Path::new(name).components().all(is_inside) {
            return Err(unsupported("a Delta table with files outside its folder"));
        }
        Ok(folder.join(name))
    };
    live.keys()
        .map(within_folder)
        .collect::<Result<_>>()
        .map(Some)
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect()
}

/// The names of the log's commits, from the first to the last that any of its files speaks of.
fn commits(log: &Path) -> Result<Vec<String>> {
    let version = |name: &String| name.get(..VERSION_DIGITS)?.parse::<u64>().ok();
    let last = names_in(log).iter().filter_map(version).max().unwrap_or(0);
    let existing = |version: u64| {
        let name = format!("{version:0VERSION_DIGITS$}.json");
        if log.join(&name).is_file() {
            Ok(name)
        } else {
            Err(unsupported(&format!(
                "a Delta table whose log lacks {name}"
            )))
        }
    };
    (0..=last).map(existing).collect()
}

/// A commit may remove a file and add it again, with other deleted rows.
fn apply(commit: &str, live: &mut BTreeMap<String, bool>) -> Result<()> {
    let mut added = Vec::new();
    for action in serde_json::Deserializer::from_str(commit).into_iter::<Value>() {
        let action = action.map_err(unreadable)?;
        let path_of = |kind: &str| action[kind]["path"].as_str().map(unescaped);
        if let Some(path) = path_of("remove") {
            live.remove(&path);
        }
        if let Some(path) = path_of("add") {
            added.push((path, !action["add"]["deletionVector"].is_null()));
        }
        let mapping = action["metaData"]["configuration"]["delta.columnMapping.mode"].as_str();
        if mapping.is_some_and(|mode| mode != "none") {
            return Err(unsupported("a Delta table with column mapping"));
        }
    }
    live.extend(added);
    Ok(())
}
