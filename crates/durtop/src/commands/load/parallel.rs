//! Sends runs of files as the parts of one load, through several coordinators at once.

use std::ops::Range;
use std::sync::Arc;

use durtop_client::{Client, Code, ParallelLoad, Result};
use durtop_proto::v1 as pb;
use futures::future::try_join_all;

use super::upload::Upload;

/// Up to `parts` runs of the files, with about as many rows each. `file_rows` is not empty.
pub fn runs_of_files(file_rows: &[u64], parts: usize) -> Vec<Range<usize>> {
    let total: u128 = file_rows.iter().copied().map(u128::from).sum();
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut rows_before = 0;
    let mut last_share = None;
    for (file, &rows) in file_rows.iter().enumerate() {
        // A file belongs to the share of the rows that has its middle.
        let share = (rows_before + u128::from(rows) / 2) * parts as u128 / (total + 1);
        match runs.last_mut() {
            Some(run) if last_share == Some(share) => run.end = file + 1,
            _ => runs.push(file..file + 1),
        }
        last_share = Some(share);
        rows_before += u128::from(rows);
    }
    runs
}

/// Makes a call on the `first` of the coordinators, and on each other in turn while they cannot take it.
pub async fn through_any<T>(
    clients: &[Client],
    first: usize,
    call: impl AsyncFn(&Client) -> Result<T>,
) -> Result<T> {
    let last = first + clients.len() - 1;
    for turn in first..last {
        match call(&clients[turn % clients.len()]).await {
            Err(error) if matches!(error.code(), Code::Unavailable | Code::ResourceExhausted) => {}
            outcome => return outcome,
        }
    }
    call(&clients[last % clients.len()]).await
}

pub async fn load_in_parts(
    clients: &[Client],
    begin: pb::LoadBegin,
    parts: &[Arc<Upload>],
) -> Result<pb::LoadResponse> {
    let load = ParallelLoad::new(begin.into());
    let send_and_commit = async {
        let sending = parts
            .iter()
            .enumerate()
            .map(|(number, part)| send_part(clients, number, &load, part));
        let tokens = try_join_all(sending).await?;
        through_any(clients, 0, async |client| {
            client.commit_load(&load, tokens.clone()).await
        })
        .await
    };
    let outcome = send_and_commit.await;
    if outcome.is_err() {
        // If this fails too, the parts go when they are collected.
        let _ = through_any(clients, 0, async |client| client.abort_load(&load).await).await;
    }
    outcome
}

/// Returns its token.
async fn send_part(
    clients: &[Client],
    number: usize,
    load: &ParallelLoad,
    part: &Arc<Upload>,
) -> Result<String> {
    let send = async |client: &Client| {
        let batches = || part.clone().batches();
        client
            .load_part_counted(load, part.schema.clone(), batches, Some(part.rows))
            .await
    };
    loop {
        match through_any(clients, number, send).await {
            // There may be more parts than `--max-loads` lets in. The client has paused before it gave up.
            Err(error)
                if error.code() == Code::ResourceExhausted
                    && error.to_string().contains("--max-loads") => {}
            outcome => return outcome.map(|part| part.token),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_have_about_as_many_rows_each() {
        assert_eq!(runs_of_files(&[10, 10, 10, 10], 2), [0..2, 2..4]);
        assert_eq!(runs_of_files(&[30, 10, 10, 10], 2), [0..1, 1..4]);
        assert_eq!(runs_of_files(&[5, 5], 8), [0..1, 1..2]);
        assert_eq!(runs_of_files(&[0, 0, 0], 2).len(), 1);
        assert_eq!(runs_of_files(&[7, 0], 1).len(), 1);
    }
}
