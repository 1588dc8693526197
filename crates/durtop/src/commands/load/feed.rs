//! `durtop load --every`: appends what has arrived on a pipe, at each tick.

use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use durtop_core::{Error, ErrorKind, Result};
use durtop_input::Options;
use durtop_proto::v1 as pb;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use super::outcome_line;
use super::readings::{load_copies, ways_to_read};
use super::records::{Piece, Records};
use super::spool::{STANDARD_INPUT, Spool};
use super::upload::Destination;
use crate::args::LoadArgs;
use crate::errors::cannot_read;
use crate::output::{say, tell};
use crate::signals::Signals;

const READ_BYTES: usize = 64 << 10;
/// A backlog is appended in pieces of this size, without waiting for a tick. It is above the longest
/// row, so a record that fills a piece is refused by the reader.
const MOST_PIECE_BYTES: usize = 32 << 20;
/// Between tries while the cluster is away, on top of the client's own retries.
const PAUSE: Duration = Duration::from_secs(1);

struct Feed<'a> {
    args: &'a LoadArgs,
    destination: Destination,
    signals: Signals,
    /// The last reply, with the rows of all of them.
    total: Option<pb::LoadResponse>,
}

pub async fn run(args: &LoadArgs, mut destination: Destination, tick: Duration) -> Result<()> {
    if args.files != [STANDARD_INPUT] {
        return Err(Error::invalid(
            "--every reads standard input, as in: tail -f FILE | durtop load - --append --every 1s ...",
        ));
    }
    destination.shows_progress = false;
    let ways = ways_to_read(&destination, &args.reading);
    // The last way has every remembered flag that bears on the layout.
    let mut records = Records::new(ways.last().unwrap_or(&Options::default()));
    let mut feed = Feed {
        args,
        destination,
        signals: Signals::listen()?,
        total: None,
    };
    let mut chunks = read_standard_input();
    let mut ticks = tokio::time::interval(tick);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let (is_last, takes_all) = tokio::select! {
            _ = ticks.tick() => (false, false),
            () = feed.signals.stop() => {
                while let Ok(Ok(chunk)) = chunks.try_recv() {
                    records.push(&chunk)?;
                }
                (true, false)
            }
            chunk = chunks.recv() => match chunk {
                None => (true, true),
                Some(chunk) => {
                    records.push(&chunk.map_err(|cause| cannot_read(Path::new("standard input"), &cause))?)?;
                    if records.pending_bytes() < MOST_PIECE_BYTES {
                        continue;
                    }
                    (false, false)
                }
            },
        };
        let lines_loaded = records.lines_taken();
        let piece = records
            .take(takes_all)
            .or_else(|| records.take(records.pending_bytes() >= MOST_PIECE_BYTES));
        if let Some(piece) = piece {
            feed.append(piece)
                .await
                .map_err(|error| stopped_after(lines_loaded, &error))?;
        }
        if is_last {
            return say(feed
                .total
                .as_ref()
                .map_or("loaded 0 rows".to_owned(), outcome_line));
        }
    }
}

/// On a thread of its own. While a piece is being appended, the pipe fills and holds its writer back.
fn read_standard_input() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, receiver) = mpsc::channel(1);
    std::thread::spawn(move || {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            let chunk = match io::stdin().read(&mut buffer) {
                Ok(0) => return,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                outcome => outcome.map(|length| buffer[..length].to_vec()),
            };
            if sender.blocking_send(chunk).is_err() {
                return;
            }
        }
    });
    receiver
}

fn stopped_after(lines_loaded: u64, error: &Error) -> Error {
    let rest = match error.kind() {
        ErrorKind::Invalid => "no later line is",
        _ => "the next piece may or may not be",
    };
    Error::new(
        error.kind(),
        format!("{error}\nit is loaded up to line {lines_loaded}, and {rest}"),
    )
}

impl Feed<'_> {
    /// Tries for as long as the cluster is away, or up to `--timeout`. One id for all the tries keeps
    /// the rows from being added twice.
    async fn append(&mut self, piece: Piece) -> Result<()> {
        let spools = [Spool::of_standard_input(
            &piece.text[..],
            piece.lines_left_out,
        )?];
        let sources = [spools[0].path()];
        self.destination.begin.load_id = uuid::Uuid::new_v4().simple().to_string();
        let began = Instant::now();
        let mut loaded = loop {
            let mut ways = ways_to_read(&self.destination, &self.args.reading);
            ways.iter_mut().for_each(|way| way.is_excerpt = true);
            let error = match load_copies(&self.destination, &sources, &spools, ways).await {
                Ok(loaded) => break loaded,
                Err(error) => error,
            };
            let has_time = self
                .args
                .connect
                .timeout
                .is_none_or(|limit| began.elapsed() < limit);
            if !has_time || !matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Exhausted) {
                return Err(error);
            }
            tell(format_args!("warning: {error}; trying again"));
            tokio::select! {
                () = tokio::time::sleep(PAUSE) => {}
                () = self.signals.stop() => return Err(error),
            }
        };
        self.destination.joined.clone_from(&loaded.dataset);
        // Otherwise each append would wait for old rows to be removed, and undo a later change of span.
        self.destination.begin.retain.clear();
        loaded.rows += self.total.as_ref().map_or(0, |total| total.rows);
        loaded.repeated = false;
        self.total = Some(loaded);
        Ok(())
    }
}
