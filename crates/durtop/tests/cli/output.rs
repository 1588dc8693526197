//! Formats, output files, advice and batches.

use crate::harness::{Scratch, assert_contains, assert_starts_with};
use crate::{ANSWER, ASK, CLEAN};

#[test]
fn each_format_shows_the_same_answer() {
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    let query = "query d.csv --score value --back 1mo --start 2023-12-02";
    let ask = |flags: &str| scratch.run(&format!("{query} {flags}"));

    let table = "\
day         name   value  _row  _score  _rank  _complete
----------  ----  ------  ----  ------  -----  ---------
2023-12-28  Bo    1500.0     4  1500.0      1  false
(1 row)
";
    assert_eq!(ask("").ok(), table);

    let json = concat!(
        r#"{"name":"Bo","_row":4,"_score":1500.0,"_rank":1,"_complete":false,"#,
        r#""_since":null,"_until":null}"#
    );
    let out = ask("--format jsonl --select name --durability").ok();
    assert_eq!(out.trim(), json);

    let claims = "\
2023-12-13: value -3.25, the second highest since the data begins in 2023 (name Ana)
2023-12-28: value 1500, the highest since the data begins in 2023 (name Bo)
";
    assert_eq!(ask("--format claims -k 2 --select name").ok(), claims);

    assert_eq!(ask("--output a.parquet").ok(), "");
    let read_back = scratch.run("query a.parquet --score _score_1 --back 0 --format csv");
    assert_contains(&read_back.ok(), "\n2023-12-28,Bo,1500.0,4,");

    let explained = ask("--explain --stats --algorithm t-hop");
    assert_contains(&explained.err, "method t-hop");
    assert_contains(&explained.err, "skyline tree");
    let stats = explained.stats();
    assert_eq!(stats["rows"], 1);
    assert_eq!(stats["algorithm"], "t-hop");
    assert_eq!(stats["top_k_calls"], 2);
}

#[test]
fn a_failed_query_leaves_its_output_file_as_it_was() {
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    scratch.run(&format!("query d.csv {ASK} -o out.csv")).ok();
    scratch
        .run("query d.csv --score nothing --back 1y -o out.csv")
        .fails(2, "no column");
    assert_eq!(scratch.read("out.csv"), ANSWER);
    // No temporary file is left beside the two.
    assert_eq!(scratch.path(".").read_dir().unwrap().count(), 2);
}

#[test]
fn no_input_is_overwritten() {
    let scratch = Scratch::new();
    let queries = r#"{"score": "value", "back": "1mo"}"#;
    scratch.write("parts/d.csv", CLEAN).write("q", queries);
    for output in ["parts/d.csv", "q", "parts/../q"] {
        let outcome = scratch.run(&format!("batch parts --queries q -o {output}"));
        outcome.fails(2, &format!("{output} is an input"));
    }
    assert_eq!(scratch.read("parts/d.csv"), CLEAN);
    assert_eq!(scratch.read("q"), queries);
}

#[test]
fn text_stays_text() {
    let scratch = Scratch::new();
    scratch.write("d.csv", "t,=note,<b>&\n1,=1+1,-5\n2,\x1b[2J\u{202e},6\n");
    let query = r#"query d.csv --time t --score '"<b>&"' --back 1"#;
    let ask = |flags: &str| scratch.run(&format!("{query} {flags}")).ok();

    let guarded = "t,'=note,<b>&,_row,_score,_rank,_complete\n1,'=1+1,-5,";
    assert_starts_with(&ask("--format csv"), guarded);
    assert_contains(&ask("--format csv --raw-text"), "\n1,=1+1,-5,");
    assert_contains(&ask("--plot p.svg"), r"\u{1b}[2J\u{202e}");
    assert_contains(&ask("--format jsonl"), r"\u001b[2J\u202e");
    let plot = scratch.read("p.svg");
    assert_contains(&plot, "&lt;b&gt;&amp;");
    assert!(!plot.contains("<b>"));
    assert_contains(&plot, "2: 6");
}

#[test]
fn each_extension_gives_a_file_that_reads_back_the_same() {
    let scratch = Scratch::new();
    let text = "at,day,name,id,v\n2024-03-31 12:30:00.25,1850-01-01,\"a\tb\",9007199254740993,1.5\n2024-04-01 00:00,2024-01-01,007,1,\n";
    scratch.write("d.csv", text);
    let query = "--time at --score 1 --back 0 --tz Asia/Tokyo --select at,day,name,id,v";
    let expected = scratch
        .run(&format!("query d.csv {query} --format jsonl"))
        .ok();
    for (name, start) in [
        ("o.tsv", &b"at\tday"[..]),
        ("o.json", b"[\n{"),
        ("o.arrow", b"ARROW1"),
        ("o.XLSX", b"PK"),
        ("o.csv.gz", b"\x1F\x8B"),
        ("o.jsonl.zst", b"\x28\xB5"),
    ] {
        scratch.run(&format!("query d.csv {query} -o {name}")).ok();
        assert!(
            std::fs::read(scratch.path(name))
                .unwrap()
                .starts_with(start),
            "{name}"
        );
        assert_eq!(
            scratch
                .run(&format!("query {name} {query} --format jsonl"))
                .ok(),
            expected,
            "{name}"
        );
    }
    assert_eq!(
        scratch
            .run(&format!("query d.csv {query} --limit 0 --format json"))
            .ok(),
        "[]\n"
    );
}

