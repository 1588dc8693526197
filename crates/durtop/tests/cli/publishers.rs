//! Text files as their publishers serve them: read rightly, or with a word that names the flag.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

use crate::harness::{BothWays, Scratch, assert_contains, rows_and_scores};

const WEEK: &str = "--score v --back 1w";
/// The answer to [`WEEK`] on three days in a row with the values 5, 4 and 6.
const FIRST_AND_LAST: &str = "1:5 3:6";

#[test]
fn layouts_read_alike_in_a_query_and_a_load() {
    let both = BothWays::new();
    for (text, warning) in [
        (
            "Rain, by day\n\nday          v\n----------  --\n2021-05-01   5\n2021-05-02   4\n2021-05-03   6\n",
            "",
        ),
        (
            "at                place       v\n2021-05-01 09:00  New York    5\n2021-05-02 09:00              4\n2021-05-03 09:00  Rome        6\n",
            "",
        ),
        (
            "#Version: 1.0\n#Fields: day v\n2021-05-01 5\n2021-05-02 4\n#Fields: day v\n2021-05-03 6\n",
            "",
        ),
        (
            "#path\tx\n#fields\tday\tv\n#types\ttime\tcount\n2021-05-01\t5\n2021-05-02\t4\n2021-05-03\t6\n#close\t2021-05-04\n",
            "",
        ),
        (
            "\"day\",\"v\"\n\"a\",2021-05-01,5\n\"b\",2021-05-02,4\n\"c\",2021-05-03,6\n",
            "",
        ),
        (
            "day\tv\n1\t2021-05-01\t5\n2\t2021-05-02\t4\n3\t2021-05-03\t6\n",
            "row name",
        ),
        (
            "day,v\n,mm\n2021-05-01,5\n2021-05-02,4\n2021-05-03,6\n",
            "below line 2",
        ),
        (
            "day,v\n2021-05-01,5\n2021-05-02,4\n2021-05-03,6\nTotal,15\n\nSource: us\n",
            "from line 5 on",
        ),
        (
            "[\n {\"day\": \"2021-05-01\",\n  \"v\": 5, \"note\": \"}\\\"\"},\n {\"day\": \"2021-05-02\", \"v\": 4}, {\"day\": \"2021-05-03\", \"v\": 6}]",
            "",
        ),
        (
            "d,month,year,day,v\nx,May,2021,1,5\nx,May,2021,2,4\nx,May,2021,3,6\n",
            "",
        ),
        (
            "at,v\n2021-05-01 09:00 CEST,5\n2021-05-02 09:00 CEST,4\n2021-05-03 09:00 CEST,6\n",
            "--tz",
        ),
        (
            "day,v\n2021-05-00,5\n2021-05-02,4\n2021-05-03,6\n",
            "\"2021-05-00\" has 00",
        ),
    ] {
        both.scratch.write("f", text);
        let [_, of_load] = both.check("f", WEEK, FIRST_AND_LAST);
        assert_eq!(of_load.is_empty(), warning.is_empty(), "{text}\n{of_load}");
        assert_contains(&of_load, warning);
    }
    both.scratch
        .write("f", "day,v,w\n2021-05-01,5\n2021-05-02,4,1\n2021-05-03,6\n");
    both.scratch
        .run(&format!("query f {WEEK}"))
        .fails(2, "--pad-rows");
    both.check("f --pad-rows", WEEK, FIRST_AND_LAST);
}

#[test]
fn notes_at_the_end_are_found_wherever_the_file_is_cut_into_pieces() {
    let scratch = Scratch::new();
    // Each row has 16 bytes, so the notes start around the first megabyte's end.
    for rows in [65_530, 65_534, 65_536] {
        let text = format!(
            "day,v\n{}\nNotes\nv: millimetres\n",
            "2021-05-01,1000\n".repeat(rows)
        );
        let described = scratch.write("f", text).run("describe f");
        assert_contains(&described.ok(), &format!("rows      {rows}\n"));
    }
}

