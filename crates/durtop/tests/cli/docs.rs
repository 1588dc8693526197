//! Runs the commands in the README, the docs and `--help`.
//!
//! A `console` block is a transcript: each `$` line is run, and the lines after it are its output.
//! A line of `...` stands for the rest of the output.

use std::path::{Path, PathBuf};

use crate::harness::{Scratch, Server};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const DOCUMENTED_ADDRESS: &str = "127.0.0.1:7070";

/// Someone who follows a page, in a folder that has the examples.
struct Reader {
    scratch: Scratch,
    server: Option<Server>,
}

impl Reader {
    fn new() -> Self {
        let scratch = Scratch::new();
        scratch.copy_in(&format!("{ROOT}/examples"));
        Self {
            scratch,
            server: None,
        }
    }

    /// Gives the command's output, followed by its message if it fails. Servers get a free port in
    /// place of the documented one.
    fn run(&mut self, command: &str) -> String {
        let mut command = command.replace("cargo run --release --", "durtop");
        if let Some(flags) = command.strip_prefix("durtop up") {
            // The last server must have ended before the next one opens its store.
            self.server = None;
            let flags = flags.trim_end_matches('&');
            self.server = Some(self.scratch.serve(&format!("up {flags}")));
            return format!("ready {DOCUMENTED_ADDRESS}\n");
        }
        // Nothing may go to the documented port, where a developer may have a real server.
        if command.contains(DOCUMENTED_ADDRESS) {
            let Some(server) = &self.server else {
                panic!("{command}: no `durtop up` comes before it");
            };
            command = command.replace(DOCUMENTED_ADDRESS, &server.address);
        }
        let outcome = self.scratch.pipe(&command, b"");
        if outcome.code == Some(0) {
            return outcome.out;
        }
        let message = outcome.err;
        assert!(message.starts_with("error: "), "{command}: {message}");
        outcome.out + &message
    }
}

/// One command of a transcript, and the output that the page shows for it.
struct Step {
    command: String,
    expected: String,
}

impl Step {
    fn agrees_with(&self, output: &str) -> bool {
        match self.expected.strip_suffix("...") {
            Some(start) => output.starts_with(start) && !output.starts_with("error"),
            None => output.trim_end() == self.expected,
        }
    }
}

fn pages() -> Vec<PathBuf> {
    let root = Path::new(ROOT);
    let mut pages = vec![root.join("README.md")];
    for entry in root.join("docs").read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

/// The steps of all the transcripts on a page, in order.
fn steps(page: &str) -> Vec<Step> {
    let page = page.replace("\\\n", "");
    let mut steps = Vec::new();
    for rest in page.split("```console").skip(1) {
        let block = rest.split("```").next().unwrap();
        for step in block.split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            steps.push(Step {
                command: command.to_owned(),
                expected: expected.trim_end().to_owned(),
            });
        }
    }
    steps
}

#[test]
fn transcripts_in_the_docs_are_true() {
    let mut commands = 0;
    for page in pages() {
        let mut reader = Reader::new();
        for step in steps(&std::fs::read_to_string(&page).unwrap()) {
            let command = &step.command;
            let output = reader.run(command);
            let page = page.display();
            assert!(step.agrees_with(&output), "{page}: {command}\n{output}");
            commands += 1;
        }
    }
    assert!(commands >= 12, "only {commands} commands were found");
}

#[test]
fn examples_in_help_work() {
    let mut reader = Reader::new();
    let mut commands = 0;
    // The examples of the top level come first, because they start the server.
    for command in [
        "", "query", "batch", "describe", "load", "delete", "gen", "up",
    ] {
        let help = reader.scratch.run(&format!("{command} --help")).ok();
        let (_, examples) = help.split_once("\nExample").unwrap();
        for example in examples.split("\n  durtop ").skip(1) {
            // A long example is wrapped over several lines.
            let words: Vec<_> = example.split_whitespace().collect();
            let output = reader.run(&format!("durtop {}", words.join(" ")));
            assert!(!output.contains("error: "), "{example}: {output}");
            commands += 1;
        }
    }
    assert_eq!(commands, 13);
}