#[test]
fn a_workbook_has_dates_as_dates_and_no_formula() {
    let scratch = Scratch::new();
    scratch.write("d.csv", "day,note\n2024-01-01,=1+1\n");
    scratch.run("query d.csv --score 1 --back 0 -o o.xlsx").ok();
    let mut book =
        zip::ZipArchive::new(std::fs::File::open(scratch.path("o.xlsx")).unwrap()).unwrap();
    let sheet = std::io::read_to_string(book.by_name("xl/worksheets/sheet1.xml").unwrap()).unwrap();
    assert_contains(&sheet, "<v>45292</v>");
    assert_contains(&sheet, "<t>=1+1</t>");

    scratch.write(
        "d.csv",
        format!("day,note\n2024-01-01,{}\n", "x".repeat(40_000)),
    );
    scratch
        .run("query d.csv --score 1 --back 0 -o o.xlsx")
        .fails(2, "column \"note\": a workbook holds at most 32767");
}

#[test]
fn an_empty_answer_names_the_flag_that_emptied_it() {
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    scratch
        .run("query d.csv --score 1 --back 0 --select day,value -o d.parquet")
        .ok();
    for (flags, reason) in [
        ("--complete --having 'value > 0'", "--complete leaves out"),
        ("--having 'value < 0'", "--having leaves out"),
        ("--min-history 1y", "--min-history"),
        ("--where 'value > 9000'", "no record meets --where"),
        ("--start 2030", "no record within --start has a score"),
        (
            "--start 2023-12-02 --end 2023-12-20",
            "within --start and --end is among the best 1",
        ),
    ] {
        for file in ["d.csv", "d.parquet"] {
            let outcome = scratch.run(&format!(
                "query {file} --score value --back 1y --stats {flags}"
            ));
            assert_contains(&outcome.err, reason);
            assert_eq!(outcome.stats()["rows"], 0);
        }
    }
}

#[test]
fn likely_slips_are_understood_or_corrected() {
    let scratch = Scratch::new();
    scratch.write(
        "d.csv",
        "day,Adj Close,a,b,a/b,Close/Last\n2024-01-01,7,6,3,9,$8\n",
    );
    let ask = |flags: &str| scratch.run(&format!("query d.csv --format claims {flags}"));
    for (score, claim) in [
        ("Adj Close", ": Adj Close 7,"),
        ("close/last", ": Close/Last 8,"),
        ("a/b", ": a/b 2,"),
    ] {
        assert_contains(&ask(&format!("--score '{score}' --back 1y")).ok(), claim);
    }
    ask("--score 'Adj Open' --back 1y").fails(2, "score: ");
    for (flag, tip) in [
        ("--top", "-k N"),
        ("--filter", "--where"),
        ("--window", "--back"),
        ("--group-by", "--by COLS"),
    ] {
        ask(&format!("--score a {flag}=5")).fails(2, &format!("tip: {tip}"));
    }
    assert_contains(
        &ask("--score a --time _row --by b --back 5").err,
        "--back 5rows counts only",
    );
    assert_eq!(ask("--score a --time _row --by b --back 5rows").err, "");
}

#[test]
fn a_closed_pipe_is_no_failure_and_data_is_seeded() {
    let scratch = Scratch::new();
    let first_lines = |seed: u32| {
        let script = format!("(durtop gen anti -n 1M --seed {seed}; echo $? >code) | head -3");
        scratch.pipe(&script, b"").ok()
    };
    assert_eq!(first_lines(1), first_lines(1));
    assert_ne!(first_lines(1), first_lines(2));
    assert_starts_with(&first_lines(1), "t,x1,x2\n1,0.");
    assert_eq!(scratch.read("code"), "0\n");
    assert_contains(&scratch.run("completions zsh").ok(), "--durability");
}

#[test]
fn a_batch_reports_bad_lines_and_runs_the_rest() {
    let lines = [
        r#"{"score":"value","back":"1mo","start":"2023-12-02","ties":"TIES_STRICT","k":"1"}"#,
        r#"{"score": "name", "back": "1mo"}"#,
        "",
        "not json",
        r#"{"score": "value", "back": "1mo", "tz": "UTC"}"#,
        concat!(
            r#"{"score": "value", "ahead": "all", "lowest": true, "#,
            r#""algorithm": "ALGORITHM_S_HOP", "end": "2023-12-14"}"#
        ),
    ];
    let expected = "\
name,_row,_score,_rank,_complete,_query
Bo,4,1500.0,1,false,1
Ana,2,-3.25,1,true,6
";
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    scratch.write("q.jsonl", lines.join("\n") + "\n");
    let server = scratch.serve("up --workers 1");
    scratch.run_on(&server, "load d.csv --dataset d").ok();

    for source in ["d.csv".to_owned(), format!("d {}", server.flag())] {
        let flags = "--queries q.jsonl --select name --format csv --stats";
        let outcome = scratch.run(&format!("batch {source} {flags}"));
        assert_eq!(outcome.out, expected);
        assert_contains(&outcome.err, "line 2: score: column \"name\" holds text");
        assert_contains(&outcome.err, "line 4: ");
        assert_contains(&outcome.err, "line 5: tz holds");
        assert_eq!(outcome.stats()["rows"], 2);
        outcome.fails(2, "3 of 5 queries failed");
    }
}

#[test]
fn an_extension_of_a_format_that_is_not_written_is_warned_of() {
    let scratch = Scratch::new();
    scratch.write("f", "t,v\n1,1\n");
    let written = scratch.run("query f --time t --score v --back 0 -o out.xls");
    assert!(written.err.contains(".xls is no format"), "{}", written.err);
}
