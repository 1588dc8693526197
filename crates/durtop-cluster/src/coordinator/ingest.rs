//! A load: from a stream of messages to staged rows and a commit.

use std::sync::Arc;
use std::time::Duration;

use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::wire::{self, known};
use durtop_proto::v1 as pb;
use durtop_proto::v1::load_request::Part;
use durtop_store::{Layout, Load, Loaded, Mode, Snapshot, blocking};
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Code, Streaming};

use super::Coordinator;
use super::describe::describe_dataset;
use super::intake::{Intake, Staged};
use super::warm::warm;
use crate::deadline;

/// A load that sends nothing for this long gives up its place. It is long, because a client may be
/// reading a slow source.
const IDLE: Duration = Duration::from_secs(600);

type Upload = Streaming<pb::LoadRequest>;

impl Coordinator {
    pub(super) async fn ingest(&self, mut upload: Upload) -> Result<pb::LoadResponse> {
        let place = self.changes.enter()?;
        let Part::Begin(begin) = next_part(&mut upload).await? else {
            return Err(Error::invalid("a load starts with `begin`"));
        };
        let load = load_of(&begin)?;
        let loaded = match self.store.begin(&load).await? {
            Some(earlier) => earlier,
            None => self.receive_and_commit(upload, begin, load, place).await?,
        };
        Ok(pb::LoadResponse {
            rows: loaded.rows,
            repeated: loaded.repeated,
            dataset: Some(describe_dataset(&loaded.snapshot)?),
        })
    }

    async fn receive_and_commit(
        &self,
        upload: Upload,
        begin: pb::LoadBegin,
        load: Load,
        place: OwnedSemaphorePermit,
    ) -> Result<Loaded> {
        let base = self.store.base_of(&load).await?;
        let extends_a_dataset = base.is_some();
        let staged = receive(upload, begin, &load, base).await?;
        // A load that only waits for its commit takes no memory, and should not keep out those that
        // could share it.
        let loading = self
            .store
            .load_then(&load, staged.staging, staged.row_numbers, || drop(place));
        let mut loaded = loading.await?;
        tracing::info!(
            dataset = load.name,
            rows = loaded.rows,
            snapshot = loaded.snapshot.version,
            "loaded"
        );
        // Whoever sets a span expects to see its effect. From then on, upkeep sees to it.
        if !load.retain.is_empty() {
            let expiring = async {
                if let Some(trimmed) = self.expire(&loaded.snapshot).await {
                    loaded.snapshot = trimmed;
                }
            };
            deadline::if_time_allows(expiring).await;
        }
        if extends_a_dataset {
            self.untidy.add(load.name);
        } else if self.deserves_memory(&loaded.snapshot) {
            // The caller waits for this, so that its first query is already fast. But the load is
            // committed, and must not now fail for its deadline.
            deadline::if_time_allows(warm(&self.members.roster(), &loaded.snapshot)).await;
        }
        Ok(loaded)
    }
}

fn load_of(begin: &pb::LoadBegin) -> Result<Load> {
    let mode = match known("mode", begin.mode)? {
        pb::LoadMode::Unspecified => Mode::Create,
        pb::LoadMode::Append => Mode::Append,
        pb::LoadMode::Replace => Mode::Replace,
    };
    let columns_of = |index: &String| {
        index
            .split(',')
            .map(|name| name.trim().to_owned())
            .collect()
    };
    let layout = Layout {
        shard_rows: begin.shard_rows,
        overlap: begin.overlap.trim().to_owned(),
        indexes: begin.indexes.iter().map(columns_of).collect(),
    };
    Ok(Load {
        name: begin.dataset.clone(),
        mode,
        id: begin.load_id.clone(),
        layout,
        reading: begin.reading.clone(),
        retain: begin.retain.trim().to_owned(),
    })
}

/// Stages the rest of an upload, up to its commit. `base` is the dataset that it is appended to.
async fn receive(
    mut upload: Upload,
    begin: pb::LoadBegin,
    load: &Load,
    base: Option<Arc<Snapshot>>,
) -> Result<Staged> {
    let Part::Arrow(first) = next_part(&mut upload).await? else {
        return Err(Error::invalid(
            "`begin` must be followed by Arrow data, even if it has no rows",
        ));
    };
    let mut intake = blocking(move || Intake::start(&begin, base.as_deref(), first)).await?;
    // A wrong --index, --overlap or --retain is reported now, and not after the whole upload.
    load.layout.validate(intake.schema())?;
    load.retained_span(intake.schema())?;
    let mut part = next_part(&mut upload).await?;
    loop {
        match part {
            Part::Arrow(bytes) => {
                // The next message arrives while this one is staged.
                let staging = blocking(move || intake.take(bytes));
                (intake, part) = tokio::try_join!(staging, next_part(&mut upload))?;
            }
            Part::Commit(commit) => return intake.finish(commit.rows),
            Part::Begin(_) => return Err(Error::invalid("a load has one `begin`")),
        }
    }
}

async fn next_part(upload: &mut Upload) -> Result<Part> {
    let cut_short = |why: &str| {
        Error::new(
            ErrorKind::Cancelled,
            format!("the load {why}, so nothing was changed"),
        )
    };
    let received = tokio::time::timeout(IDLE, upload.message()).await;
    match received.map_err(|_| cut_short("stalled"))? {
        Ok(Some(message)) => message
            .part
            .ok_or_else(|| Error::invalid("a message of the load is empty")),
        // tonic shows a cancelled upload as a normal end, which is why a load must say `commit`.
        Ok(None) => Err(cut_short("ended without a commit")),
        // That is how tonic reports a message that is too large, as sent or once inflated.
        Err(status) if matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted) => {
            Err(Error::invalid(status.message()))
        }
        Err(status) => Err(wire::error(status.code().into(), status.message())),
    }
}
