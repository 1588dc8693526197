//! Series and periods through the command: sentences, columns, batches, plots and mistakes.

use crate::harness::{Scratch, assert_contains};

fn julys() -> Scratch {
    let scratch = Scratch::new();
    let rows = "day,site,t\n1955-07-01,A,90\n1955-07-02,A,88\n1956-06-30,A,99\n1957-07-04,A,70\n1958-07-01,A,87\n1958-07-31,A,87.8\n";
    scratch.write("d.csv", rows);
    scratch
}

#[test]
fn a_claim_names_periods_as_people_do() {
    let scratch = julys();
    let claim = |flags| {
        scratch
            .run(&format!(
                "query d.csv --score 'avg(t)' --back 1y --start 1958 --format claims {flags}"
            ))
            .ok()
    };
    for (flags, expected) in [
        (
            "--per 1mo --by 'month(day)'",
            "July 1958: avg(t) 87.4, the highest for a July since 1955",
        ),
        (
            "--per 1mo --rival",
            "July 1958: avg(t) 87.4, the highest since June 1956; it beat 70 in July 1957 by 17.4",
        ),
        (
            "--per 3mo",
            "Q3 1958: avg(t) 87.4, the highest since Q2 1956",
        ),
        (
            "--per 3mo --by 'month(day)'",
            "Q3 1958: avg(t) 87.4, the highest for a period that starts in a July since Q3 1955",
        ),
        ("--per 1y", "1958: avg(t) 87.4, the highest since 1956"),
        (
            "--per 1w --limit 1",
            "the week of 1958-06-30: avg(t) 87, the highest since the week of 1956-06-25",
        ),
    ] {
        assert_eq!(claim(flags).trim_end(), expected);
    }
}

#[test]
fn a_period_that_starts_before_the_data_does_not_date_it_earlier() {
    let scratch = Scratch::new();
    scratch.write("d.csv", "day,x\n2020-01-05,3\n2020-02-05,4\n");
    let claims = scratch
        .run("query d.csv --score 'sum(x)' --per 1w --back all --last 1mo --format claims")
        .ok();
    assert_contains(
        &claims,
        "sum(x) 4, the highest since the data begins in 2020",
    );
}

#[test]
fn a_period_has_its_time_its_series_and_its_count() {
    let scratch = julys();
    let first_lines = |flags| {
        let answer = scratch
            .run(&format!(
                "query d.csv --score 'sum(t)' --back all --limit 1 --format csv {flags}"
            ))
            .ok();
        answer.lines().map(str::to_owned).collect::<Vec<_>>()
    };
    assert_eq!(
        first_lines("--per 1y --by site"),
        [
            "day,site,_count,_row,_score,_rank,_complete",
            "1955-01-01,A,2,1,178.0,1,true"
        ]
    );
    assert_eq!(
        first_lines("--per 3 --per-offset 1 --time _row"),
        [
            "_period,_count,_row,_score,_rank,_complete",
            "1,3,1,277.0,1,true"
        ]
    );
}

#[test]
fn a_batch_keeps_to_the_columns_of_its_first_right_query() {
    let scratch = julys();
    scratch.write(
        "q.jsonl",
        r#"{"score": "sum(x)", "back": "all", "per": "1y", "by": ["site"]}
           {"score": "max(t)", "back": "all", "per": "1y", "limit": 1}
           {"score": "t", "back": "all"}
           {"score": "_count", "back": "all", "per": "1mo", "perOffset": "1d", "by": ["month(day)"], "limit": 1}"#,
    );
    let outcome = scratch.run("batch d.csv --queries q.jsonl --format csv");
    assert_eq!(
        outcome.out,
        "day,_count,_row,_score,_rank,_complete,_query\n1955-01-01,2,1,90.0,1,true,2\n1955-06-02,1,1,1.0,1,true,4\n"
    );
    outcome.fails(2, "line 3: a batch has one set of columns");
}

#[test]
fn a_plot_of_periods_is_drawn_from_any_layout() {
    let scratch = julys();
    let server = scratch.serve("up --workers 2");
    scratch
        .run_on(&server, "load d.csv --dataset d --shard-rows 1 --overlap 0")
        .ok();
    let flags = "--per 1y --score 'sum(t) - lag(sum(t))' --back 2y --plot";
    scratch
        .run_on(&server, &format!("query d {flags} served.svg"))
        .ok();
    scratch.run(&format!("query d.csv {flags} file.svg")).ok();
    assert_contains(&scratch.read("served.svg"), "per 1y: the highest");
    assert_eq!(scratch.read("served.svg"), scratch.read("file.svg"));
}

#[test]
fn a_misplaced_function_says_what_to_write_instead() {
    let scratch = julys();
    for (flags, cause) in [
        ("--score 'sum(t)'", "as in --per 1mo"),
        ("--score 'max(t)'", "rolling_max(x, '3d')"),
        ("--score t --per 1mo", "such as sum(t), avg(t)"),
        (
            "--score 'sum(t)' --per 1mo --having \"site = 'A'\"",
            "having: with per",
        ),
        (
            "--score t --where 't > lag(t)'",
            "write the condition in --having",
        ),
        ("--score t --by 'lag(t)'", "by: lag works only in the score"),
        ("--score 'sum(lag(t))' --per 1mo", "as in lag(sum(x))"),
        ("--score 'sum(site)' --per 1mo", "\"A\" is not a number"),
        ("--score 'rolling_sum(t, 3)'", "needs a unit"),
        ("--score 'rolling_sum(t)'", "a span in quotes"),
        ("--score 'lag(t, -1)'", "a whole number of records"),
        ("--score 'lag(tt)'", "no column \"tt\""),
        ("--score 'minmax(lag(t))'", "minmax takes a column"),
        (
            "--score 'sum(t)' --per 1mo --select site",
            "\"day\", \"_count\"\n",
        ),
        ("--score t --per-offset 9h", "needs per too"),
        (
            "--score 'sum(t)' --per 1mo --by day",
            "neither can make its series",
        ),
    ] {
        scratch
            .run(&format!("query d.csv --back all {flags}"))
            .fails(2, cause);
    }
}
