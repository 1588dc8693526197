//! Parquet and Arrow as other engines write them.

use std::sync::Arc;

use arrow_array::*;
use arrow_schema::{DataType, Field, Schema};
use parquet::basic::Compression;
use parquet::data_type::{DoubleType, Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::binary_formats::{decimals, parquet};
use crate::harness::{BothWays, Scratch, assert_contains};

const ALL: &str = "--score v --back 0";

/// A file with the times 1, 2 and so on, unless the columns have their own `t`.
fn file(columns: &[(&str, ArrayRef)]) -> Vec<u8> {
    let mut columns = columns.to_vec();
    let rows = columns[0].1.len() as i64;
    for name in ["t", "v"] {
        if columns.iter().all(|(own, _)| *own != name) {
            columns.push((name, Arc::new(Int64Array::from_iter_values(1..=rows))));
        }
    }
    parquet(
        &RecordBatch::try_from_iter(columns).unwrap(),
        Compression::SNAPPY,
    )
}

#[test]
fn a_literal_equals_the_32_bit_float_that_prints_as_it() {
    let both = BothWays::new();
    // The float for 3.1 is below it, and that for 3.2 above.
    both.scratch.write(
        "f",
        file(&[("x", Arc::new(Float32Array::from(vec![3.1, 3.2])))]),
    );
    for (filter, expected) in [
        ("x >= 3.1 and x <= 3.2", "1:1 2:2"),
        ("x < 3.1 or 3.2 < x", ""),
        ("x in (3.2, 7)", "2:2"),
        ("x <> 3.1", "2:2"),
        ("3.1 <= abs(x) and -x >= -3.2", "1:1 2:2"),
        ("x >= 3.1000000001", "2:2"),
    ] {
        both.check("f --time t", &format!("{ALL} --where '{filter}'"), expected);
    }
    both.check(
        "f --time t",
        "--score x --back 0 --where 'x = 3.1'",
        "1:3.0999999046325684",
    );
    for having in ["'max(x) = 3.1' --per 1", "'rolling_max(x, 1) = 3.1'"] {
        both.check(
            "f --time t",
            &format!("--score 7 --back 0 --having {having}"),
            "1:7",
        );
    }
    both.scratch.write(
        "f",
        file(&[("x", Arc::new(Float64Array::from(vec![f64::from(3.1_f32)])))]),
    );
    both.check("f --time t", &format!("{ALL} --where 'x >= 3.1'"), "");
}

#[test]
fn times_and_ids_in_wide_decimals_keep_every_digit() {
    let both = BothWays::new();
    let wide =
        |digits: [i128; 2], scale: i128| decimals(&digits.map(|digits| digits * scale), 38, 18);
    let times = wide(
        [1_700_000_000_000_000_001, 1_700_000_000_000_000_002],
        10_i128.pow(9),
    );
    let ids = wide([1 << 60, (1 << 60) + 1], 10_i128.pow(18));
    let values = wide([25, 10], 10_i128.pow(17));
    both.scratch
        .write("f", file(&[("t", times), ("id", ids), ("v", values)]));
    both.check("f --time t", ALL, "1:2.5 2:1");
    both.check("f --time t", "--score v --back all --by id", "1:2.5 2:1");
    let rows = both.run(&format!("query d {ALL} --format csv")).ok();
    assert_contains(&rows, "\n1700000000.000000002,1152921504606846977,1.0,");
}

/// Each time is a Julian day and the nanoseconds into it.
fn with_int96(times: [(u32, u32); 2]) -> Vec<u8> {
    let schema = parse_message_type("message m { required int96 t; required double v; }").unwrap();
    let mut writer =
        SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let times = times.map(|(day, nanos)| Int96::from(vec![nanos, 0, day]));
    let mut column = group.next_column().unwrap().unwrap();
    column
        .typed::<Int96Type>()
        .write_batch(&times, None, None)
        .unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column
        .typed::<DoubleType>()
        .write_batch(&[1.0, 2.0], None, None)
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn int96_times_keep_their_nanoseconds_or_their_century() {
    const JULIAN_1970: u32 = 2_440_588;
    let scratch = Scratch::new();
    let shown = |times| {
        scratch
            .write("f", with_int96(times))
            .run(&format!("query f {ALL}"))
            .ok()
    };
    assert_contains(
        &shown([(JULIAN_1970, 1), (JULIAN_1970, 2)]),
        "1970-01-01T00:00:00.000000001Z",
    );
    assert_contains(
        &shown([(JULIAN_1970 - 146_097, 1_000), (JULIAN_1970, 0)]),
        "1570-01-01T00:00:00.000001Z",
    );
}

#[test]
fn typed_text_durations_and_infinite_times_are_read_as_they_are_meant() {
    let both = BothWays::new();
    let columns: [(_, ArrayRef); 4] = [
        (
            "t",
            Arc::new(StringArray::from(vec!["13/05/2021", "14/05/2021"])),
        ),
        (
            "v",
            Arc::new(DurationMillisecondArray::from(vec![61_500, 90_000_000])),
        ),
        ("size", Arc::new(StringArray::from(vec!["1.5K", "2M"]))),
        (
            "until",
            Arc::new(TimestampMicrosecondArray::from(vec![0, i64::MAX])),
        ),
    ];
    both.scratch.write("f", file(&columns));
    both.check("f --time t", "--score v --back 1w", "1:61.5 2:90000");
    both.check(
        "f --time t",
        "--score size --back 1w --where \"until = 'infinity'\"",
        "2:2000000",
    );
    both.scratch.write("f", file(&columns[..2]));
    both.check("f", "--score v --back 1w", "1:61.5 2:90000");
}

#[test]
fn a_zone_or_a_mark_in_a_typed_column_gets_its_warning() {
    let both = BothWays::new();
    let times = TimestampSecondArray::from(vec![1_635_647_400, 1_635_650_000]);
    let values: ArrayRef = Arc::new(Float32Array::from(vec![1.0, -99.9]));
    both.scratch.write(
        "f",
        file(&[
            ("t", Arc::new(times.clone().with_timezone("Asia/Tokyo"))),
            ("v", values),
        ]),
    );
    for warning in both.check("f", "--score v --back 1mo", "1:1") {
        assert_contains(&warning, "its zone is Asia/Tokyo");
        assert_contains(&warning, "--null -99.9");
    }
    both.scratch.write("f", file(&[("t", Arc::new(times))]));
    for warning in both.check("f --tz Europe/Paris", ALL, "1:1 2:2") {
        assert_contains(&warning, "repeat an hour");
    }
}

#[test]
fn a_uuid_is_its_usual_text() {
    let field = Field::new("id", DataType::FixedSizeBinary(16), false);
    let field = field.with_metadata([("ARROW:extension:name".to_owned(), "arrow.uuid".to_owned())]);
    let ids = FixedSizeBinaryArray::try_from_iter([[0xAB_u8; 16]].into_iter()).unwrap();
    let batch = RecordBatch::try_new(Schema::new(vec![field]).into(), vec![Arc::new(ids)]).unwrap();
    let both = BothWays::new();
    both.scratch
        .write("f", parquet(&batch, Compression::SNAPPY));
    let question = "--score 1 --back 0 --where \"id = 'abababab-abab-abab-abab-abababababab'\"";
    both.check("f --time _row", question, "1:1");
}

#[test]
fn a_delta_table_is_its_live_files_or_is_refused() {
    let both = BothWays::new();
    let log = |version: u32, actions: &str| {
        both.scratch
            .write(&format!("table/_delta_log/{version:020}.json"), actions);
    };
    for (name, value) in [("old", 9), ("new file", 5)] {
        both.scratch.write(
            &format!("table/{name}.parquet"),
            file(&[("v", Arc::new(Int64Array::from(vec![value])))]),
        );
    }
    log(0, r#"{"add": {"path": "old.parquet"}}"#);
    log(
        1,
        r#"{"remove": {"path": "old.parquet"}} {"add": {"path": "new%20file.parquet"}}"#,
    );
    assert_eq!(both.check("table --time t", ALL, "1:5"), ["", ""]);
    assert_contains(
        &both.scratch.run("describe 'table/*.parquet'").err,
        "table is a Delta table",
    );

    for (version, action, cause) in [
        (
            2,
            r#"{"add": {"path": "old.parquet", "deletionVector": {}}}"#,
            "deletion vectors",
        ),
        (
            2,
            r#"{"add": {"path": "../other.parquet"}}"#,
            "outside its folder",
        ),
        (4, "", "log lacks 00000000000000000003.json"),
    ] {
        log(version, action);
        both.scratch.run("describe table").fails(2, cause);
    }
}

#[test]
fn encrypted_parquet_and_big_endian_arrow_are_refused_by_name() {
    let scratch = Scratch::new();
    scratch
        .write("f", b"PARE\x2e\0\0\0 PARE")
        .run("describe f")
        .fails(2, "encrypted Parquet");
    // With a plain footer, only the pages are encrypted. Each starts with its length.
    let mut pages = file(&[("v", Arc::new(Int64Array::from(vec![1])))]);
    pages[4..8].copy_from_slice(&46_u32.to_le_bytes());
    scratch
        .write("f", pages)
        .run("describe f")
        .fails(2, "encrypted Parquet");

    // The message of a schema with no fields, as flatbuffers lays it out: where its table is, and then a
    // list of field offsets before each of the two tables.
    let message: [u16; 22] = [
        16, 0, 10, 12, 8, 10, 4, 0, 12, 0, 16, 0, 4, 1, 6, 8, 4, 0, 8, 0, 1, 0,
    ];
    let stream = [0xFFFF, 0xFFFF, 44, 0]
        .iter()
        .chain(&message)
        .flat_map(|half| half.to_le_bytes());
    scratch
        .write("f", stream.collect::<Vec<u8>>())
        .run("describe f")
        .fails(2, "big-endian Arrow");
}
