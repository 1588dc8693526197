//! Watches, feeds from a pipe, remembered flags and retention, on real processes.

use std::io::Write;
use std::process::Stdio;

use durtop_oracle::seeds;
use rand::RngExt;

use crate::harness::{
    BothWays, Scratch, Server, assert_contains, assert_ends_with, eventually, rows_and_scores,
    without_header,
};

/// Starts a command that writes to the files `NAME.out` and `NAME.err`. It is killed when dropped.
fn start(scratch: &Scratch, server: &Server, name: &str, arguments: &str) -> Server {
    scratch
        .write(&format!("{name}.out"), "")
        .write(&format!("{name}.err"), "");
    let script = format!(
        "exec durtop {arguments} {} >>{name}.out 2>>{name}.err",
        server.flag()
    );
    Server {
        child: scratch
            .shell(&script)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap(),
        address: String::new(),
    }
}

fn wait_for(scratch: &Scratch, file: &str, text: &str) {
    eventually(&format!("{text:?} in {file}"), || {
        scratch.read(file).contains(text)
    });
}

fn feed(command: &mut Server, text: &str) {
    command
        .child
        .stdin
        .as_mut()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
}

#[test]
fn a_feed_from_a_pipe_raises_alerts_as_its_lines_arrive() {
    let scratch = Scratch::new();
    let server = scratch.serve("up --workers 1");
    let mut pipe = start(
        &scratch,
        &server,
        "feed",
        "load - --dataset d --append --every 20ms",
    );
    feed(
        &mut pipe,
        "{\"day\": \"2024-01-01\", \"v\": 5, \"who\": \"Al\"}\n{\"day\": \"2024-01-02\",",
    );
    eventually("the first line is loaded", || {
        scratch.run_on(&server, "describe d").code == Some(0)
    });
    let mut claims = start(
        &scratch,
        &server,
        "claims",
        "watch d --score v --back all --rival --format claims",
    );
    let _table = start(
        &scratch,
        &server,
        "table",
        "watch d --score v --back all --select who",
    );
    wait_for(&scratch, "claims.err", "watching from row 1\n");
    wait_for(&scratch, "table.err", "watching from row 1\n");

    // It lacks a key, and widens a column.
    feed(&mut pipe, " \"v\": 7.5}\n");
    wait_for(
        &scratch,
        "claims.out",
        "2024-01-02: v 7.5, the highest since the data begins in 2024; it beat 5 on 2024-01-01 by 2.5\n",
    );
    wait_for(&scratch, "table.out", "2     7.5      1  true\n");

    feed(&mut pipe, "{\"day\": \"soon\", \"v\": 1}\n");
    assert_eq!(pipe.child.wait().unwrap().code(), Some(2));
    assert_contains(
        &scratch.read("feed.err"),
        "standard input, line 3, column \"day\"",
    );
    assert_contains(&scratch.read("feed.err"), "loaded up to line 2");

    scratch.run_on(&server, "drop d").ok();
    assert_eq!(claims.child.wait().unwrap().code(), Some(2));
    assert_contains(&scratch.read("claims.err"), "has been dropped");
}

#[test]
fn what_cannot_be_watched_or_fed_is_refused_with_the_cause() {
    let scratch = Scratch::new();
    scratch.write("d.csv", "t,v\n1,1\n");
    let server = scratch.serve("up --workers 1");
    scratch
        .run_on(&server, "load d.csv --time t --dataset d")
        .ok();
    for (flags, cause) in [
        ("--ahead 1", "only look back"),
        ("--per 5", "rows, not periods"),
        ("--sort v", "in order of _row"),
        ("--limit 1", "has no end"),
        ("--format parquet", "needs a whole answer"),
        ("--after-row 2", "last is 1"),
        ("--by nobody", "no column"),
    ] {
        scratch
            .run_on(&server, &format!("watch d --score v --back 1 {flags}"))
            .fails(2, cause);
    }
    scratch
        .run("watch d.csv --score v --back 1")
        .fails(2, "needs a dataset");
    scratch
        .run_on(&server, "load d.csv --dataset d --append --every 1s")
        .fails(2, "reads standard input");
    scratch
        .run_on(&server, "load d.csv --dataset d --append --retain 3d")
        .fails(2, "retain");
}

