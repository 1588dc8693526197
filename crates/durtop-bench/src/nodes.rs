//! A real cluster on loopback, from the `durtop` binary beside this one.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use durtop_client::proto::Summary;
use durtop_client::{Client, Code, Load, Query};
use durtop_input::synthetic::{Generator, Shape};
use tempfile::TempDir;

use crate::Outcome;
use crate::case::{weighted_sum, weights};
use crate::engine::DATA_SEED;
use crate::report::millis_since;

/// The columns that every query scores.
const SCORED: [&str; 2] = ["x1", "x2"];
/// The generator's `t`, `x1` and `x2`, without its `_row`.
const LOADED_COLUMNS: [usize; 3] = [0, 1, 2];

/// A server process. Dropping it kills the process.
pub struct Node {
    child: Child,
    address: String,
}

impl Node {
    /// Waits until the server says where it listens.
    fn start(store: &TempDir, arguments: &[&str]) -> Outcome<Self> {
        let child = Command::new(std::env::current_exe()?.with_file_name("durtop"))
            .args(arguments)
            .args(["--listen", "127.0.0.1:0", "--log", "error", "--store"])
            .arg(store.path())
            .stdout(Stdio::piped())
            .spawn()?;
        // Made before the address is known, so that an error below still kills the process.
        let mut node = Self {
            child,
            address: String::new(),
        };
        let output = node.child.stdout.take().ok_or("no output")?;
        let mut line = String::new();
        BufReader::new(output).read_line(&mut line)?;
        let address = line.trim().strip_prefix("ready ");
        node.address = address.ok_or("a node did not start")?.to_owned();
        Ok(node)
    }

    /// Sends a signal such as `KILL` or `STOP`.
    pub fn signal(&self, name: &str) -> Outcome {
        Command::new("kill")
            .args(["-s", name, &self.child.id().to_string()])
            .status()?;
        Ok(())
    }

    /// Resident memory in MB. It reads Linux's `/proc`.
    pub fn memory(&self) -> Outcome<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .ok_or("no VmRSS")?;
        let kibibytes: f64 = line.trim_end_matches("kB").trim().parse()?;
        Ok(kibibytes * 1024.0 / 1e6)
    }

    /// A connection of its own, without retries, so that every failure shows.
    pub fn connect(&self) -> Outcome<Client> {
        Ok(Client::builder(&self.address).retries(0).build()?)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// A coordinator and its workers, on a temporary store.
pub struct Cluster {
    pub coordinator: Node,
    pub workers: Vec<Node>,
    pub client: Client,
    /// Last, so that it is removed after the nodes have gone.
    _store: TempDir,
}

impl Cluster {
    /// Each shard is on one worker only.
    pub fn start(worker_count: usize) -> Outcome<Self> {
        let store = tempfile::tempdir()?;
        let mut workers = Vec::new();
        for _ in 0..worker_count {
            workers.push(Node::start(&store, &["worker"])?);
        }
        let addresses: Vec<&str> = workers.iter().map(|node| node.address.as_str()).collect();
        let addresses = addresses.join(",");
        let arguments = ["coordinator", "--worker", &addresses, "--replicas", "1"];
        let coordinator = Node::start(&store, &arguments)?;
        Ok(Self {
            client: coordinator.connect()?,
            coordinator,
            workers,
            _store: store,
        })
    }

    /// Each node's resident memory in MB, the coordinator's first.
    pub fn memory(&self) -> Outcome<Vec<f64>> {
        let nodes = std::iter::once(&self.coordinator).chain(&self.workers);
        nodes.map(Node::memory).collect()
    }

    /// Loads uniform rows of two columns, with their tree.
    pub async fn load(&self, load: Load, rows: u64) -> Outcome {
        let generator = || Generator::new(Shape::Independent, rows, SCORED.len(), None, DATA_SEED);
        let schema = generator().schema().arrow().project(&LOADED_COLUMNS)?;
        let batches = || {
            futures::stream::iter(generator().map(|batch| {
                let batch = batch.map_err(client_error)?;
                batch.project(&LOADED_COLUMNS).map_err(client_error)
            }))
        };
        let load = load.time("t").index(SCORED.join(","));
        self.client
            .load_stream(load, schema.into(), batches)
            .await?;
        Ok(())
    }
}

/// The most that any one node's memory grew.
pub fn most_growth(before: &[f64], after: &[f64]) -> f64 {
    let growths = before
        .iter()
        .zip(after)
        .map(|(before, after)| after - before);
    growths.fold(f64::MIN, f64::max)
}

fn client_error(cause: impl ToString) -> durtop_client::Error {
    durtop_client::Error::new(Code::Internal, cause.to_string())
}

/// The paper's default query on so many rows, with the weights of a seed.
pub fn query(rows: u64, seed: u64) -> Query {
    let score = weighted_sum(&weights(seed, SCORED.len()), SCORED);
    Query::new(score).k(10).back(rows / 5).start(rows / 2 + 1)
}

/// A query that has been read to its end.
pub struct Answered {
    /// Until the last row.
    pub millis: f64,
    pub summary: Summary,
}

pub async fn ask(client: &Client, dataset: &str, query: Query) -> Outcome<Answered> {
    let start = Instant::now();
    let mut answers = client.query(dataset, query).await?;
    answers.collect().await?;
    Ok(Answered {
        millis: millis_since(start),
        summary: answers.summary().ok_or("no summary")?.clone(),
    })
}
