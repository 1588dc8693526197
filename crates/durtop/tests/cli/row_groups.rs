//! A query reads only some of a Parquet file, and answers as if it had read it all.

use std::fs::File;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use durtop_oracle::{Case, Data, pick, seeds};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};

use crate::harness::Scratch;

fn write_parquet(scratch: &Scratch, name: &str, rows: &RecordBatch, group_rows: usize) {
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(group_rows))
        .set_data_page_row_count_limit(16)
        .set_write_batch_size(16);
    let file = File::create(scratch.path(name)).unwrap();
    let mut writer = ArrowWriter::try_new(file, rows.schema(), Some(properties.build())).unwrap();
    writer.write(rows).unwrap();
    writer.close().unwrap();
}

fn flags(case: &Case) -> String {
    let options = [
        ("score", case.score.clone()),
        ("back", case.back.clone()),
        ("ahead", case.ahead.clone()),
        ("start", case.start.clone()),
        ("end", case.end.clone()),
        ("where", case.filter.clone()),
        ("by", case.by.join(",")),
        ("tz", case.tz.clone()),
        ("having", case.having.clone()),
        ("min-history", case.min_history.clone()),
        ("last", case.last.clone()),
        ("per", case.per.clone()),
        ("per-offset", case.per_offset.clone()),
    ];
    let mut flags = format!("--time t -k {}", case.k);
    for (name, value) in options.iter().filter(|(_, value)| !value.is_empty()) {
        flags += &format!(" --{name}=\"{value}\"");
    }
    for (flag, is_set) in [
        ("lowest", case.lowest),
        ("ties strict", case.strict),
        ("ties first", case.first),
        ("complete", case.complete),
        ("rival", case.rival),
    ] {
        if is_set {
            flags += &format!(" --{flag}");
        }
    }
    flags
}

/// An Arrow file is read whole. Its rows are compared with brute force, and every cell with Parquet's.
#[test]
fn parquet_in_parts_gives_every_cell_that_a_whole_read_does() {
    let scratch = Scratch::new();
    let mut answers = 0;
    for (seed, mut random) in seeds(25) {
        let data = Data::random(&mut random, 400);
        let rows = data.batch();
        let mut whole = FileWriter::try_new(
            File::create(scratch.path("whole.arrow")).unwrap(),
            &rows.schema(),
        )
        .unwrap();
        whole.write(&rows).unwrap();
        whole.finish().unwrap();
        let group_rows = pick(&mut random, &[7, 40, 400]);
        write_parquet(&scratch, "part1.parquet", &rows.slice(0, 150), group_rows);
        write_parquet(&scratch, "part2.parquet", &rows.slice(150, 250), group_rows);

        for draw in [
            Case::random,
            Case::random_with_more,
            Case::random_with_more,
            Case::random_with_series,
        ] {
            let case = draw(&mut random, &data);
            let output = if pick(&mut random, &[true, false, false, false]) {
                "--format claims"
            } else {
                "--durability --format csv"
            };
            let ask = |source| {
                scratch
                    .run(&format!("query {source} {} {output}", flags(&case)))
                    .ok()
            };
            let found = ask("'part*.parquet'");
            assert!(found == ask("whole.arrow"), "seed {seed}: {case:?}");
            if output.ends_with("csv") {
                let place = found.split(',').position(|name| name == "_row").unwrap();
                let row_number =
                    |line: &str| line.split(',').nth(place).unwrap().parse::<u64>().unwrap();
                let expected = case.solve(&data);
                answers += expected.len();
                assert!(
                    found
                        .lines()
                        .skip(1)
                        .map(row_number)
                        .eq(expected.iter().map(|answer| answer.row)),
                    "seed {seed}: {case:?}"
                );
            }
        }
    }
    assert!(answers > 1_000, "the cases are too easy: {answers} answers");
}

/// What is not read can be overwritten with anything, which shows that it is not.
#[test]
fn row_groups_and_columns_that_cannot_matter_are_not_read() {
    let scratch = Scratch::new();
    scratch
        .run("gen ind --rows 1000 --output plain.parquet")
        .ok();
    let reader = parquet::arrow::arrow_reader::ParquetRecordBatchReader::try_new(
        File::open(scratch.path("plain.parquet")).unwrap(),
        1_000,
    );
    write_parquet(
        &scratch,
        "groups.parquet",
        &reader.unwrap().next().unwrap().unwrap(),
        100,
    );
    let ask = |flags: &str| {
        scratch.run(&format!(
            "query groups.parquet --time t --score x1 --back 50 --select t --format csv {flags}"
        ))
    };
    let questions = ["--start 800", "--where 't > 700'"];
    let expected = questions.map(|flags| ask(flags).ok());

    let metadata =
        SerializedFileReader::new(File::open(scratch.path("groups.parquet")).unwrap()).unwrap();
    let mut contents = std::fs::read(scratch.path("groups.parquet")).unwrap();
    for (number, group) in metadata.metadata().row_groups().iter().enumerate() {
        for chunk in group
            .columns()
            .iter()
            .filter(|chunk| number < 7 || chunk.column_path().string() == "x2")
        {
            let (start, length) = chunk.byte_range();
            contents[start as usize..][..length as usize].fill(0xFF);
        }
    }
    scratch.write("groups.parquet", contents);
    assert_eq!(questions.map(|flags| ask(flags).ok()), expected);
    ask("--start 700").fails(2, "groups.parquet");
}
