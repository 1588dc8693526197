//! `durtop batch`. A wrong query is reported by its line, and the others still run.

mod queries;

use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

use durtop_core::internal::Indexing;
use durtop_core::{Error, Result};
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;
use indicatif::{ProgressBar, ProgressDrawTarget};

use self::queries::Queries;
use super::cost::tell_stats;
use crate::args::BatchArgs;
use crate::errors::exit_code;
use crate::files::refuse_to_overwrite;
use crate::output::{Printer, progress, tell};
use crate::source::Source;

/// On files, building the tree pays from about this many queries on.
const WORTH_INDEXING: usize = 8;
/// Where there is no terminal for a bar, a line of progress is written this often: enough to show
/// life without filling a log.
const REPORT_EVERY: Duration = Duration::from_secs(10);

pub async fn run(args: BatchArgs) -> Result<()> {
    let shared = &args.shared;
    let mut printer = Printer::new(&shared.output, shared.format())?;
    refuse_to_overwrite(shared.output.file.as_deref(), &[&args.queries])?;

    let queries = Queries::read(&args.queries, &args.empty_request())?;
    for failure in &queries.rejected {
        tell_failure(&args.queries, failure);
    }
    let indexing = if queries.count >= WORTH_INDEXING {
        Indexing::Build
    } else {
        Indexing::Scan
    };
    let source = Source::open(shared, &queries.needs, None, indexing)?;

    let mut progress = Progress::new(&args, &queries);
    let totals = print_answers(&source, queries.requests, &mut printer, &mut progress).await?;
    let outcome = progress.finish();
    printer.finish()?;
    if !shared.stats {
        return outcome;
    }

    // The statistics are the last line, even after an error, so `main` cannot be left to report it.
    let mut code = 0;
    if let Err(error) = outcome {
        tell(format_args!("error: {error}"));
        code = exit_code(&error);
    }
    let header = totals.header.unwrap_or_default();
    tell_stats(&totals.summary, &header, source.skipped_rows());
    std::process::exit(code.into());
}

/// What the requests of a batch come to, taken as one answer.
#[derive(Default)]
struct Totals {
    /// That of the first request.
    header: Option<pb::Header>,
    summary: pb::Summary,
}

/// Runs the requests in turn, and prints their rows under one header.
async fn print_answers(
    source: &Source,
    requests: Vec<pb::BatchRequest>,
    printer: &mut Printer,
    progress: &mut Progress<'_>,
) -> Result<Totals> {
    let mut totals = Totals::default();
    for mut request in requests {
        // Later requests read the snapshot that the first one found, whatever has changed since.
        if let Some(first) = &totals.header {
            request.snapshot = first.snapshot;
        }
        let selected = !request.select.is_empty();
        let mut events = source.batch(request).await?;
        while let Some(event) = events.try_next().await? {
            match event {
                Event::Header(header, schema) if totals.header.is_none() => {
                    printer.begin(schema, &header.tz, selected)?;
                    totals.header = Some(header);
                }
                Event::Header(header, _)
                    if totals
                        .header
                        .as_ref()
                        .is_some_and(|first| first.columns != header.columns) =>
                {
                    return Err(Error::invalid(
                        "a batch has one set of columns, but later queries differ from the first in per or by",
                    ));
                }
                Event::Rows(batch) => printer.rows(&batch)?,
                Event::Finished(finished) => progress.advance(&finished),
                Event::Summary(one) => durtop_exec::add_summary(&mut totals.summary, one),
                Event::Header(..) | Event::Encoded(_) => {}
            }
        }
    }
    Ok(totals)
}

fn tell_failure(file: &Path, failure: &pb::QueryFailure) {
    let pb::QueryFailure { number, message } = failure;
    tell(format_args!("{}, line {number}: {message}", file.display()));
}

/// Counts the queries that are done or have failed, and keeps the user informed of both.
struct Progress<'a> {
    file: &'a Path,
    bar: ProgressBar,
    last_report: Instant,
    total: usize,
    failed: usize,
}

impl<'a> Progress<'a> {
    fn new(args: &'a BatchArgs, queries: &Queries) -> Self {
        let to_run = queries.count - queries.rejected.len();
        let bar = progress(to_run as u64, "queries");
        // Rows on the terminal would tear the bar, and show progress well enough themselves.
        if args.shared.output.file.is_none() && std::io::stdout().is_terminal() {
            bar.set_draw_target(ProgressDrawTarget::hidden());
        }
        Self {
            file: &args.queries,
            bar,
            last_report: Instant::now(),
            total: queries.count,
            failed: queries.rejected.len(),
        }
    }

    fn advance(&mut self, finished: &pb::Finished) {
        self.failed += finished.failures.len();
        for failure in &finished.failures {
            self.bar.suspend(|| tell_failure(self.file, failure));
        }
        self.bar.inc(finished.queries);
        if !std::io::stderr().is_terminal() && self.last_report.elapsed() > REPORT_EVERY {
            let done = self.bar.position();
            tell(format_args!("{done} of {} queries done", self.total));
            self.last_report = Instant::now();
        }
    }

    /// Clears the bar, and fails if any query did.
    fn finish(self) -> Result<()> {
        self.bar.finish_and_clear();
        let Self { failed, total, .. } = self;
        if failed > 0 {
            return Err(Error::invalid(format!(
                "{failed} of {total} queries failed"
            )));
        }
        Ok(())
    }
}
