//! `durtop load` of several files through several coordinators.

use crate::harness::{Scratch, Server, assert_contains};

const ASK: &str = "--score v -k 2 --back 9 --by g --format csv";

struct TwoCoordinators {
    coordinators: [Server; 2],
    _worker: Server,
    scratch: Scratch,
}

impl TwoCoordinators {
    /// With six files whose times overlap, of which only the last shows that `v` has fractions.
    fn new() -> Self {
        let scratch = Scratch::new();
        for file in 0..6 {
            let row = |row: usize| {
                format!(
                    "{},{},{}\n",
                    row * 7 % 50 + file,
                    row % 3,
                    row * (file + 3) % 23
                )
            };
            let rows: String = (0..40).map(row).collect();
            let last = if file == 5 {
                "3,1,99.5\n4,1,oops\n"
            } else {
                ""
            };
            scratch.write(&format!("in/{file}.csv"), format!("t,g,v\n{rows}{last}"));
        }
        let worker = scratch.serve("worker");
        let start = |_| {
            scratch.serve(&format!(
                "coordinator --max-loads 1 --worker {}",
                worker.address
            ))
        };
        Self {
            coordinators: [0, 1].map(start),
            _worker: worker,
            scratch,
        }
    }

    fn flag(&self) -> String {
        let [first, second] = &self.coordinators;
        format!(
            "--server http://{},http://{}",
            first.address, second.address
        )
    }
}

#[test]
fn parts_give_the_rows_and_row_numbers_of_one_load_even_if_a_coordinator_is_gone() {
    let mut cluster = TwoCoordinators::new();
    let servers = cluster.flag();
    for time in ["t", "_row"] {
        let reading = format!("in --time {time} --skip-bad-rows");
        let expected = cluster.scratch.run(&format!("query {reading} {ASK}")).ok();
        let load = cluster.scratch.run(&format!(
            "load {reading} --dataset d --replace --shard-rows 30 --parallel 4 {servers}"
        ));
        assert_contains(&load.err, "skipped 1 bad row of 242");
        assert_contains(&load.ok(), "loaded 241 rows; d has 241 rows");
        let answer = cluster
            .scratch
            .run_on(&cluster.coordinators[1], &format!("query d {ASK}"));
        assert_eq!(answer.ok(), expected, "{time}");
        let _ = cluster.coordinators[0].child.kill();
    }
}

#[test]
fn a_load_in_parts_keeps_the_rules_of_any_load() {
    let cluster = TwoCoordinators::new();
    let load = |flags: &str| {
        cluster.scratch.run(&format!(
            "load in/[0-4].csv --time t --dataset d {flags} {}",
            cluster.flag()
        ))
    };
    load("").ok();
    load("").fails(2, "already exists");
    assert_contains(&load("--append --load-id once").ok(), "d has 400 rows");
    assert_contains(
        &load("--append --load-id once").ok(),
        "had already loaded 200 rows; d has 400 rows",
    );
    load("--append --every 1s").fails(2, "--every feeds one coordinator");
    cluster.scratch.run("verify --store store").ok();
}
