//! Damaged files and newer formats. The fixture stores are opened by the tests of the `durtop`
//! binary.

use std::path::{Path, PathBuf};

use durtop_core::{ErrorKind, Result};
use durtop_store::Mode;

use crate::{load, open, rows_of, scrambled};

/// Reads every row through a new handle, which has nothing cached.
async fn count_rows(folder: &Path) -> Result<usize> {
    let store = open(folder);
    let snapshot = store.latest("d").await?;
    Ok(rows_of(&store, &snapshot).await?.len())
}

/// Stores a dataset of eight rows, and returns its one file among the segments or the manifests.
async fn store_and_find(folder: &Path, part: &str) -> PathBuf {
    load(&open(folder), "d", Mode::Create, "", &scrambled(8))
        .await
        .unwrap();
    let mut files = folder.join("d").join(part).read_dir().unwrap();
    files.next().unwrap().unwrap().path()
}

/// The file with nothing in it, without its last byte, and with a bit flipped here and there.
fn damaged_copies(whole: &[u8]) -> Vec<Vec<u8>> {
    let mut copies = vec![Vec::new(), whole[..whole.len() - 1].to_vec()];
    for position in (0..whole.len()).step_by(7) {
        let mut flipped = whole.to_vec();
        flipped[position] ^= 1;
        copies.push(flipped);
    }
    copies
}

#[tokio::test]
async fn any_damage_is_an_error_that_names_the_file() {
    for part in ["segments", "manifests"] {
        let folder = tempfile::tempdir().unwrap();
        let file = store_and_find(folder.path(), part).await;
        let name = file.file_name().unwrap().to_str().unwrap();
        let whole = std::fs::read(&file).unwrap();
        for damaged in damaged_copies(&whole) {
            std::fs::write(&file, damaged).unwrap();
            let error = count_rows(folder.path()).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Damaged);
            assert!(error.to_string().contains(name), "{error}");
        }
        std::fs::write(&file, whole).unwrap();
        assert_eq!(count_rows(folder.path()).await, Ok(8));
    }
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let file = store_and_find(folder.path(), "manifests").await;
    std::fs::write(&file, r#"{"format": 3, "anything": []}"#).unwrap();
    let error = count_rows(folder.path()).await.unwrap_err();
    let message = "d/manifests/00000000000000000001.json in the store has format 3, and this \
                   durtop reads formats 1 to 2";
    assert!(error.to_string().starts_with(message), "{error}");
}
