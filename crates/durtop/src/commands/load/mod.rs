//! `durtop load`: of files at once, or of a pipe as its rows arrive.

mod feed;
mod parallel;
mod readings;
mod records;
mod spool;
mod upload;

use durtop_client::{Client, Code};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;

use self::parallel::through_any;
use self::upload::Destination;
use crate::args::LoadArgs;
use crate::errors::from_client;
use crate::output::{counted, say};

pub async fn run(args: LoadArgs) -> Result<()> {
    let clients = args.connect.clients()?;
    if args.every.is_some() && clients.len() > 1 {
        return Err(Error::invalid(
            "--every feeds one coordinator; name one with --server",
        ));
    }
    // The call is made for every load, so that a wrong address or token shows before the files are read.
    let describe = async |client: &Client| existing_dataset(client, &args.dataset).await;
    let existing = through_any(&clients, 0, describe)
        .await
        .map_err(from_client)?;
    let destination = Destination::new(clients, &args, existing.filter(|_| args.append));
    match args.every {
        Some(tick) => feed::run(&args, destination, tick).await,
        None => say(outcome_line(
            &readings::load(&destination, &args.files, &args.reading)
                .await?
                .loaded,
        )),
    }
}

async fn existing_dataset(
    client: &Client,
    name: &str,
) -> durtop_client::Result<Option<pb::Dataset>> {
    match client.describe(name).await {
        Ok(dataset) => Ok(Some(dataset)),
        // A damaged dataset can still be replaced.
        Err(error) if matches!(error.code(), Code::NotFound | Code::DataLoss) => Ok(None),
        Err(error) => Err(error),
    }
}

fn outcome_line(loaded: &pb::LoadResponse) -> String {
    let verb = if loaded.repeated {
        "had already loaded"
    } else {
        "loaded"
    };
    let dataset = loaded.dataset.clone().unwrap_or_default();
    format!(
        "{verb} {}; {} has {} in {}, at snapshot {}",
        counted(loaded.rows, "row"),
        dataset.name,
        counted(dataset.rows, "row"),
        counted(dataset.shards, "shard"),
        dataset.snapshot,
    )
}
