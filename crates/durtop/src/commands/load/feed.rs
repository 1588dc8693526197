//! `durtop load --every`: appends what has arrived on a pipe, at each tick.

use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use durtop_core::{Error, ErrorKind, Result};
use durtop_input::{Header, Options, Proven, head_search};
use durtop_proto::v1 as pb;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use super::outcome_line;
use super::readings::{load_copies, ways_to_read};
use super::records::{Ending, Piece, Records};
use super::spool::{STANDARD_INPUT, Spool};
use super::upload::{Destination, Sent};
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
    /// What earlier pieces have shown of how the feed spells its cells.
    proven: Proven,
}

pub async fn run(args: &LoadArgs, mut destination: Destination, tick: Duration) -> Result<()> {
    if args.files != [STANDARD_INPUT] {
        return Err(Error::invalid(
            "--every reads standard input, as in: tail -f FILE | durtop load - --append --every 1s ...",
        ));
    }
    destination.shows_progress = false;
    // The last way has every remembered flag that bears on the layout. But a remembered line for the
    // header may be another source's, and the dataset's names show where it is in this one.
    let layout = Options {
        header: args.reading.options(None).header,
        ..ways_to_read(&destination, &args.reading)
            .pop()
            .unwrap_or_default()
    };
    let mut records = Records::new(layout.format, head_search(&layout, &destination.needs()?)?);
    let mut feed = Feed {
        args,
        destination,
        signals: Signals::listen()?,
        total: None,
        proven: Proven::default(),
    };
    let mut chunks = read_standard_input();
    let mut ticks = tokio::time::interval(tick);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let ending = tokio::select! {
            _ = ticks.tick() => Ending::MoreToCome,
            () = feed.signals.stop() => {
                while let Ok(Ok(chunk)) = chunks.try_recv() {
                    records.push(&chunk)?;
                }
                Ending::Stopped
            }
            chunk = chunks.recv() => match chunk {
                None => Ending::EndOfInput,
                Some(chunk) => {
                    records.push(&chunk.map_err(|cause| cannot_read(Path::new("standard input"), &cause))?)?;
                    if records.pending_bytes() < MOST_PIECE_BYTES {
                        continue;
                    }
                    Ending::MoreToCome
                }
            },
        };
        let lines_loaded = records.lines_taken();
        let mut piece = records.take(ending);
        if piece.is_none() && records.pending_bytes() >= MOST_PIECE_BYTES {
            piece = records.take(Ending::EndOfInput);
        }
        if let Some(piece) = piece {
            let makes_dataset = feed.destination.joined.is_none();
            if makes_dataset && records.header_option() != layout.header {
                tell(format_args!(
                    "warning: standard input seems to have no header, so its columns are column1, \
                     column2 and so on; --header-line names one"
                ));
            }
            feed.append(piece, records.header_option())
                .await
                .map_err(|error| stopped_after(lines_loaded, &error))?;
        }
        if ending != Ending::MoreToCome {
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
    /// The likeliest first. What earlier pieces have proven settles a piece that is in doubt by itself.
    fn ways_to_read(&self, header: Header) -> Vec<Options> {
        let plain = ways_to_read(&self.destination, &self.args.reading);
        let with_proof = |way: &Options| {
            let order = self.proven.order.filter(|_| way.time_unit.is_none());
            Options {
                decimal: way.decimal.or(self.proven.decimal),
                time_format: way.time_format.clone().or(order.map(str::to_owned)),
                ..way.clone()
            }
        };
        let mut ways = Vec::new();
        for way in plain.iter().cloned().chain(plain.iter().map(with_proof)) {
            let way = Options {
                header,
                is_excerpt: true,
                ..way
            };
            if !ways.contains(&way) {
                ways.push(way);
            }
        }
        ways
    }

    /// Tries for as long as the cluster is away, or up to `--timeout`. One id for all the tries keeps
    /// the rows from being added twice.
    async fn append(&mut self, piece: Piece, header: Header) -> Result<()> {
        let spools = [Spool::of_standard_input(
            &piece.text[..],
            piece.lines_left_out,
        )?];
        let sources = [spools[0].path()];
        self.destination.begin.load_id = uuid::Uuid::new_v4().simple().to_string();
        let began = Instant::now();
        let Sent { mut loaded, proven } = loop {
            let ways = self.ways_to_read(header);
            let error = match load_copies(&self.destination, &sources, &spools, ways).await {
                Ok(sent) => break sent,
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
        self.proven = Proven {
            decimal: self.proven.decimal.or(proven.decimal),
            order: self.proven.order.or(proven.order),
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
