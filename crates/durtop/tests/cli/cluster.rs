//! Datasets on real server processes, which are killed, frozen and started again.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use serde_json::Value;

use crate::harness::{
    Scratch, Server, assert_contains, assert_ends_with, assert_starts_with, eventually,
};
use crate::{ANSWER, ASK, CLEAN};

/// The workers as `status --json` shows them.
fn workers_of(scratch: &Scratch, coordinator: &Server) -> Vec<Value> {
    let outcome = scratch.run_on(coordinator, "status --json");
    let status: Value = serde_json::from_str(&outcome.out).unwrap();
    status["workers"].as_array().unwrap().clone()
}

#[test]
fn a_dataset_is_loaded_changed_and_dropped_and_survives_a_kill() {
    let scratch = Scratch::new();
    let late = "value,day,name\n9000,2023-12-02,007\n";
    let bad = "day,name,value\n2024-01-01,Cy,1\n2024-01-02,Di,lots\n";
    scratch.write("d.csv", CLEAN);
    scratch.write("late.csv", late);
    scratch.write("bad.csv", bad);

    let first = scratch.serve("up");
    let load = "load d.csv --dataset d --shard-rows 1 --overlap 0 --index -value";
    scratch.run_on(&first, load).ok();
    let workers = workers_of(&scratch, &first);
    drop(first);
    let has_ended =
        |worker: &Value| TcpStream::connect(worker["address"].as_str().unwrap()).is_err();
    eventually("the workers end with `up`", || {
        workers.iter().all(has_ended)
    });

    let server = scratch.serve("up --workers 2");
    let run = |arguments: &str| scratch.run_on(&server, arguments);
    let query = format!("query d {ASK}");
    assert_eq!(run(&query).ok(), ANSWER);
    run("load d.csv --dataset d").fails(2, "--append or --replace");
    run("load bad.csv --dataset d --append").fails(2, "bad.csv, line 3, column \"value\"");
    run("load d.csv --dataset d --replace --overlap 5").fails(2, "overlap");
    run("load d.csv --dataset ../d").fails(2, "not a dataset name");
    run(&format!("{query} --time value")).fails(2, "loaded with \"day\"");

    let append = "load late.csv --dataset d --append --load-id once";
    assert_starts_with(&run(append).ok(), "loaded 1 row; d has 5 rows");
    assert_starts_with(&run(append).ok(), "had already loaded 1 row; d has 5 rows");
    let late_answer = "\n2023-12-02,007,9000.0,5,9000.0,1,false\n";
    assert_contains(&run(&query).ok(), late_answer);
    assert_eq!(run(&format!("{query} --snapshot 1")).ok(), ANSWER);

    run("delete d").fails(2, "say which rows");
    let deleted = run("delete d --where \"name = '007'\"").ok();
    assert_eq!(deleted, "deleted 1 row; d is at snapshot 3\n");
    assert_eq!(run(&query).ok(), ANSWER);
    assert_contains(&run("describe d").ok(), "value   float  1");
    assert_contains(&run("datasets").ok(), "2023-12-28");

    assert_contains(&run("load bad.csv --dataset kept").err, "stored as text");
    run("query kept --score value --back 1y").fails(2, "bad.csv, line 3");
    let skipping = run("load bad.csv --dataset d --append --skip-bad-rows");
    assert_contains(&skipping.err, "skipped 1 bad row");

    run("drop d").ok();
    run("describe d").fails(2, "no dataset \"d\"");
}

#[test]
fn an_answer_is_whole_when_workers_die_freeze_or_drain_in_mid_stream() {
    // The answer is far more than the pipe and the pages in flight can hold, so it is still under
    // way when the signals come.
    let scratch = Scratch::new();
    scratch.run("gen rising -n 1200k -d 1 -o d.parquet").ok();
    // Each record within a window of a shard's start takes a probe, and a failover sends them all
    // in one message. The window is short so that even an unoptimised coordinator encodes that
    // message well within the time limit of a health check on the same connection.
    let ask = "--score x1 -k 60 --back 500 --select t --format csv";
    let expected = scratch.run(&format!("query d.parquet --time t {ask}")).ok();

    let workers: [Server; 4] = std::array::from_fn(|_| scratch.serve("worker"));
    let [killed, frozen, draining, last] = &workers;
    let addresses = workers.each_ref().map(|worker| worker.address.as_str());
    let addresses = addresses.join(",");
    let coordinator = scratch.serve(&format!("coordinator --worker {addresses} --replicas 2"));
    let run = |arguments: &str| scratch.run_on(&coordinator, arguments);
    run("load d.parquet --time t --dataset d --shard-rows 50k --overlap 0").ok();

    let query = format!("query d {ask}");
    let script = format!("exec durtop {query} {}", coordinator.flag());
    let mut client = scratch
        .shell(&script)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut reader = BufReader::new(client.stdout.take().unwrap());
    let mut out = String::new();
    reader.read_line(&mut out).unwrap();
    killed.signal("KILL");
    frozen.signal("STOP");
    draining.signal("TERM");
    reader.read_to_string(&mut out).unwrap();
    assert!(client.wait().unwrap().success());
    // `assert_eq!` would print megabytes.
    assert!(out == expected);

    last.signal("KILL");
    run(&format!("{query} --timeout 6s")).fails(1, "error: ");

    frozen.signal("CONT");
    eventually("the thawed worker is back", || {
        let workers = workers_of(&scratch, &coordinator);
        let healthy = workers.iter().filter(|worker| worker["healthy"] == true);
        healthy.count() == 1
    });
    assert!(run(&query).ok() == expected);
}

