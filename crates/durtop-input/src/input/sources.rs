//! Opens the files of one command, and gives them the columns that are in their folders' names.

use std::path::PathBuf;

use durtop_core::Result;
use durtop_core::internal::ROW;

use crate::files::{enclosing_table, folder_columns};
use crate::format::{Added, HeadSearch, Source, usable_names};
use crate::options::{Needs, Options};

/// `paths` are the files that `named` stands for.
pub fn open(
    paths: &[PathBuf],
    named: &[String],
    options: &Options,
    needs: &Needs,
) -> Result<Vec<Source>> {
    let wanted = wanted_names(options, needs);
    let mut folders = folder_columns(paths, named);
    folders.retain(|column| {
        let name = column.name.to_lowercase();
        let is_shown = needs
            .shown
            .iter()
            .flatten()
            .any(|shown| shown.to_lowercase() == name);
        // An append has the columns of its dataset, which may have been loaded without these.
        let comes_unasked = column.is_of_the_data && needs.joining.is_none();
        let is_usable = usable_names(std::slice::from_ref(&column.name))[0] == column.name;
        is_usable && (comes_unasked || is_shown || wanted.contains(&name))
    });

    let mut sources = Vec::new();
    for (file, path) in paths.iter().enumerate() {
        for mut source in Source::open(path, options, &wanted)? {
            for column in &folders {
                if source.position(&column.name).is_err() {
                    source.add_column(&column.name, Added::Constant(column.values[file].clone()));
                }
            }
            sources.push(source);
        }
    }
    Ok(sources)
}

/// How the start of a feed is searched for its header, just as a file is.
pub fn head_search(options: &Options, needs: &Needs) -> Result<HeadSearch> {
    let options = options.checked_for(needs)?;
    Ok(HeadSearch {
        delimiter: options.delimiter,
        header: options.header,
        wanted: wanted_names(&options, needs),
        finds_notes: options.finds_notes(),
        may_lack_values: options.time.as_deref() == Some(ROW) || options.time_pattern().is_some(),
    })
}

/// For files that were named one by one, or by a glob, past their table's log.
pub fn delta_warning(paths: &[PathBuf], named: &[String]) -> Option<String> {
    let table = enclosing_table(paths.first()?, named)?.display();
    Some(format!(
        "{table} is a Delta table, and these files may have been removed from it; name its folder instead"
    ))
}

/// The column names that the command uses, in lower case.
fn wanted_names(options: &Options, needs: &Needs) -> Vec<String> {
    let joined = needs.joined_fields().iter().map(|field| &field.name);
    let whole = options
        .time
        .iter()
        .chain(&needs.numeric)
        .chain(&needs.used)
        .chain(joined);
    // A constant score is no name, whichever cell has that number.
    let whole = whole.chain(
        needs
            .scores
            .iter()
            .filter(|score| score.parse::<f64>().is_err()),
    );
    let parts_of_time = options.time.iter().flat_map(|time| time.split(','));
    let mut names: Vec<String> = whole
        .map(String::as_str)
        .chain(parts_of_time)
        .map(|name| name.trim().to_lowercase())
        .filter(|name| name != ROW)
        .collect();
    names.sort_unstable();
    names.dedup();
    names
}
