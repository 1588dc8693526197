//! The names of a dataset's files. Every path is made here, from a name that has been checked.

use std::ops::Range;

use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use object_store::path::Path;
use uuid::Uuid;

/// Well within the 255 bytes that file systems allow.
const MAX_NAME_BYTES: usize = 128;

/// Far more commits than any dataset will see, and far from overflow.
const VERSION_LIMIT: u64 = 1 << 56;

/// Is this a name that stays one path segment on any store?
pub fn is_plain(name: &str) -> bool {
    let is_plain_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(is_plain_byte)
        && !name.starts_with(['.', '-'])
}

/// A dataset's name is one path segment of plain characters, so it cannot leave the store.
fn folder(dataset: &str, part: &str) -> Result<Path> {
    if !is_plain(dataset) {
        return Err(Error::invalid(format!(
            "{} is not a dataset name: use up to {MAX_NAME_BYTES} letters, digits, '_', '-' and \
             '.', not starting with '.' or '-'",
            quoted(dataset)
        )));
    }
    Ok(Path::from_iter([dataset, part]))
}

pub fn manifests(dataset: &str) -> Result<Path> {
    folder(dataset, "manifests")
}

/// The version is padded to the digits of a `u64`, so that manifests are listed in order.
pub fn manifest(dataset: &str, version: u64) -> Result<Path> {
    Ok(manifests(dataset)?.join(format!("{version:020}.json")))
}

pub fn receipts(dataset: &str) -> Result<Path> {
    folder(dataset, "receipts")
}

pub fn receipt(dataset: &str, version: u64) -> Result<Path> {
    Ok(receipts(dataset)?.join(version.to_string()))
}

const FLOOR_PREFIX: &str = "floor-";

/// It lies among the receipts, so that one listing finds both.
pub fn floor(dataset: &str, version: u64) -> Result<Path> {
    Ok(receipts(dataset)?.join(format!("{FLOOR_PREFIX}{version}")))
}

/// The version that a floor is at. Any other file has none.
pub fn floor_of(file: &str) -> Option<u64> {
    version_of(file.strip_prefix(FLOOR_PREFIX)?)
}

pub fn lists(dataset: &str) -> Result<Path> {
    folder(dataset, "lists")
}

pub fn list(dataset: &str, file: &str) -> Result<Path> {
    Ok(lists(dataset)?.join(file))
}

pub fn list_file(id: Uuid) -> String {
    format!("{}.json", id.simple())
}

/// Could [`list_file`] have made this name?
pub fn is_list_file(file: &str) -> bool {
    file.strip_suffix(".json")
        .is_some_and(|id| Uuid::try_parse(id).is_ok())
}

pub fn leases(dataset: &str) -> Result<Path> {
    folder(dataset, "leases")
}

pub fn lease(dataset: &str, version: u64) -> Result<Path> {
    Ok(leases(dataset)?.join(version.to_string()))
}

/// The version that a manifest, a receipt or a lease is for. Any other file has none.
pub fn version_of(file: &str) -> Option<u64> {
    let digits = file.strip_suffix(".json").unwrap_or(file);
    let version = digits.parse().ok()?;
    (1..VERSION_LIMIT).contains(&version).then_some(version)
}

/// The runs of the `wanted` versions that are not among the ascending `versions`.
pub fn gaps(versions: impl Iterator<Item = u64>, wanted: Range<u64>) -> Vec<Range<u64>> {
    let mut gaps = Vec::new();
    let mut expected = wanted.start;
    for version in versions
        .filter(|version| wanted.contains(version))
        .chain([wanted.end])
    {
        if version > expected {
            gaps.push(expected..version);
        }
        expected = version + 1;
    }
    gaps
}

pub fn segments(dataset: &str) -> Result<Path> {
    folder(dataset, "segments")
}

pub fn segment(dataset: &str, file: &str) -> Result<Path> {
    Ok(segments(dataset)?.join(file))
}

/// The file name of one of a write's segments, which are numbered from 1.
pub fn segment_file(write: Uuid, number: u64) -> String {
    format!("{}-{number}.parquet", write.simple())
}

/// The same for one part of a parallel load. All its parts make one write, under the upload's id.
pub fn part_segment_file(upload: Uuid, part: Uuid, number: u64) -> String {
    format!("{}-{}-{number}.parquet", upload.simple(), part.simple())
}

/// The id of the write that made a segment file, or a file of a parallel load.
pub fn write_of(file: &str) -> &str {
    file.split_once('-').map_or(file, |(write, _number)| write)
}

/// What the names of the segments that were sorted and cut together start with.
pub fn run_of(file: &str) -> &str {
    file.rsplit_once('-').map_or(file, |(run, _number)| run)
}

pub fn uploads(dataset: &str) -> Result<Path> {
    folder(dataset, "uploads")
}

/// The file that describes one part of a parallel load.
pub fn part(dataset: &str, upload: Uuid, part: Uuid) -> Result<Path> {
    Ok(uploads(dataset)?.join(format!("{}-{}.json", upload.simple(), part.simple())))
}

/// The part that a file describes, or is a segment of.
pub fn part_of(file: &str) -> Option<Uuid> {
    Uuid::try_parse(file.split(['-', '.']).nth(1)?).ok()
}

/// The file that says whether a parallel load is committed or aborted.
pub fn verdict(dataset: &str, upload: Uuid) -> Result<Path> {
    Ok(uploads(dataset)?.join(format!("{}-verdict", upload.simple())))
}

/// Could [`segment_file`] have made this name? Any other file is not the store's to delete.
pub fn is_segment_file(file: &str) -> bool {
    file.ends_with(".parquet") && Uuid::try_parse(write_of(file)).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_lie_under_their_dataset() {
        assert_eq!(
            manifest("nba", 7).unwrap().as_ref(),
            "nba/manifests/00000000000000000007.json"
        );
        assert_eq!(lease("nba", 7).unwrap().as_ref(), "nba/leases/7");
        assert_eq!(
            segment("nba", "w-3.parquet").unwrap().as_ref(),
            "nba/segments/w-3.parquet"
        );
    }

    #[test]
    fn a_plain_name_is_short_and_has_no_separators() {
        assert!(is_plain("_Nba-2.0"));
        assert!(is_plain(&"a".repeat(128)));
        for name in ["", "..", "-a", "a/b", "a b", "é", &"a".repeat(129)] {
            assert!(!is_plain(name), "{name}");
        }
    }

    #[test]
    fn a_segment_file_names_its_write() {
        let file = segment_file(Uuid::from_u128(0xab), 3);
        assert_eq!(file, "000000000000000000000000000000ab-3.parquet");
        assert_eq!(write_of(&file), "000000000000000000000000000000ab");
        assert!(is_segment_file(&file));
        assert!(!is_segment_file("backup-3.parquet"));
    }

    #[test]
    fn only_the_names_of_versions_have_one() {
        assert_eq!(
            ["00000000000000000007.json", "7"].map(version_of),
            [Some(7); 2]
        );
        let others = ["7.json#1", "7.json.bak", "0", "18446744073709551615.json"];
        assert_eq!(others.map(version_of), [None; 4]);
    }

    #[test]
    fn gaps_are_the_runs_of_missing_versions() {
        assert_eq!(gaps([2, 3, 6, 9].into_iter(), 1..8), [1..2, 4..6, 7..8]);
        assert_eq!(gaps([1, 5, 6].into_iter(), 5..7), []);
    }
}
