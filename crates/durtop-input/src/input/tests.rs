//! Small files, through both passes.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use durtop_core::Error;
use durtop_core::internal::Kind;
use tempfile::TempDir;

use durtop_core::internal::ROW;

use super::*;

/// A folder with a file for each text.
fn folder(texts: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (index, text) in texts.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{index}.csv")), text).unwrap();
    }
    folder
}

fn open(folder: &TempDir, options: &Options, needs: &Needs, memory: Memory) -> Result<Input> {
    Input::open(
        &[folder.path().display().to_string()],
        options,
        needs,
        memory,
    )
}

fn with_time(name: &str) -> Options {
    Options {
        time: Some(name.into()),
        ..Options::default()
    }
}

fn batches(input: &mut Input) -> Result<Vec<RecordBatch>> {
    let mut batches = Vec::new();
    input.read(|batch| {
        batches.push(batch);
        Ok(())
    })?;
    Ok(batches)
}

fn names(input: &Input) -> Vec<String> {
    input
        .schema()
        .fields
        .into_iter()
        .map(|field| field.name)
        .collect()
}

#[test]
fn columns_are_matched_by_name_and_typed_by_all_the_files() {
    let folder = folder(&["t,v\n1,2\n", "V,t\n0.5,2\n"]);
    for memory in [Memory::Keep, Memory::Bounded] {
        let mut input = open(&folder, &with_time("t"), &Needs::default(), memory).unwrap();
        let value = |batch: &RecordBatch| batch["v"].as_primitive::<Float64Type>().value(0);
        let values: Vec<f64> = batches(&mut input).unwrap().iter().map(value).collect();
        assert_eq!(values, [2.0, 0.5]);
    }
}

#[test]
fn only_the_named_columns_are_read_unless_a_name_is_unknown() {
    let folder = folder(&["t,a,b\n1,2,3\n"]);
    let read = |shown: &str| {
        let needs = Needs {
            shown: Some(vec![shown.into()]),
            ..Needs::default()
        };
        names(&open(&folder, &with_time("t"), &needs, Memory::Keep).unwrap())
    };
    assert_eq!(read("b"), ["t", "b"]);
    assert_eq!(read("c"), ["t", "a", "b"]);
}

#[test]
fn the_only_column_of_dates_is_the_time() {
    let folder = folder(&["v,day\n1,2024-01-02\n"]);
    let input = open(
        &folder,
        &Options::default(),
        &Needs::default(),
        Memory::Keep,
    )
    .unwrap();
    let schema = input.schema();
    assert_eq!(schema.time, 1);
    assert_eq!(schema.fields[1].kind, Kind::Date);
}

#[test]
fn one_column_settles_the_decimal_mark_of_another() {
    let folder = folder(&["a;b\n1.234;0,5\n"]);
    let mut input = open(&folder, &with_time(ROW), &Needs::default(), Memory::Keep).unwrap();
    assert_eq!(input.detected()[1], "column \"a\": decimal comma");
    let batches = batches(&mut input).unwrap();
    assert_eq!(batches[0]["a"].as_primitive::<Int64Type>().value(0), 1234);
}

#[test]
fn skipped_rows_keep_their_numbers() {
    let folder = folder(&["t,v\n1,5\n,6\n3\n4,8\n"]);
    let options = Options {
        skip_bad_rows: true,
        ..with_time("t")
    };
    let mut input = open(&folder, &options, &Needs::default(), Memory::Keep).unwrap();
    let batches = batches(&mut input).unwrap();
    assert_eq!(
        batches[0][ROW].as_primitive::<Int64Type>().values(),
        &[1, 4]
    );
}

#[test]
fn only_bounded_memory_reads_a_clean_file_twice() {
    let read_after_a_change = |memory| {
        let folder = folder(&["t,v\n1,5\n"]);
        let mut input = open(&folder, &with_time("t"), &Needs::default(), memory).unwrap();
        std::fs::write(&input.paths()[0], "t,v\n1,5\n2,6\n").unwrap();
        input.read(|_| Ok(()))
    };
    assert_eq!(read_after_a_change(Memory::Keep), Ok(0));
    let changed = Error::invalid("a file changed while it was read");
    assert_eq!(read_after_a_change(Memory::Bounded), Err(changed));
}