/// Rows arrive in order of time, so each one's verdict is the same on every later snapshot.
#[test]
fn a_watch_equals_brute_force_while_coordinators_and_workers_are_killed() {
    const WINDOW: usize = 12;
    for (seed, mut random) in seeds(2) {
        let scratch = Scratch::new();
        let mut workers = vec![scratch.serve("worker"), scratch.serve("worker")];
        let names = format!(
            "coordinator --worker {},{}",
            workers[0].address, workers[1].address
        );
        // The feed goes through the first, and the watch through the second.
        let mut coordinators = vec![scratch.serve(&names), scratch.serve(&names)];
        scratch.write("first.csv", "t,v\n0,0\n");
        scratch
            .run_on(
                &coordinators[0],
                "load first.csv --time t --dataset d --shard-rows 40",
            )
            .ok();
        let mut pipe = start(
            &scratch,
            &coordinators[0],
            "feed",
            "load - --dataset d --append --every 5ms",
        );
        let flags = format!("watch d --score v -k 2 --back {WINDOW} --select t --format csv");
        let _watch = start(&scratch, &coordinators[1], "watch", &flags);
        wait_for(&scratch, "watch.err", "watching from row 1\n");

        feed(&mut pipe, "t,v\n");
        let mut values = vec![0];
        for round in 0..8 {
            for _ in 0..25 {
                values.push(random.random_range(0..50));
                feed(
                    &mut pipe,
                    &format!("{},{}\n", values.len() - 1, values[values.len() - 1]),
                );
                std::thread::sleep(std::time::Duration::from_millis(random.random_range(0..12)));
            }
            let (nodes, role) = if round % 2 == 0 {
                (&mut coordinators, &*names)
            } else {
                (&mut workers, "worker")
            };
            let place = round / 2 % 2;
            let address = nodes.remove(place).address.clone();
            nodes.insert(place, scratch.serve(&format!("{role} --listen {address}")));
        }
        values.push(99);
        feed(&mut pipe, "201,99");
        drop(pipe.child.stdin.take());
        assert!(
            pipe.child.wait().unwrap().success(),
            "{}",
            scratch.read("feed.err")
        );
        assert_contains(&scratch.read("feed.out"), "loaded 201 rows; d has 202 rows");

        let mut expected = String::new();
        for (time, value) in values.iter().enumerate().skip(1) {
            let rank = 1 + values[time.saturating_sub(WINDOW)..time]
                .iter()
                .filter(|&rival| rival > value)
                .count();
            if rank <= 2 {
                expected += &format!("{time},{},{value}.0,{rank},{}\n", time + 1, time >= WINDOW);
            }
        }
        wait_for(&scratch, "watch.out", "201,202,99.0,1,true\n");
        assert_eq!(
            without_header(&scratch.read("watch.out")),
            expected,
            "seed {seed}"
        );
        assert_contains(&scratch.read("watch.err"), "resumed after row");
    }
}

#[test]
fn a_watch_does_not_hold_up_a_drain() {
    let scratch = Scratch::new();
    scratch.write("d.csv", "t,v\n1,1\n");
    let mut server = scratch.serve("up --workers 1 --drain 1h");
    scratch
        .run_on(&server, "load d.csv --time t --dataset d")
        .ok();
    let _watch = start(&scratch, &server, "watch", "watch d --score v --back 1");
    wait_for(&scratch, "watch.err", "watching");
    server.signal("TERM");
    eventually("the server ends", || {
        server.child.try_wait().unwrap().is_some()
    });
    wait_for(
        &scratch,
        "watch.err",
        "the coordinator is stopping; trying again",
    );
}

