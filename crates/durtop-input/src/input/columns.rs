//! Matches columns across files, and with the names that the command uses.

use durtop_core::internal::{Kind, Notation, RESERVED, ROW, quoted};
use durtop_core::{Error, Result};

use super::suspects::Suspects;
use crate::format::Source;
use crate::infer::{Form, Role};
use crate::options::{Needs, Options};

/// A column that is read.
pub struct Column {
    pub name: String,
    /// Its position in each source.
    pub positions: Vec<usize>,
    pub role: Role,
    /// Text, until the first pass is over.
    pub form: Form,
    /// For text that might have been meant as something else, the cell that prevents it.
    pub note: Option<String>,
    pub notation: Notation,
    /// The kind of the dataset's column that it joins, if that has any value.
    pub joins: Option<Kind>,
    /// The files declare different types for it, or only some declare one.
    pub has_mixed_types: bool,
    /// This command, or a later query, may use it as numbers.
    pub may_be_scored: bool,
    /// The files declare it as text, and it stays so. Its cells are surveyed for how a score reads them.
    pub is_text_with_numbers: bool,
    pub suspects: Suspects,
}

/// The columns to read, in the first file's order.
pub fn choose(sources: &[Source], options: &Options, needs: &Needs) -> Result<Vec<Column>> {
    let Some(first) = sources.first() else {
        return Err(Error::invalid("no file was named"));
    };
    // Any column may be the time, if none is named. Outside comma-delimited files, any column may
    // be the one that shows the decimal mark.
    let mut delimiters = sources.iter().filter_map(Source::delimiter);
    let mut read_all = needs.shown.is_none()
        || options.time.is_none()
        || delimiters.any(|delimiter| delimiter != b',');

    let mut roles: Vec<Option<Role>> = vec![None; first.column_names.len()];
    let numeric = numeric_names(first, needs);
    for Request { name, role } in requests(options, needs, &numeric) {
        match first.position(name) {
            Ok(column) => roles[column] = Some(role),
            // A name that is not found is reported by the query, in its place and with every
            // column to suggest from.
            Err(_) => read_all |= !RESERVED.contains(&name),
        }
    }
    if let Some(name) = options.time_column() {
        let column = first
            .position(name)
            .map_err(|error| error.within("--time"))?;
        roles[column] = Some(Role::Time);
    }
    if read_all {
        refuse_extra_columns(first, sources)?;
    }

    let mut joined_kinds = vec![None; first.column_names.len()];
    for field in needs.joined_fields() {
        if !needs.empty_so_far.contains(&field.name)
            && let Ok(column) = first.position(&field.name)
        {
            joined_kinds[column] = Some(field.kind);
        }
    }

    let scored: Vec<usize> = numeric
        .iter()
        .filter_map(|name| first.position(name).ok())
        .collect();
    let mut columns = Vec::new();
    for (index, (name, role)) in first.column_names.iter().zip(roles).enumerate() {
        if role.is_some() || read_all {
            let positions = positions(sources, name, index)?;
            columns.push(Column {
                name: name.clone(),
                has_mixed_types: has_mixed_types(sources, &positions),
                positions,
                may_be_scored: needs.all_numbers || scored.contains(&index),
                is_text_with_numbers: false,
                suspects: Suspects::default(),
                notation: Notation::default(),
                joins: joined_kinds[index],
                role: role.unwrap_or(default_role(options, needs)),
                form: Form::of(Kind::Text),
                note: None,
            });
        }
    }
    Ok(columns)
}

/// The columns that must hold numbers. A score such as `Close/Last` is one of them, unless its parts are.
fn numeric_names<'a>(first: &Source, needs: &'a Needs) -> Vec<&'a str> {
    let is_column = |name: &&String| *name == ROW || first.position(name).is_ok();
    let lacks_some = !needs.numeric.iter().all(|name| is_column(&name));
    let whole_scores = needs
        .scores
        .iter()
        .filter(|score| lacks_some && is_column(score));
    needs
        .numeric
        .iter()
        .chain(whole_scores)
        .map(String::as_str)
        .collect()
}

fn has_mixed_types(sources: &[Source], positions: &[usize]) -> bool {
    let declared = |source: usize| Some(sources[source].declared(positions[source])?.kind);
    (1..sources.len()).any(|source| declared(source) != declared(0))
}

/// The role of a column that the command asks nothing of.
fn default_role(options: &Options, needs: &Needs) -> Role {
    if needs.all_numbers && options.skip_bad_rows {
        Role::Kept
    } else {
        Role::Free
    }
}

/// A column that the command names, and what for.
struct Request<'a> {
    name: &'a str,
    role: Role,
}

/// The columns that the command names, apart from the time. A later request for a column overrules
/// an earlier one.
fn requests<'a>(
    options: &Options,
    needs: &'a Needs,
    numeric_names: &[&'a str],
) -> Vec<Request<'a>> {
    let default = default_role(options, needs);
    let numeric = if !needs.lenient {
        Role::Numeric
    } else if options.skip_bad_rows {
        Role::Kept
    } else {
        Role::Used
    };

    let mut requests = Vec::new();
    let mut request = |name: &'a str, role| {
        if name != ROW {
            requests.push(Request { name, role });
        }
    };
    for name in needs.shown.iter().flatten() {
        request(name, default);
    }
    for field in needs.joined_fields() {
        request(&field.name, role_to_join(field.kind).unwrap_or(default));
    }
    for name in &needs.used {
        request(name, Role::Used);
    }
    for name in numeric_names {
        request(name, numeric);
    }
    requests
}

/// What a column must be to join a dataset's column of this kind, if anything.
fn role_to_join(kind: Kind) -> Option<Role> {
    match kind {
        Kind::Text => Some(Role::Text),
        Kind::Date | Kind::TimestampMicros | Kind::TimestampNanos => Some(Role::Temporal),
        Kind::Integer | Kind::Float | Kind::Decimal => Some(Role::Numeric),
        Kind::Boolean | Kind::Digits => None,
    }
}

/// A column's position in each source. Files mostly agree, so the `usual` one is tried first, which
/// spares a wide table a search for every column.
fn positions(sources: &[Source], name: &String, usual: usize) -> Result<Vec<usize>> {
    let position_in = |source: &Source| {
        if source.column_names.get(usual) == Some(name) {
            Ok(usual)
        } else {
            source.position(name)
        }
    };
    sources.iter().map(position_in).collect()
}

/// Fails if a file has more columns than the first, since those would be lost in silence.
fn refuse_extra_columns(first: &Source, sources: &[Source]) -> Result<()> {
    let is_wider = |source: &&Source| source.column_names.len() > first.column_names.len();
    let Some(wider) = sources.iter().find(is_wider) else {
        return Ok(());
    };
    let names = &wider.column_names;
    let extra = names.iter().find(|name| first.position(name).is_err());
    Err(Error::invalid(format!(
        "{} has the column {}, which {} lacks",
        wider.name,
        quoted(extra.unwrap_or(&names[0])),
        first.name
    )))
}
