//! `durtop load`: of files at once, or of a pipe as its rows arrive.

mod feed;
mod readings;
mod records;
mod spool;
mod upload;

use durtop_client::{Client, Code};
use durtop_core::Result;
use durtop_proto::v1 as pb;

use self::upload::Destination;
use crate::args::LoadArgs;
use crate::errors::from_client;
use crate::output::{counted, say};

pub async fn run(args: LoadArgs) -> Result<()> {
    let client = args.connect.client()?;
    // The call is made for every load, so that a wrong address or token shows before the files are read.
    let existing = existing_dataset(&client, &args.dataset).await?;
    let destination = Destination::new(client, &args, existing.filter(|_| args.append));
    match args.every {
        Some(tick) => feed::run(&args, destination, tick).await,
        None => say(outcome_line(
            &readings::load(&destination, &args.files, &args.reading).await?,
        )),
    }
}

async fn existing_dataset(client: &Client, name: &str) -> Result<Option<pb::Dataset>> {
    match client.describe(name).await {
        Ok(dataset) => Ok(Some(dataset)),
        // A damaged dataset can still be replaced.
        Err(error) if matches!(error.code(), Code::NotFound | Code::DataLoss) => Ok(None),
        Err(error) => Err(from_client(error)),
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