#[test]
fn an_append_is_read_with_the_first_flags_unless_it_reads_well_without() {
    let scratch = Scratch::new();
    let server = scratch.serve("up --workers 1");
    let load = |flags: &str, rows: &[u8]| {
        scratch.pipe(
            &format!("durtop load - --dataset d {flags} {}", server.flag()),
            rows,
        )
    };
    load(
        "--time t --time-unit s --null -999 --encoding koi8-r --delimiter :",
        b"t:v:who\n0:1:\xf1\n",
    )
    .ok();
    assert_contains(
        &scratch.run_on(&server, "describe d").ok(),
        "--time-unit=s --delimiter=: --encoding=koi8-r --null=-999",
    );

    load("--append", b"t:v:who\n60:-999:\xe0\n").ok();
    load("--append", "t,v,who\n1970-01-01T00:02:00Z,3,é\n".as_bytes()).ok();
    load(
        "--append --skip-bad-rows",
        b"t,v,who\n1970-01-01T00:03:00Z,4,a\nnever,0,b\n",
    )
    .ok();
    load("--append --null 5", b"t,v,who\n240,-999,c\n").ok();
    load("--append", b"t:v:who\n300:many:d\n").fails(2, "standard input, line 2, column \"v\"");
    let rows = scratch
        .run_on(&server, "query d --score 0 --back 0 --format csv")
        .ok();
    let cells: Vec<String> = without_header(&rows)
        .lines()
        .map(|line| line[14..].rsplitn(5, ',').last().unwrap().to_owned())
        .collect();
    assert_eq!(
        cells,
        [
            "00:00Z,1,Я",
            "01:00Z,,Ю",
            "02:00Z,3,é",
            "03:00Z,4,a",
            "04:00Z,-999,c"
        ]
    );
}

#[test]
fn a_dataset_keeps_only_its_last_span() {
    let scratch = Scratch::new();
    scratch
        .write("d.csv", "day,v\n2024-01-01,1\n2024-02-15,2\n2024-03-01,3\n")
        .write("more.csv", "day,v\n2024-03-30,4\n");
    let server = scratch.serve("up --workers 1");
    let run = |arguments: &str| scratch.run_on(&server, arguments).ok();
    assert_contains(
        &run("load d.csv --dataset d --retain 30d"),
        "loaded 3 rows; d has 2 rows",
    );
    assert_contains(&run("describe d"), "retains   30d");
    run("load more.csv --dataset d --append");
    eventually("the old row goes", || {
        run("describe d").contains("from 2024-03-01")
    });
    assert_ends_with(
        &run("query d --score v --back all --format csv"),
        "_complete\n2024-03-01,3,3,3.0,1,true\n2024-03-30,4,4,4.0,1,true\n",
    );
}

#[test]
fn a_query_that_is_asked_again_sees_new_ranges_times_and_types() {
    let both = BothWays::new();
    let ask = |flags: &str| {
        rows_and_scores(
            &both
                .run(&format!("query d --back 0 --format csv {flags}"))
                .ok(),
        )
    };
    let questions = [
        "--score 'minmax(v)'",
        "--score v --last 1",
        "--score v --where 'v > 2'",
    ];
    both.scratch
        .write("first", "t,v\n1,0\n2,2\n")
        .write("second", "t,v\n3,2.5\n");
    both.run("load first --dataset d --time t").ok();
    assert_eq!(questions.map(ask), ["1:0 2:1", "2:2", ""]);
    both.run("load second --dataset d --append").ok();
    assert_eq!(questions.map(ask), ["1:0 2:0.8 3:1", "3:2.5", "3:2.5"]);
}

#[test]
fn a_feed_that_skips_bad_rows_outlives_a_tick_with_nothing_else() {
    let both = BothWays::new();
    both.scratch.write("first", "day,v\n2024-01-01,1\n");
    both.run("load first --dataset d").ok();
    for bad in ["2024-01-02,oops", "nope,3"] {
        both.scratch.write("bad", format!("day,v\n{bad}\n"));
        let fed = both.run("load - --dataset d --append --every 1h --skip-bad-rows < bad");
        assert_contains(&fed.err, "skipped 1 bad row");
        assert_contains(&fed.ok(), "d has 1 row");
    }
}