#[test]
fn a_damaged_segment_fails_the_query_and_is_named() {
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    let first = scratch.serve("up --workers 1");
    let load = "load d.csv --dataset d --shard-rows 2";
    scratch.run_on(&first, load).ok();
    drop(first);

    let mut segments = scratch.path("store/d/segments").read_dir().unwrap();
    let segment = segments.next().unwrap().unwrap();
    std::fs::write(segment.path(), "damaged").unwrap();
    let second = scratch.serve("up --workers 1");
    let outcome = scratch.run_on(&second, &format!("query d {ASK}"));
    outcome.fails(1, segment.file_name().to_str().unwrap());
}

/// The metrics page of the node that wrote this log.
fn fetch_metrics(log: &str) -> String {
    let (_, rest) = log.split_once("metrics at http://").unwrap();
    let (address, _) = rest.split_once('/').unwrap();
    let mut http = TcpStream::connect(address).unwrap();
    http.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut page = String::new();
    http.read_to_string(&mut page).unwrap();
    page
}

#[test]
fn a_query_shows_in_the_metrics_and_in_every_log_and_sigterm_is_a_clean_end() {
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN);
    let mut server = scratch.serve("up --workers 1 --log debug --metrics-listen 127.0.0.1:0");
    scratch.run_on(&server, "load d.csv --dataset d").ok();
    let outcome = scratch.run_on(&server, &format!("query d {ASK} --stats"));
    let id = &outcome.stats()["query_id"];
    eventually("both nodes log the id", || {
        let log = scratch.read("log");
        log.contains(&format!("query{{query_id={id}}}"))
            && log.contains(&format!("work{{query_id={id}}}"))
    });

    let metrics = fetch_metrics(&scratch.read("log"));
    assert_contains(
        &metrics,
        r#"durtop_calls_total{method="Query",code="Ok"} 1"#,
    );
    assert_contains(&metrics, "durtop_answer_rows_total 3");

    server.signal("TERM");
    assert!(server.child.wait().unwrap().success());
}

/// The fixture was written by the release that introduced format 1, and must never be written
/// again.
#[test]
fn a_store_of_format_1_opens_whole_and_takes_changes() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");
    let scratch = Scratch::new();
    scratch.copy_in(&format!("{fixture}/store"));
    scratch.copy_in(&format!("{fixture}/rows.csv"));
    let server = scratch.serve("up --workers 1");
    let run = |arguments: &str| scratch.run_on(&server, arguments);

    let kinds = run("query kinds --score 0 --back 0 --format csv").ok();
    assert_eq!(kinds, scratch.read("rows.csv"));
    let numbered = run("query numbered --score 'minmax(v)' --back 1 --format csv").ok();
    assert_ends_with(&numbered, "\n3.5,4,1.0,1,true\n");
    let decimal = run("query decimal --score v --back 0.75 --format csv").ok();
    assert_ends_with(&decimal, "\n1.000000001,2,2,2.0,1,true\n");
    run("describe dropped").fails(2, "no dataset");

    scratch.write("more.csv", "v\n9\n");
    let append = "load more.csv --dataset numbered --append";
    let repeated = run(&format!("{append} --load-id second")).ok();
    assert_starts_with(&repeated, "had already");
    assert_contains(&run(append).ok(), "has 5 rows");
}

/// Likewise for format 2. Its dataset has a tail, a list, a floor, a span to retain, remembered flags,
/// and text that is scored.
#[test]
fn a_store_of_format_2_opens_whole_and_takes_changes() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2");
    let scratch = Scratch::new();
    scratch.copy_in(&format!("{fixture}/store"));
    scratch.copy_in(&format!("{fixture}/rows.csv"));
    scratch.run("verify --store store").ok();
    let server = scratch.serve("up --workers 1");
    let run = |arguments: &str| scratch.run_on(&server, arguments);

    let rows = run("query feed --score size --back 0 --start 16380 --format csv").ok();
    assert_eq!(rows, scratch.read("rows.csv"));
    assert_contains(&run("describe feed").ok(), "retains    1000000\n");

    scratch.write("more.csv", "t,v,size\n20000,-999,2M\n");
    let append = "load more.csv --dataset feed --append";
    assert_starts_with(
        &run(&format!("{append} --load-id piece-1")).ok(),
        "had already",
    );
    assert_contains(&run(append).ok(), "has 16461 rows");
    let last = run("query feed --score size --back all --start 20000 --format csv").ok();
    assert_ends_with(&last, "\n20000,,2M,16461,2000000.0,1,true\n");
}

/// `.ci/run` starts an S3 server on loopback, makes the bucket and runs this.
#[test]
#[ignore = "needs an S3 server on the loopback port DURTOP_TEST_S3_PORT, with the bucket durtop"]
fn a_dataset_on_s3_survives_a_restart() {
    let port = std::env::var("DURTOP_TEST_S3_PORT").unwrap();
    let port: u16 = port.parse().unwrap();
    let keys = "AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy AWS_ALLOW_HTTP=true";
    let settings = format!("export {keys} AWS_ENDPOINT=http://127.0.0.1:{port}");
    let scratch = Scratch::new();
    scratch.write("d.csv", CLEAN).write("env", settings);

    let first = scratch.serve("up --store s3://durtop/cli");
    let load = "load d.csv --dataset d --replace --shard-rows 1";
    scratch.run_on(&first, load).ok();
    drop(first);

    let second = scratch.serve("up --store s3://durtop/cli");
    let run = |arguments: &str| scratch.run_on(&second, arguments);
    assert_eq!(run(&format!("query d {ASK}")).ok(), ANSWER);
    assert_contains(&run("datasets").ok(), "2023-12-28");
}
