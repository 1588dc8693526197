//! Sentences that an editor could print, on a file and on a cluster alike.

use std::fmt::Write;
use std::fs::File;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};
use parquet::arrow::ArrowWriter;

use crate::harness::{Scratch, Server};

/// One file, which is also loaded in small shards.
struct Desk {
    scratch: Scratch,
    server: Server,
    source: String,
}

impl Desk {
    fn of(scratch: Scratch, file: &str, shard_rows: usize) -> Self {
        let server = scratch.serve("up --workers 1");
        let source = format!("{file} --time t");
        let load = format!("load {source} --dataset d --shard-rows {shard_rows} --overlap 0");
        scratch.run_on(&server, &load).ok();
        Self {
            scratch,
            server,
            source,
        }
    }

    fn of_csv(rows: &str, shard_rows: usize) -> Self {
        let scratch = Scratch::new();
        scratch.write("d.csv", rows);
        Self::of(scratch, "d.csv", shard_rows)
    }

    #[track_caller]
    fn assert_claims(&self, flags: &str, expected: &[&str]) {
        let on_file = self
            .scratch
            .run(&format!("query {} {flags} --format claims", self.source))
            .ok();
        assert_eq!(on_file.lines().collect::<Vec<_>>(), expected);
        let served = self
            .scratch
            .run_on(&self.server, &format!("query d {flags} --format claims"));
        assert_eq!(served.ok(), on_file);
    }
}

#[test]
fn groups_and_rivals_are_named_and_only_the_data_begins_when_it_does() {
    let rows = "t,club,who,v\n1990-07-14,Old,Ann,5\n1997-02-01,Old,Bo,8\n2004-07-14,New,Cy,6\n2010-02-03,Old,Di,8\n";
    let desk = Desk::of_csv(rows, 1);
    desk.assert_claims(
        "--score v --back all --by club --end 2004",
        &[
            "1990-07-14: v 5, the highest for club Old since the data begins in 1990",
            "1997-02-01: v 8, the highest for club Old since the data begins in 1990",
            "2004-07-14: v 6, the highest for club New since its first record in 2004",
        ],
    );
    desk.assert_claims(
        "--score v --ahead all --where \"who = 'Cy'\"",
        &["2004-07-14: v 6, the highest from then until its last record in 2004, where who = 'Cy'"],
    );
    desk.assert_claims(
        "--score v --back all --by 'month(t), day(t)' --min-history 1y --rival --select who",
        &["2004-07-14: v 6 (who Cy), the highest for a 14 July since the data begins in 1990; it beat 5 (who Ann) on 1990-07-14 by 1"],
    );
    desk.assert_claims(
        "--score v --back all --by 'club, month(t)' --last 1y --rival",
        &["2010-02-03: v 8, the joint highest for club Old and for a February since its first record in 1997; it equalled 8 on 1997-02-01"],
    );
    desk.assert_claims(
        "--score v --lowest -k 2 --back 2rows --start 2004-07 --end 2004-07 --rival",
        &["2004-07-14: v 6, the second lowest since the data begins in 1990; it trailed 5 on 1990-07-14 by 1"],
    );
}

#[test]
fn scores_that_print_alike_are_joint_whichever_comes_first() {
    let desk = Desk::of_csv("t,a,b\n1,0.3,0\n2,0.1,0.2\n3,0.3,0\n", 1);
    desk.assert_claims(
        "--score a+b -k 2 --back all",
        &[
            "1: a+b 0.3, the highest since the data begins at 1",
            "2: a+b 0.3, the joint highest since the data begins at 1",
            "3: a+b 0.3, the joint highest since the data begins at 1",
        ],
    );
}

#[test]
fn a_float_of_32_bits_prints_as_it_was_written() {
    let scratch = Scratch::new();
    let columns: [(&str, ArrayRef); 2] = [
        ("t", Arc::new(Int64Array::from(vec![1, 2, 3]))),
        (
            "v",
            Arc::new(Float32Array::from(vec![35.4, 35.6, 43_210.1])),
        ),
    ];
    let rows = RecordBatch::try_from_iter(columns).unwrap();
    let file = File::create(scratch.path("d.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new(file, rows.schema(), None).unwrap();
    writer.write(&rows).unwrap();
    writer.close().unwrap();
    let desk = Desk::of(scratch, "d.parquet", 1);
    desk.assert_claims(
        "--score v --back all --start 2 --rival",
        &[
            "2: v 35.6, the highest since the data begins at 1; it beat 35.4 at 1 by 0.2",
            "3: v 43210.1, the highest since the data begins at 1; it beat 35.6 at 2 by 43174.5",
        ],
    );
    desk.assert_claims(
        "--score 'if(v > 0, 1234567.81)' --back 0 --end 1",
        &["1: if(v > 0, 1234567.81) 1234567.81, the highest at that time"],
    );
    desk.assert_claims(
        "--score 'rolling_sum(v, 2)' --back all --start 2 --end 2",
        &["2: rolling_sum(v, 2) 71, the highest since the data begins at 1"],
    );
    desk.assert_claims(
        "--score v --back 0 --start 2 --end 2 --by v --select v",
        &["2: v 35.6, the highest for v 35.6 at that time (v 35.6)"],
    );
}

#[test]
fn a_claim_across_missing_years_says_so_and_one_across_off_seasons_does_not() {
    let mut rows = String::from("t,v\n");
    for year in (1985..=2005).filter(|year| !(1996..=1999).contains(year)) {
        for month in 1..=7 {
            let score = match (year, month) {
                (1986, 1) => 9,
                (1994, 1) => 8,
                (2001, 1) => 7,
                _ => 1,
            };
            writeln!(rows, "{year}-{month:02}-01,{score}").unwrap();
        }
    }
    Desk::of_csv(&rows, 11).assert_claims(
        "--score v --back 3y --start 1990 --having 'v > 1'",
        &[
            "1994-01-01: v 8, the highest since 1986-01-01",
            "2001-01-01: v 7, the highest since 1994-01-01; the data has a gap from 1995-07-01 to 2000-01-01",
        ],
    );
}

#[test]
fn floats_of_64_bits_that_print_differently_are_never_joint() {
    Desk::of_csv("t,v\n1,35.599999\n2,35.6\n3,100.0009765625\n", 1).assert_claims(
        "--score v --back all --start 2 --rival",
        &[
            "2: v 35.6, the highest since the data begins at 1; it beat 35.599999 at 1 by 0.000001",
            "3: v 100.000976562, the highest since the data begins at 1; it beat 35.6 at 2 by 64.400976562",
        ],
    );
}
