//! Scratch folders, and the commands and servers that run in them.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const BINARY: &str = env!("CARGO_BIN_EXE_durtop");

/// Together these make a minute. Only a failing test waits that long, and a busy machine needs it.
const POLLS: usize = 600;
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A temporary folder to run commands in.
pub struct Scratch {
    folder: tempfile::TempDir,
}

impl Scratch {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Copies a file or a folder into this one.
    pub fn copy_in(&self, path: &str) {
        self.pipe(&format!("cp -R '{path}' ."), b"").ok();
    }

    /// A shell command, in which `durtop` is the binary under test. It gets no variable but `PATH`,
    /// so a developer's own server and keys are out of its reach.
    pub fn shell(&self, script: &str) -> Command {
        let binary_folder = Path::new(BINARY).parent().unwrap().display();
        let search_path = format!("{binary_folder}:{}", std::env::var("PATH").unwrap());
        let mut command = Command::new("sh");
        command
            .args(["-c", script])
            .current_dir(self.folder.path())
            .env_clear()
            .env("PATH", search_path);
        command
    }

    /// Runs a shell command to its end, with `input` on standard input.
    pub fn pipe(&self, script: &str, input: &[u8]) -> Outcome {
        let mut child = self
            .shell(script)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // The command may end without reading it.
        let _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        Outcome {
            code: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// Runs `durtop` with these arguments, as a shell reads them.
    pub fn run(&self, arguments: &str) -> Outcome {
        self.pipe(&format!("durtop {arguments}"), b"")
    }

    /// Like [`run`](Self::run), with the `--server` flag for `server`.
    pub fn run_on(&self, server: &Server, arguments: &str) -> Outcome {
        self.run(&format!("{arguments} {}", server.flag()))
    }

    /// Starts a server on a free port, unless the arguments name one, and waits until it is ready.
    /// It takes settings from the file `env`, and logs to the file `log`.
    pub fn serve(&self, arguments: &str) -> Server {
        let script = format!(
            "[ ! -f env ] || . ./env
            DURTOP_LISTEN=127.0.0.1:0 DURTOP_STORE=store exec durtop {arguments} 2>>log"
        );
        // The `Server` comes first, so that the process is killed even if this panics.
        let mut server = Server {
            child: self.shell(&script).stdout(Stdio::piped()).spawn().unwrap(),
            address: String::new(),
        };
        let mut output = BufReader::new(server.child.stdout.take().unwrap());
        let mut first_line = String::new();
        output.read_line(&mut first_line).unwrap();
        let Some(address) = first_line.trim().strip_prefix("ready ") else {
            panic!("{}", self.read("log"));
        };
        server.address = address.to_owned();
        server
    }
}

/// How a command ended, and what it wrote to standard output and standard error.
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Outcome {
    /// Asserts success, and gives the output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.err);
        self.out
    }

    /// Asserts an exit with `code` and a message that has `cause` in it, without any panic.
    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) {
        assert_eq!(self.code, Some(code), "{}", self.err);
        assert_contains(&self.err, cause);
        assert!(!self.err.contains("panicked"), "{}", self.err);
    }

    /// What `--stats` wrote.
    pub fn stats(&self) -> serde_json::Value {
        serde_json::from_str(self.err.lines().last().unwrap()).unwrap()
    }
}

/// A server process, which is killed when this is dropped.
pub struct Server {
    pub child: Child,
    pub address: String,
}

impl Server {
    pub fn flag(&self) -> String {
        format!("--server http://{}", self.address)
    }

    /// Sends it a signal, such as `TERM`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &script]).status();
        assert!(status.unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}

/// Waits for `condition`, and panics with `what` if it does not come true.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    for _ in 0..POLLS {
        if condition() {
            return;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    panic!("never happened: {what}");
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[track_caller]
pub fn assert_starts_with(text: &str, start: &str) {
    assert!(text.starts_with(start), "no {start:?} to start:\n{text}");
}

#[track_caller]
pub fn assert_ends_with(text: &str, end: &str) {
    assert!(text.ends_with(end), "no {end:?} to end:\n{text}");
}

/// All the lines after the first.
pub fn without_header(text: &str) -> &str {
    let (_header, rows) = text.split_once('\n').unwrap();
    rows
}

/// Each answer in CSV output with no extra columns, as `ROW:SCORE`, with spaces between them.
pub fn rows_and_scores(csv: &str) -> String {
    let answer = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        let [.., row, score, _rank, _complete] = cells[..] else {
            panic!("too few cells: {line}");
        };
        format!("{row}:{}", score.strip_suffix(".0").unwrap_or(score))
    };
    let answers: Vec<String> = without_header(csv).lines().map(answer).collect();
    answers.join(" ")
}

/// A scratch folder with a cluster, for files that must read alike in a query and in a load.
pub struct BothWays {
    // It comes first, so that it ends before its store is deleted.
    pub server: Server,
    pub scratch: Scratch,
}

impl BothWays {
    pub fn new() -> Self {
        let scratch = Scratch::new();
        let server = scratch.serve("up --workers 1");
        Self { server, scratch }
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.scratch.run_on(&self.server, arguments)
    }

    /// Asserts the [`rows_and_scores`] of a question on `source`, which may have reading flags, and on the
    /// dataset `d` that it makes. Gives the warnings of the query, and those of the load.
    #[track_caller]
    pub fn check(&self, source: &str, question: &str, expected: &str) -> [String; 2] {
        let on_files = self
            .scratch
            .run(&format!("query {source} {question} --format csv"));
        let load = self.run(&format!(
            "load {source} --dataset d --replace --shard-rows 2"
        ));
        let warnings = [on_files.err.clone(), load.err.clone()];
        assert_eq!(rows_and_scores(&on_files.ok()), expected, "{source}");
        load.ok();
        let loaded = self.run(&format!("query d {question} --format csv"));
        assert_eq!(rows_and_scores(&loaded.ok()), expected, "{source}, loaded");
        warnings
    }
}
