//! Chooses how an append is read: with the flags that its dataset remembers, or without some of them.
//!
//! The next file may come from another source than the first, and read well with no flag at all. So
//! each way is tried in turn, and the first that fits without a doubt is taken.

use durtop_core::{Error, ErrorKind, Result};
use durtop_input::Options;
use durtop_store::blocking;

use super::spool::Spool;
use super::upload::{Destination, Opened, Sent};
use crate::args::Reading;

/// Loads files, folders, globs or pipes.
pub async fn load(
    destination: &Destination,
    sources: &[String],
    reading: &Reading,
) -> Result<Sent> {
    let ways = ways_to_read(destination, reading);
    let mut sources = sources.to_vec();
    let mut spools = Vec::new();
    if ways.len() > 1 {
        for source in &mut sources {
            let original = source.clone();
            if let Some(spool) = blocking(move || Spool::of(&original)).await? {
                *source = spool.path();
                spools.push(spool);
            }
        }
    }
    load_copies(destination, &sources, &spools, ways).await
}

/// Loads sources that can be read again, some of which are `spools`.
pub async fn load_copies(
    destination: &Destination,
    sources: &[String],
    spools: &[Spool],
    ways: Vec<Options>,
) -> Result<Sent> {
    let reword = |message: String| {
        spools
            .iter()
            .fold(message, |message, spool| spool.reword(&message))
    };
    let outcome = load_in_best_way(destination, sources, ways, &reword).await;
    outcome.map_err(|error| Error::new(error.kind(), reword(error.to_string())))
}

/// The likeliest first. The user's own flags hold in all of them.
pub fn ways_to_read(destination: &Destination, reading: &Reading) -> Vec<Options> {
    let own = reading.options(Some(&destination.tz));
    let remembered = Reading::remembered(destination.remembered_flags()).options(None);
    // Nothing else can tell that -999 is missing, so these marks always hold.
    let mut plain = own.clone();
    if plain.nulls.is_empty() {
        plain.nulls.clone_from(&remembered.nulls);
    }
    let with_times = |mut options: Options| {
        if own.time_format.is_none() && own.time_unit.is_none() {
            options.time_format.clone_from(&remembered.time_format);
            options.time_unit = remembered.time_unit;
        }
        options
    };
    // A wrong code page or decimal mark reads without an error, so detection goes before these.
    let with_layout = Options {
        pad_rows: own.pad_rows || remembered.pad_rows,
        delimiter: own.delimiter.or(remembered.delimiter),
        decimal: own.decimal.or(remembered.decimal),
        encoding: own.encoding.clone().or(remembered.encoding.clone()),
        sheet: own.sheet.clone().or(remembered.sheet.clone()),
        header: if own.header == Default::default() {
            remembered.header
        } else {
            own.header
        },
        ..plain.clone()
    };
    let mut ways = Vec::new();
    for way in [
        with_times(plain.clone()),
        with_times(with_layout.clone()),
        plain,
        with_layout,
    ] {
        if !ways.contains(&way) {
            ways.push(way);
        }
    }
    ways
}

/// How much speaks against a way of reading. Less is better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Doubt {
    skipped_rows: u64,
    warnings: usize,
}

async fn load_in_best_way(
    destination: &Destination,
    sources: &[String],
    ways: Vec<Options>,
    reword: &dyn Fn(String) -> String,
) -> Result<Sent> {
    if let [only] = &ways[..] {
        return destination
            .send(destination.open(sources, only.clone()).await?, reword)
            .await;
    }
    let mut doubtful: Option<(Doubt, Opened)> = None;
    let mut refusals = Vec::new();
    for way in ways {
        let outcome = match open_with_doubt(destination, sources, way).await {
            Ok((doubt, opened)) if doubt == Doubt::default() => {
                destination.send(opened, reword).await
            }
            Ok(found) => {
                doubtful = doubtful
                    .into_iter()
                    .chain([found])
                    .min_by_key(|(doubt, _)| *doubt);
                continue;
            }
            Err(error) => Err(error),
        };
        match outcome {
            // A load that is refused has changed nothing.
            Err(error) if error.kind() == ErrorKind::Invalid => refusals.push(error.to_string()),
            outcome => return outcome,
        }
    }
    match doubtful {
        Some((_, opened)) => destination.send(opened, reword).await,
        None => Err(every_refusal(&refusals, destination.remembered_flags())),
    }
}

async fn open_with_doubt(
    destination: &Destination,
    sources: &[String],
    way: Options,
) -> Result<(Doubt, Opened)> {
    let skips_rows = way.skip_bad_rows;
    let mut opened = destination.open(sources, way).await?;
    blocking(move || {
        let doubt = Doubt {
            skipped_rows: if skips_rows {
                opened.input.read(|_| Ok(()))?
            } else {
                0
            },
            warnings: opened.input.warnings().len(),
        };
        Ok((doubt, opened))
    })
    .await
}

/// Any of them may be the one that names the real cause.
fn every_refusal(refusals: &[String], flags: &[String]) -> Error {
    let mut distinct: Vec<&str> = Vec::new();
    for refusal in refusals {
        if !distinct.contains(&refusal.as_str()) {
            distinct.push(refusal);
        }
    }
    if let [only] = distinct[..] {
        return Error::invalid(only);
    }
    Error::invalid(format!(
        "the rows fit neither with nor without the dataset's flags ({}):\n  {}",
        flags.join(" "),
        distinct.join("\n  ")
    ))
}
