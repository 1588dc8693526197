//! `durtop explore`.

use durtop_core::internal::{Field, Indexing, ROW, quoted};
use durtop_core::{Error, Result};
use durtop_exec::Opened;
use durtop_input::{Input, Memory, Needs};
use serde_json::json;

use super::supervise::READY;
use crate::args::ExploreArgs;
use crate::description::Tally;
use crate::errors::from_client;
use crate::explorer::{Data, Explorer, Listener};
use crate::output::{Activity, say, tell};
use crate::signals::Signals;
use crate::source::Source;

pub async fn run(args: ExploreArgs) -> Result<()> {
    // Reading may take long, so an address that is taken or unsafe is found first.
    let listener = Listener::bind(
        &args.serving.listen,
        args.serving.security()?,
        &args.serving.allow_host,
    )
    .await?;
    let explorer = open(&args).await?;

    let mut signals = Signals::listen()?;
    say(format_args!("{READY}{}", listener.address()))?;
    tell(format_args!(
        "open {} in a browser; Ctrl-C stops it",
        listener.url()
    ));
    tokio::select! {
        () = listener.serve(explorer) => {}
        () = signals.stop() => {}
    }
    Ok(())
}

async fn open(args: &ExploreArgs) -> Result<Explorer> {
    let tz = args.tz.clone().unwrap_or_default();
    let dataset = match &args.source[..] {
        [] if args.connect.url().is_none() => {
            return Err(Error::invalid(
                "name files to explore, or a cluster with --server URL",
            ));
        }
        [] => Some(""),
        sources => args.connect.dataset(sources)?,
    };
    let Some(dataset) = dataset else {
        return read_files(args, tz);
    };

    args.reading.refuse_for_a_dataset()?;
    let client = args.connect.client()?;
    // A wrong address, token or name shows now, and not in the browser.
    match dataset {
        "" => drop(client.list().await.map_err(from_client)?),
        name => drop(client.describe(name).await.map_err(from_client)?),
    }
    let origin = json!({"server": args.connect.url(), "dataset": dataset, "tz": tz});
    let default_dataset = dataset.to_owned();
    Ok(Explorer::new(
        Data::Cluster {
            client,
            default_dataset,
        },
        origin,
        tz,
    ))
}

fn read_files(args: &ExploreArgs, tz: String) -> Result<Explorer> {
    let activity = Activity::start("reading");
    let needs = Needs {
        time_optional: true,
        ..Needs::of_any_question()
    };
    let mut options = args.reading.options(Some(&tz));
    let mut input = Input::open(&args.source, &options, &needs, Memory::Keep)?;
    let mut guess = None;
    if options.time.is_none() && input.schema().time == input.schema().row() {
        // A query would ask which column is meant. Here the choice is plain to see, and easy to change.
        let can_be_read_again = input.paths().iter().all(|path| path.is_file());
        if let Some(name) = likely_time(&input.schema().fields).filter(|_| can_be_read_again) {
            options.time = Some(name);
            drop(input);
            input = Input::open(&args.source, &options, &needs, Memory::Keep)?;
        }
        guess = Some(quoted(options.time.as_deref().unwrap_or(ROW)));
    }
    let mut tally = Tally::new(input.schema());
    let opened = Opened::whole(input, Indexing::Build, |batch| tally.add(batch))?;
    drop(activity);

    if let Some(guess) = guess {
        tell(format_args!(
            "warning: {guess} is taken as the time; --time names another column"
        ));
    }
    let origin = json!({"files": args.source, "flags": args.reading.as_given(), "time": options.time, "tz": tz});
    let data = Data::Files {
        source: Source::of_files(opened).into(),
        description: tally.finish()?.into(),
    };
    Ok(Explorer::new(data, origin, tz))
}

/// The first column of dates or timestamps, or else one of numbers that is named as a time.
fn likely_time(fields: &[Field]) -> Option<String> {
    const NAMES: [&str; 6] = ["t", "ts", "time", "timestamp", "epoch", "year"];
    let is_named_so =
        |field: &&Field| field.kind.is_numeric() && NAMES.contains(&&*field.name.to_lowercase());
    let temporal = fields.iter().find(|field| field.kind.is_temporal());
    Some(temporal.or(fields.iter().find(is_named_so))?.name.clone())
}