#[test]
fn several_columns_make_one_time() {
    let both = BothWays::new();
    let hours = "--score v --back 2h";
    both.scratch.write(
        "f",
        "Date,Time,v\n2021-05-13,00:00,5\n2021-05-13,01:30,4\n2021-05-13,4:00 AM,3\n",
    );
    for warning in both.check("f", hours, "1:5") {
        assert_contains(&warning, "--time Date,Time");
    }
    assert_eq!(both.check("f --time Date,Time", hours, "1:5 3:3"), ["", ""]);
    both.scratch
        .write("more", r#"{"Date": "2021-05-13", "Time": "05:00", "v": 7}"#);
    both.run("load more --dataset d --append").ok();
    assert_contains(
        &both.run(&format!("query d {hours}")).ok(),
        "2021-05-13T05:00:00Z",
    );

    both.scratch.write(
        "f",
        "at,zone,v\n2023-11-05 01:30,EDT,5\n2023-11-05 01:10,EST,4\n",
    );
    for warning in both.check("f", hours, "2:4 1:5") {
        assert_contains(&warning, "--time at,zone");
    }
    both.check("f --time at,zone", hours, "1:5");
    both.scratch
        .write("f", "id,v\n2021051324x,5\n2021051401y,4\n2021051404z,3\n");
    both.check("f --time id --time-format '%Y%m%d%H*'", hours, "1:5 3:3");
    both.scratch.write(
        "f",
        "year,quarter,doy,week,v\n2021,1,1,1,5\n2021,2,4,2,4\n2021,4,12,3,3\n",
    );
    both.check("f --time year,quarter", "--score v --back 3mo", "1:5 3:3");
    both.check("f --time year,doy", WEEK, "1:5 3:3");
    both.run("load f --time year,week --dataset w")
        .fails(2, "what part of a year \"week\" is");
    both.scratch
        .write("f", "month,v\nJan 2021,5\nFeb 2021,4\nApr 2021,3\n");
    both.check("f", "--score v --back 1mo", "1:5 3:3");
}

#[test]
fn a_span_with_a_unit_reads_numbers_as_times_only_on_files_and_without_doubt() {
    let both = BothWays::new();
    let ask = |times: [&str; 2], span: &str| {
        both.scratch
            .write("f", format!("t,v\n{},5\n{},4\n", times[0], times[1]));
        both.scratch.run(&format!(
            "query f --time t --score v --back {span} --format csv"
        ))
    };
    let new_year = ["20201231", "20210101"];
    assert_eq!(rows_and_scores(&ask(new_year, "30d").ok()), "1:5");
    assert_eq!(rows_and_scores(&ask(new_year, "30").ok()), "1:5 2:4");
    assert_contains(&ask(new_year, "0d").ok(), "\n20201231,");
    both.run("load f --time t --dataset d").ok();
    both.run("query d --score v --back 30d")
        .fails(2, "--time-format %Y%m%d");

    assert_contains(
        &ask(["1620000000.5", "1620000001"], "1s").ok(),
        "2021-05-03T00:00:00.5Z",
    );
    assert_contains(
        &ask(["1620000000000000", "1620000000000001"], "1s").ok(),
        "2021-05-03T00:00:00Z",
    );
    ask(["1620000000", "1620000001000"], "1s").fails(2, "line 3, column \"t\": \"1620000001000\"");
    ask(["2021050310", "2021050311"], "1h").fails(2, "--time-format %Y%m%d%H or --time-unit");
    ask(["20201231", "20201301"], "1d").fails(2, "line 3");
    ask(["1", "2"], "1d").fails(2, "write a bare number");
}

#[test]
fn what_may_have_been_misread_is_named_with_its_flag() {
    let both = BothWays::new();
    for (text, flags, warning) in [
        (
            "day,v,w\n2021-05-01,998,\"0,5%\"\n2021-05-02,1.004,\"1,5%\"\n",
            "",
            "line 3, column \"v\": \"1.004\" is read with a decimal point",
        ),
        (
            "day,v\n2021-05-01,1\n2021-05-02,-9999\n2021-05-03,3000\n",
            "",
            "row 2, column \"v\": -9999 is far",
        ),
        (
            "day,v\n2021-05-01,1\n2021-05-02,999.9\n",
            "",
            "--null 999.9",
        ),
        (
            "at,v\n2021-03-27T00:00+01:00,1\n2021-03-29T00:00+02:00,2\n",
            "",
            "name the zone with --tz",
        ),
        (
            "at,v\n2021-10-31 01:30,1\n2021-10-31 02:30,2\n",
            "--tz Europe/Paris",
            "row 2, column \"at\": the clocks of --tz repeat",
        ),
        (
            "t,v\n1620000000,1\n1620000001000,2\n",
            "--time t --time-unit ms",
            "line 3, column \"t\": \"1620000001000\" seems",
        ),
        (
            "day,v\n2021-05-01,950\n2021-05-02,980\n2021-05-03,2B\n",
            "",
            "\"2B\" is read with its letter as a multiplier",
        ),
    ] {
        let asked = both
            .scratch
            .write("f", text)
            .run(&format!("query f {WEEK} --select v {flags}"));
        let loaded = both.run(&format!("load f --dataset d --replace {flags}"));
        for outcome in [asked, loaded] {
            assert_contains(&outcome.err, warning);
            outcome.ok();
        }
    }
    for (text, flags) in [
        (
            "day,v\n2021-05-01,-2000\n2021-05-02,-999\n2021-05-03,999\n2021-05-04,700\n",
            WEEK,
        ),
        (
            "at,v\n2021-03-27T00:00+01:00,1\n2021-03-29T00:00+02:00,2\n",
            "--score v --back 48h",
        ),
        (
            "at,v\n2021-10-31 01:59,1\n2021-10-31 03:00,2\n",
            "--score v --back 1h --tz Europe/Paris",
        ),
    ] {
        assert_eq!(
            both.scratch
                .write("f", text)
                .run(&format!("query f {flags}"))
                .err,
            ""
        );
    }
}

#[test]
fn text_with_a_number_in_it_stays_text_and_can_be_scored() {
    let both = BothWays::new();
    for ([a, b, c], expected) in [
        (["€850.5K", "NA", "€4.35M"], "1:850500 3:4350000"),
        (["5,5 m³/s", "4 m³/s", "1.200,5 m³/s"], "1:5.5 3:1200.5"),
        (["59.5", "0:58", "1:00:01.25"], "1:59.5 3:3601.25"),
        (["5", "4 [1]", "6*"], FIRST_AND_LAST),
    ] {
        both.scratch.write(
            "f",
            format!("day;v\n2021-05-01;{a}\n2021-05-02;{b}\n2021-05-03;{c}\n"),
        );
        both.check("f", WEEK, expected);
        let same_text = format!("query d {WEEK} --where \"v = '{c}' and v > 5\" --format jsonl");
        assert_contains(&both.run(&same_text).ok(), &format!("\"v\":\"{c}\""));
    }
    both.check("f", "--score 'v - lag(v)' --back 0", "2:-1 3:2");
    both.check("f", "--score 'sum(if(v < 6, v))' --per 1y --back 0", "1:9");
    both.scratch.write("more", "day,v\n2021-05-04,7\n");
    both.run("load more --dataset d --append").ok();
    assert_eq!(
        rows_and_scores(&both.run(&format!("query d {WEEK} --format csv")).ok()),
        "1:5 3:6 4:7"
    );

    for (cells, cause) in [
        ("1 °C\n2021-05-02,2 °F", "\"2 °F\" has another unit"),
        ("1K\n2021-05-02,lots", "line 3, column \"v\": \"lots\""),
    ] {
        both.scratch
            .write("f", format!("day,v\n2021-05-01,{cells}\n"));
        both.scratch.run(&format!("query f {WEEK}")).fails(2, cause);
        both.run("load f --dataset d --replace").ok();
        both.run(&format!("query d {WEEK}"))
            .fails(2, "holds text, not numbers");
    }
}

#[test]
fn words_are_a_fault_only_in_the_rows_that_a_query_needs() {
    let both = BothWays::new();
    both.scratch.write("f", "day,of,v\n2021-05-01,tank,5\n2021-05-01,pump,on\n2021-05-02,tank,4\n2021-05-02,pump,off\n2021-05-03,tank,6\n");
    both.check("f", &format!("{WEEK} --where \"of = 'tank'\""), "1:5 5:6");
    both.check(
        "f",
        &format!("{WEEK} --where \"v < 6 and of <> 'pump'\""),
        "1:5",
    );
    both.check(
        "f",
        "--score 'avg(v)' --per 1w --back 0 --where \"of = 'tank'\"",
        "1:4.5 5:6",
    );
    for filter in ["", "--where \"v <> 'on'\"", "--where 'v > 0'"] {
        both.scratch
            .run(&format!("query f {WEEK} {filter}"))
            .fails(2, "is not a number");
        both.run(&format!("query d {WEEK} {filter}"))
            .fails(2, "is not a number");
    }
    both.run("delete d --where 'v < 5'")
        .fails(2, "\"on\" is not a number");
}

#[test]
fn folder_names_are_columns_unless_a_dataset_lacks_them() {
    let both = BothWays::new();
    for (day, value) in [(1, 5), (2, 4), (3, 6)] {
        both.scratch.write(
            &format!("run=7/data/site=a%2Fb/day=2021-05-0{day}/p.csv"),
            format!("v\n{value}\n"),
        );
    }
    both.check("run=7/data", WEEK, FIRST_AND_LAST);
    assert_contains(
        &both.run(&format!("query d {WEEK} --format csv")).ok(),
        "v,site,day,_row,_score,_rank,_complete\n5,a/b,2021-05-01,",
    );
    assert_contains(
        &both
            .run("load run=7/data/site=a%2Fb/day=2021-05-03/p.csv --dataset d --append")
            .ok(),
        "4 rows",
    );

    both.scratch
        .write("plain.csv", "at,v\n2021-05-01,5\n")
        .write("parts/day=2021-06-01/p.csv", "at,v\n2021-05-02,6\n");
    both.check("parts", WEEK, "1:6");
    both.run("load plain.csv --dataset d --replace").ok();
    assert_contains(&both.run("load parts --dataset d --append").ok(), "2 rows");
}

#[test]
fn a_zip_archive_is_read_like_a_folder() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in [
        ("b.csv", "day,v\n2021-05-03,6\n"),
        ("a.csv", "day,v\n2021-05-01,5\n2021-05-02,4\n"),
        ("readme.txt", "Hello"),
        ("old.csv.1", "day,v\n"),
        ("__MACOSX/a.csv", "\0"),
    ] {
        archive
            .start_file(name, SimpleFileOptions::default())
            .unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    let both = BothWays::new();
    both.scratch
        .write("f", archive.finish().unwrap().into_inner());
    for warning in both.check("f", WEEK, FIRST_AND_LAST) {
        assert_contains(&warning, "left out for their extensions: \"old.csv.1\";");
    }
}

#[test]
fn json_that_is_no_table_is_refused() {
    let scratch = Scratch::new();
    let keys: String = (0..15_000)
        .map(|key| format!("{{\"k{key}\": 1}}\n"))
        .collect();
    scratch
        .write("f", keys)
        .run("describe f")
        .fails(2, "too many columns; the limit is 20000");
    scratch
        .write("f", "[{\"v\": 1},\n{\"v\": 2}")
        .run("describe f")
        .fails(2, "line 2: the JSON array is cut short");
    scratch
        .write("f", "[{\"v\": 1}, 5]")
        .run("describe f")
        .fails(2, "array of objects");
}

#[test]
fn a_clock_beside_the_date_is_noticed_in_any_spelling_and_joined_only_without_doubt() {
    let both = BothWays::new();
    let hours = "--score v --back 2h";
    for (name, [early, late], is_joined) in [
        ("Time", ["00.15.00", "18.00.00"], true),
        ("Hora UTC", ["0015 UTC", "1800 UTC"], true),
        ("Hour Ending", ["1", "18"], true),
        ("HrMn", ["17", "1800"], true),
        ("Heure", ["0h15", "18h00"], true),
        ("Uhrzeit", ["00.15", "18.50"], false),
        ("Time", ["00:00-01:00", "09:00-10:00"], false),
    ] {
        both.scratch.write(
            "f",
            format!("Date,{name},v\n2021-05-13,{early},5\n2021-05-13,{late},3\n"),
        );
        for warning in both.check("f", hours, "1:5") {
            assert_contains(&warning, &format!("Date,{name}"));
        }
        let joined = format!("f --time 'Date,{name}'");
        if is_joined {
            both.check(&joined, hours, "1:5 2:3");
        } else {
            both.scratch
                .run(&format!("query {joined} {hours}"))
                .fails(2, "--time-format");
        }
    }
}

#[test]
fn a_decimal_comma_before_a_suffix_casts_doubt_on_a_point() {
    let scratch = Scratch::new();
    scratch.write(
        "f",
        "day,v,volume\n2021-05-01,998,\"1,25M\"\n2021-05-02,1.004,\"850,5K\"\n",
    );
    assert_contains(
        &scratch.run(&format!("query f {WEEK}")).err,
        "--decimal comma",
    );
}

#[test]
fn a_rolling_span_with_a_unit_reads_numbers_as_dates() {
    let scratch = Scratch::new();
    scratch.write("f", "d,v\n20191231,1\n20200101,2\n");
    let sums =
        scratch.run("query f --time d --score \"rolling_sum(v, '2d')\" --back all --format csv");
    assert_eq!(rows_and_scores(&sums.ok()), "1:1 2:3");
}

#[test]
fn the_offsets_of_any_column_that_a_date_part_reads_are_warned_of() {
    let scratch = Scratch::new();
    scratch.write("f", "t,at\n1,2020-01-01T23:00:00+09:00\n");
    assert_contains(
        &scratch
            .run("query f --time t --score 'hour(at)' --back 0")
            .err,
        "--tz",
    );
}

#[test]
fn an_archive_with_the_log_of_a_table_is_refused() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for name in [
        "table/removed.csv",
        "table/_delta_log/00000000000000000000.json",
    ] {
        archive
            .start_file(name, SimpleFileOptions::default())
            .unwrap();
        archive.write_all(b"day,v\n2021-05-01,5\n").unwrap();
    }
    let scratch = Scratch::new();
    scratch.write("table.zip", archive.finish().unwrap().into_inner());
    scratch.run("describe table.zip").fails(2, "unpack it");
}

#[test]
fn a_decimal_comma_holds_in_the_strings_of_json() {
    let scratch = Scratch::new();
    scratch.write("f", r#"{"t": 1, "v": "1,234 m3"}"#);
    let scores = scratch.run("query f --time t --score v --back 0 --decimal comma --format csv");
    assert_contains(&scores.ok(), ",1,1.234,1,true");
}
