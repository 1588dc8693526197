//! Formats other than delimited text, compression, and several files at once.

use std::io::{Cursor, Write};
use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::*;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use zip::write::SimpleFileOptions;

use crate::harness::{Outcome, Scratch, without_header};
use crate::{ANSWER, ASK, CLEAN};

/// Queries a file whose name says nothing of its format.
fn ask(content: impl AsRef<[u8]>, flags: &str) -> Outcome {
    Scratch::new()
        .write("data", content)
        .run(&format!("query data {flags}"))
}

/// [`CLEAN`], in types that durtop does not use itself.
fn table() -> RecordBatch {
    let days = Date32Array::from(vec![19_692, 19_704, 19_705, 19_719]);
    let names = DictionaryArray::<Int8Type>::from_iter(["Zoë", "Ana", "José", "Bo"]);
    let values = Float32Array::from(vec![1200.5, -3.25, f32::NAN, 1500.0]);
    let columns: [(_, ArrayRef); 3] = [
        ("day", Arc::new(days)),
        ("name", Arc::new(names)),
        ("value", Arc::new(values)),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

pub fn decimals(digits: &[i128], precision: u8, scale: i8) -> ArrayRef {
    let array = Decimal128Array::from(digits.to_vec());
    Arc::new(array.with_precision_and_scale(precision, scale).unwrap())
}

/// Row groups are so small that even [`table`] has two.
pub fn parquet(batch: &RecordBatch, codec: Compression) -> Vec<u8> {
    let properties = WriterProperties::builder()
        .set_compression(codec)
        .set_max_row_group_row_count(Some(3))
        .build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn arrow_file() -> Vec<u8> {
    let mut writer = FileWriter::try_new(Vec::new(), &table().schema()).unwrap();
    writer.write(&table()).unwrap();
    writer.into_inner().unwrap()
}

fn arrow_stream() -> Vec<u8> {
    let mut writer = StreamWriter::try_new(Vec::new(), &table().schema()).unwrap();
    writer.write(&table()).unwrap();
    writer.into_inner().unwrap()
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// A workbook whose sheets, named S1, S2 and so on, have these rows. Style 1 is a date.
fn workbook(sheets: &[&str]) -> Vec<u8> {
    const TYPES: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    const STYLES: &str =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;
    let link = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{TYPES}/{kind}" Target="{target}"/>"#)
    };
    let links = |links: &str| format!("<Relationships>{links}</Relationships>");

    let mut sheet_list = String::new();
    let mut sheet_links = String::new();
    for n in 1..=sheets.len() {
        sheet_list += &format!(r#"<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>"#);
        sheet_links += &link(
            &format!("r{n}"),
            "worksheet",
            &format!("worksheets/{n}.xml"),
        );
    }
    let book = format!(r#"<workbook xmlns:r="{TYPES}"><sheets>{sheet_list}</sheets></workbook>"#);
    let book_link = link("w", "officeDocument", "xl/workbook.xml");

    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, content: &str| {
        let options = SimpleFileOptions::default().compression_level(Some(1));
        archive.start_file(name, options).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    };
    add("_rels/.rels", &links(&book_link));
    add("xl/workbook.xml", &book);
    add("xl/_rels/workbook.xml.rels", &links(&sheet_links));
    add("xl/styles.xml", STYLES);
    for (n, rows) in (1..).zip(sheets) {
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        add(&format!("xl/worksheets/{n}.xml"), &sheet);
    }
    archive.finish().unwrap().into_inner()
}

/// The rows of a sheet with the table from cell B3 on, under a title.
fn sheet(last_value: &str) -> String {
    let title = text_cell("B1", "Results");
    let header = text_cell("B3", "day") + &text_cell("C3", "name") + &text_cell("D3", "value");
    let mut rows = format!(r#"<row r="1">{title}</row><row r="3">{header}</row>"#);
    let records = [
        (45_261, "Zoë", "1200.5"),
        (45_273, "Ana", "-3.25"),
        (45_274, "José", ""),
        (45_288, "Bo", last_value),
    ];
    for (row, (day, name, value)) in (4..).zip(records) {
        let day = format!(r#"<c r="B{row}" s="1"><v>{day}</v></c>"#);
        let name = text_cell(&format!("C{row}"), name);
        let value = if value.parse::<f64>().is_ok() {
            format!(r#"<c r="D{row}"><v>{value}</v></c>"#)
        } else {
            text_cell(&format!("D{row}"), value)
        };
        rows += &format!(r#"<row r="{row}">{day}{name}{value}</row>"#);
    }
    rows
}

fn text_cell(place: &str, text: &str) -> String {
    format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#)
}

const JSON_LINES: &str = r#"{"day": "2023-12-01", "name": "Zo\u00eb", "value": 1200.5}

{"value": -3.25, "name": "Ana", "day": "2023-12-13", "extra": {"a": [1, "NaN"]}}
{"day": "2023-12-14", "value": NaN}
{"day": "2023-12-28", "name": "Bo", "value": 1500}
"#;

#[test]
fn every_format_and_compression_reads_as_the_clean_file() {
    let mut contents = vec![
        CLEAN.into(),
        JSON_LINES.into(),
        arrow_file(),
        arrow_stream(),
        workbook(&["", &sheet("1500")]),
    ];
    let codecs = [
        "uncompressed",
        "snappy",
        "gzip(6)",
        "brotli(1)",
        "lz4",
        "lz4_raw",
        "zstd(1)",
    ];
    contents.extend(codecs.map(|codec| parquet(&table(), codec.parse().unwrap())));
    for content in contents {
        assert_eq!(ask(&content, ASK).ok(), ANSWER);
        assert_eq!(ask(gzip(&content), ASK).ok(), ANSWER);
        let compressed = zstd::encode_all(&content[..], 1).unwrap();
        let piped = Scratch::new().pipe(&format!("durtop query - {ASK}"), &compressed);
        assert_eq!(piped.ok(), ANSWER);
    }
}

/// Asserts how the one time in a Parquet file is shown in Tokyo.
#[track_caller]
fn assert_time_is_shown(time: &dyn Array, shown: &str) {
    let columns = [("t", time.slice(0, 1)), ("v", decimals(&[-1_234], 6, 2))];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let flags = "--time t --tz Asia/Tokyo --score 2*v --back 0 --format csv";
    let out = ask(parquet(&batch, Compression::SNAPPY), flags).ok();
    let expected = format!("{shown},-12.34,1,-24.68,1,true\n");
    assert_eq!(without_header(&out), expected);
}

#[test]
fn parquet_times_and_numbers_of_every_kind_are_exact() {
    let seconds = TimestampSecondArray::from(vec![-20_000_000_000]).with_timezone("UTC");
    assert_time_is_shown(&seconds, "1336-03-23T12:26:40Z");
    let millis = TimestampMillisecondArray::from(vec![1_500]);
    assert_time_is_shown(&millis, "1970-01-01T00:00:01.5+09:00");
    let micros = TimestampMicrosecondArray::from(vec![1]).with_timezone("America/New_York");
    assert_time_is_shown(&micros, "1970-01-01T09:00:00.000001+09:00");
    let nanos = TimestampNanosecondArray::from(vec![1]);
    assert_time_is_shown(&nanos, "1970-01-01T00:00:00.000000001+09:00");

    let long = decimals(&[123_456_789_012_345_678_901], 25, 2);
    assert_time_is_shown(&long, "1234567890123456789.01");
    assert_time_is_shown(&decimals(&[1_250_000_000_000], 20, 12), "1.25");
    assert_time_is_shown(&UInt64Array::from(vec![u64::MAX]), "18446744073709551615");
    assert_time_is_shown(&Float64Array::from(vec![0.1]), "0.1");
    assert_time_is_shown(&StringArray::from(vec!["2023-12-28"]), "2023-12-28");
}

#[test]
fn folders_globs_and_lists_join_files_by_column_name() {
    let scratch = Scratch::new();
    let first_half = parquet(&table().slice(0, 2), Compression::SNAPPY);
    let second_half = "VALUE;day;name\n;2023-12-14;José\n1500;2023-12-28;Bo\n";
    scratch
        .write("parts/1.parquet", first_half)
        .write("parts/2.csv.gz", gzip(second_half.as_bytes()))
        .write("parts/_SUCCESS", "")
        .write("other.csv", "day,value\n2024-01-01,1\n");
    for source in ["parts", "'parts/[12].*'", "parts/1.parquet parts/2.csv.gz"] {
        assert_eq!(scratch.run(&format!("query {source} {ASK}")).ok(), ANSWER);
    }
    scratch
        .run(&format!("query parts other.csv {ASK}"))
        .fails(2, "other.csv: no column \"name\"");
    scratch
        .run(&format!("query 'none*.csv' {ASK}"))
        .fails(2, "no data files");
}

#[test]
fn faults_in_workbooks_and_json_are_named_in_place() {
    ask(workbook(&[&sheet("lots")]), ASK).fails(2, "line 7, column \"value\": \"lots\"");
    let notes = r#"<row r="1"><c r="A1" t="inlineStr"><is><t>Read me</t></is></c></row>"#;
    assert_eq!(ask(workbook(&[notes, &sheet("1500")]), ASK).ok(), ANSWER);
    let two = workbook(&[&sheet("1"), &sheet("1500")]);
    ask(&two, ASK).fails(2, "pick one with --sheet");
    assert_eq!(ask(&two, &format!("{ASK} --sheet s2")).ok(), ANSWER);
    ask(workbook(&[&" ".repeat(20 << 20)]), ASK).fails(2, "unpacked size is over the limit");
    ask(JSON_LINES.replace("1500", "true"), ASK).fails(2, "line 5, column \"value\": \"true\"");
    ask(JSON_LINES.replace("1500}", "1500"), ASK).fails(2, "line 5: EOF");
}

#[test]
fn a_damaged_file_never_panics_and_a_cut_one_is_an_error() {
    for whole in [
        parquet(&table(), Compression::UNCOMPRESSED),
        arrow_file(),
        workbook(&[&sheet("1500")]),
        gzip(CLEAN.as_bytes()),
    ] {
        ask(&whole[..whole.len() - 9], ASK).fails(2, "data: ");
        // Each try takes a process, so only a spread of bytes after the signature is damaged.
        for at in (8..whole.len()).step_by(29) {
            let mut damaged = whole.clone();
            damaged[at] = !damaged[at];
            let Outcome { code, err, .. } = ask(damaged, ASK);
            assert!(matches!(code, Some(0 | 2)), "byte {at}: {err}");
            assert!(!err.contains("panicked"), "byte {at}: {err}");
        }
    }
}

#[test]
fn unusual_parquet_columns_are_queried_and_loaded() {
    let big = 10_i128.pow(30);
    let times = TimestampSecondArray::from(vec![0, 1]).with_timezone("Europe/Berlin");
    let events = StructArray::try_from(vec![("at", Arc::new(times) as ArrayRef)]).unwrap();
    let columns: [(_, ArrayRef); 4] = [
        ("v", Arc::new(Float32Array::from(vec![-999.9, 2.0]))),
        ("id", Arc::new(UInt64Array::from(vec![1, u64::MAX]))),
        ("big", decimals(&[1, big], 38, 0)),
        ("event", Arc::new(events)),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let scratch = Scratch::new();
    scratch.write("d", parquet(&batch, Compression::SNAPPY));

    let reading = "--time _row --null -999.9";
    let server = scratch.serve("up --workers 1");
    let load = format!("load d --dataset d {reading}");
    scratch.run_on(&server, &load).ok();
    let event = "{at: 1970-01-01T00:00:01Z}";
    let expected = format!("2.0,{},{big},{event},2,2.0,1,true\n", u64::MAX);
    for flags in [reading, &server.flag()] {
        let query = format!("query d --score v --back 0 --format csv {flags}");
        assert_eq!(without_header(&scratch.run(&query).ok()), expected);
    }
}
