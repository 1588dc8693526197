//! The flags that shape a finished answer, in queries, batches and plots.

use crate::harness::{Scratch, assert_contains};

fn games() -> Scratch {
    let scratch = Scratch::new();
    scratch.write(
        "d.csv",
        "t,zip,_margin,v\n1,10,a,1\n2,007,b,4\n3,9,c,5\n4,,d,9\n",
    );
    scratch
}

#[test]
fn a_column_named_like_a_new_one_keeps_its_name_until_that_is_added() {
    let scratch = games();
    let ask = |flags| {
        scratch
            .run(&format!(
                "query d.csv --time t --score v --back all --select _margin --format csv {flags}"
            ))
            .ok()
    };
    assert_eq!(
        ask("--having \"_margin = 'b'\""),
        "_margin,_row,_score,_rank,_complete\nb,2,4.0,1,true\n"
    );
    assert_eq!(
        ask("--rival --having \"_margin > 3 and _margin_1 = 'd'\""),
        "_margin_1,_row,_score,_rank,_complete,_rival_row,_rival_time,_rival_score,_margin,_rival__margin\n\
         d,4,9.0,1,true,3,3,5.0,4.0,c\n"
    );
}

#[test]
fn digits_sort_as_numbers_and_missing_cells_come_last() {
    let scratch = games();
    let rows = |sort| {
        let answer = scratch.run(&format!("query d.csv --time t --score v --back 0 --select t,zip --format csv --sort '{sort}'")).ok();
        answer
            .lines()
            .skip(1)
            .map(|line| &line[..1])
            .collect::<String>()
    };
    assert_eq!(rows("zip"), "2314");
    assert_eq!(rows("zip desc"), "1324");
}

#[test]
fn each_query_of_a_batch_has_its_own_order_and_all_share_the_rivals() {
    let scratch = games();
    scratch.write(
        "q.jsonl",
        r#"{"score": "v", "back": "all", "sort": "_margin desc", "limit": 2}
           {"score": "v", "back": "1rows", "minHistory": "2rows", "having": "_margin = 1", "ties": "first", "last": 2}"#,
    );
    let answer = scratch
        .run("batch d.csv --time t --queries q.jsonl --rival --select _row --format csv")
        .ok();
    assert_eq!(
        answer,
        "_row,_score,_rank,_complete,_rival_row,_rival_time,_rival_score,_margin,_query\n\
         4,9.0,1,true,3,3,5.0,4.0,1\n2,4.0,1,true,1,1,1.0,3.0,1\n3,5.0,1,true,2,2,4.0,1.0,2\n"
    );
}

#[test]
fn a_plot_shows_the_answers_that_were_printed() {
    let scratch = games();
    scratch.run("query d.csv --time t --score v --back 2rows --select zip --sort zip --limit 3 --plot p.svg").ok();
    assert_contains(&scratch.read("p.svg"), "3 answers.");
}

#[test]
fn a_wrong_flag_is_named() {
    let scratch = games();
    for (flags, cause) in [
        ("--back 2rows --ahead 1", "in rows too"),
        ("--back 1 --start 1 --last 1", "only one of them"),
        ("--back 1 --last 2rows", "last: it takes a length of time"),
        ("--back 1 --min-history all", "min-history:"),
        ("--back 1 --sort '_scroe desc'", "did you mean \"_score\""),
        ("--back 1 --sort v --select t", "sort: no column \"v\""),
        ("--back 1 --having 'w > 1'", "having: no column \"w\""),
        ("--back 1 --by 'month(t)'", "by: month needs a date"),
        ("--back 1 --limit -1", "--limit"),
    ] {
        scratch
            .run(&format!("query d.csv --time t --score v {flags}"))
            .fails(2, cause);
    }
}
