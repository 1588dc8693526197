//! `durtop watch`.

use durtop_client::WatchEvent;
use durtop_core::{Error, Result};

use crate::args::{Format, WatchArgs};
use crate::errors::from_client;
use crate::output::{Printer, Target, tell};
use crate::source::Remote;

/// It leaves Ctrl-C and SIGTERM to end the process, which they do even while its reader is stuck.
pub async fn run(args: WatchArgs) -> Result<()> {
    let WatchArgs { query, after_row } = args;
    let shared = &query.shared;
    let request = query.request();
    durtop_exec::check_watchable(&request)?;
    durtop_exec::question(&request)?.check()?;
    let binary_name = shared.format().binary_name();
    let needs_an_end = [
        (query.plot.is_some(), "--plot"),
        (shared.stats, "--stats"),
        (request.explain, "--explain"),
        (shared.format() == Format::Json, "a JSON array"),
        (shared.output.compression().is_some(), "compression"),
        (binary_name.is_some(), binary_name.unwrap_or_default()),
    ];
    if let Some((_, flag)) = needs_an_end.iter().find(|(is_given, _)| *is_given) {
        return Err(Error::invalid(format!(
            "{flag} needs a whole answer, and a watch has no end"
        )));
    }
    let Some(name) = shared.connect.dataset(&shared.source)? else {
        return Err(Error::invalid(
            "a watch needs a dataset: give its name and --server URL",
        ));
    };

    let has_selection = !request.select.is_empty();
    let mut watch = Remote::new(shared, name)?.watch(request, after_row).await?;
    let target = Target::in_place(shared.output.file.as_deref())?;
    let mut printer = Printer::on(target, &shared.output, shared.format())?;
    printer.begin(watch.schema(), &watch.header().tz, has_selection)?;
    tell(format_args!("watching from row {}", watch.last_row()));
    loop {
        match watch.next_event().await.map_err(from_client)? {
            WatchEvent::Rows(batch) => {
                printer.rows(&batch)?;
                printer.flush()?;
            }
            WatchEvent::Interrupted(cause) => tell(format_args!("warning: {cause}; trying again")),
            WatchEvent::Resumed => tell(format_args!("resumed after row {}", watch.last_row())),
        }
    }
}