/// Feeds each piece once the one before is loaded. Gives the rows of the dataset, and the warnings.
fn fed_one_by_one(scratch: &Scratch, server: &Server, flags: &str, pieces: &[&str]) -> [String; 2] {
    let arguments = format!("load - --dataset d --append --every 10ms {flags}");
    let mut pipe = start(scratch, server, "feed", &arguments);
    let ask = || scratch.run_on(server, "query d --score 0 --back 0 --format csv");
    for (piece, rows) in pieces.iter().zip(1..) {
        feed(&mut pipe, piece);
        eventually(&format!("{piece:?} is loaded"), || {
            ask().out.lines().count() > rows
        });
    }
    drop(pipe.child.stdin.take());
    assert!(pipe.child.wait().unwrap().success());
    let rows = ask().ok();
    scratch.run_on(server, "drop d").ok();
    let cells = without_header(&rows)
        .lines()
        .map(|line| line.rsplitn(5, ',').last().unwrap());
    [
        cells.collect::<Vec<_>>().join(" "),
        scratch.read("feed.err"),
    ]
}

#[test]
fn a_feed_gives_each_row_once_and_as_its_earlier_rows_were_read() {
    let scratch = Scratch::new();
    let server = scratch.serve("up --workers 1");
    let expected = "2024-01-13,1.5 2024-02-01,1.25";
    for pieces in [
        [
            "#fields\tday\tv\n#types\ttime\tcount\n2024-01-13\t1.5\n",
            "2024-02-01\t1.25\n#close\tnow\n",
        ],
        ["Rain\nday,v\n,mm\n2024-01-13,1.5\n", "2024-02-01,1.25\n"],
        ["sep=;\nday;v\n13/01/2024;1,5\n", "01/02/2024;1,250\n"],
    ] {
        assert_eq!(fed_one_by_one(&scratch, &server, "", &pieces)[0], expected);
    }
    // The second feed knows from its dataset that no header is to come.
    scratch.write("bare", "Title\n\n2024-01-13,1.5\n");
    let bare = scratch.run_on(&server, "load - --dataset d --append --every 1h < bare");
    assert_contains(&bare.err, "no header");
    let more = ["Title\n\n2024-02-01,1.25\n"];
    assert_eq!(fed_one_by_one(&scratch, &server, "", &more)[0], expected);
    let events = [
        "{\"day\": \"2024-01-13\", \"v\": 1.5}\n",
        "{\"day\": \"2024-02-01\", \"v\": 1.25, \"fault\": \"late\"}\n",
    ];
    let [rows, warnings] = fed_one_by_one(&scratch, &server, "--skip-bad-rows", &events);
    assert_eq!(rows, expected);
    assert_contains(&warnings, "no column \"fault\"");
}

#[test]
fn an_append_of_one_row_is_read_rightly_or_with_the_warning_that_a_query_gives() {
    let both = BothWays::new();
    both.scratch.write("first", "t;v\n1700000000000;1,5\n");
    both.run("load first --dataset d --time t --time-unit ms --decimal comma")
        .ok();
    let append = |rows: &str| {
        both.scratch.write("more", rows);
        both.run("load more --dataset d --append").err
    };
    assert_eq!(append(r#"{"t": 1700000001000, "v": 2.125}"#), "");
    let scores = both.run("query d --score v --back 0 --format csv").ok();
    assert_eq!(rows_and_scores(&scores), "1:1.5 2:2.125");
    assert_contains(
        &append("t,v\n1700000002000,2.125\n"),
        "give --decimal point",
    );
    assert_contains(&append("t,v\n1700000003,2\n"), "another unit");
    assert_contains(&append("t,v\n1700000004000,-999\n"), "--null -999");
}
