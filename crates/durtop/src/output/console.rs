//! Single lines and progress bars, on standard output and standard error.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::Mutex;
use std::time::Duration;

use durtop_core::Result;
use durtop_core::internal::printable;
use durtop_store::lock;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::errors::cannot_write;

/// A bar is redrawn this often even if it has not moved, so that its clock shows signs of life.
const REDRAW_EVERY: Duration = Duration::from_millis(200);
/// A query that is over within this time shows no sign of progress, which would only flicker.
const QUIET_AT_FIRST: Duration = Duration::from_millis(500);
const SPINNING: &str = "{spinner} {msg}, {elapsed}";

/// That of the [`Activity`] under way, which a message must not tear.
static SPINNER: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Writes a line to standard output. Unlike `println!`, it does not panic if that is closed.
pub fn say(line: impl Display) -> Result<()> {
    writeln!(std::io::stdout(), "{line}").map_err(|cause| cannot_write(&cause))
}

/// Writes a message to standard error. Users' text in it cannot steer the terminal.
pub fn tell(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<_> = message.lines().map(printable).collect();
    // Standard error may be closed, and then there is nowhere left to say so.
    let write = || writeln!(std::io::stderr(), "{}", lines.join("\n"));
    let spinner = lock(&SPINNER).clone();
    let _ = spinner.map_or_else(write, |spinner| spinner.suspend(write));
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// A bar on standard error, drawn only on a terminal. Until it has a total, it only spins.
pub fn progress(total: u64, unit: &str) -> ProgressBar {
    let bar = ProgressBar::new(total).with_finish(ProgressFinish::AndClear);
    set_total(&bar, total, unit);
    if !bar.is_hidden() {
        bar.enable_steady_tick(REDRAW_EVERY);
    }
    bar
}

pub fn set_total(bar: &ProgressBar, total: u64, unit: &str) {
    let counting = format!("{{msg}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{elapsed}}");
    bar.set_style(style(if total == 0 { SPINNING } else { &counting }));
    bar.set_length(total);
}

/// A line on a terminal that says what a query is doing, once it has taken a while. It goes when this is
/// dropped.
pub struct Activity {
    spinner: ProgressBar,
}

impl Activity {
    pub fn start(message: &'static str) -> Self {
        let spinner = ProgressBar::hidden()
            .with_style(style(SPINNING))
            .with_message(message);
        if std::io::stderr().is_terminal() {
            *lock(&SPINNER) = Some(spinner.clone());
            let spinner = spinner.clone();
            std::thread::spawn(move || {
                std::thread::sleep(QUIET_AT_FIRST);
                if !spinner.is_finished() {
                    spinner.set_draw_target(ProgressDrawTarget::stderr());
                    spinner.enable_steady_tick(REDRAW_EVERY);
                }
            });
        }
        Self { spinner }
    }

    pub fn say(&self, message: impl Into<Cow<'static, str>>) {
        if !self.spinner.is_finished() {
            self.spinner.set_message(message);
        }
    }

    /// Takes the line away while something else is written.
    pub fn aside<T>(&self, write: impl FnOnce() -> T) -> T {
        self.spinner.suspend(write)
    }

    pub fn end(&self) {
        self.spinner.finish_and_clear();
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        self.end();
        lock(&SPINNER).take();
    }
}

/// A size such as `1.50 KiB`.
pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}
