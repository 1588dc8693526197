//! A load, whole or in parts: from streams of messages to staged rows and a commit.

use std::sync::Arc;
use std::time::Duration;

use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::wire::{self, known};
use durtop_proto::v1 as pb;
use durtop_proto::v1::load_request::Part;
use durtop_store::{Layout, Load, Loaded, Mode, Snapshot, blocking};
use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Code, Status};

use super::Coordinator;
use super::describe::describe_dataset;
use super::intake::{Intake, Staged};
use super::warm::warm;
use crate::deadline;

/// A load that sends nothing for this long gives up its place. It is long, because a client may be
/// reading a slow source.
const IDLE: Duration = Duration::from_secs(600);

/// The messages of a load, or of a part.
pub(super) type Upload = BoxStream<'static, std::result::Result<pb::LoadRequest, Status>>;

impl Coordinator {
    pub(super) async fn ingest(&self, mut upload: Upload) -> Result<pb::LoadResponse> {
        let place = self.changes.enter()?;
        let begin = begin_of(&mut upload).await?;
        if !begin.upload_id.is_empty() {
            return Err(Error::invalid(
                "upload_id is for LoadPart; a Load commits by itself",
            ));
        }
        let load = load_of(&begin)?;
        let loaded = match self.store.begin(&load).await? {
            Some(earlier) => earlier,
            None => self.receive_and_commit(upload, begin, load, place).await?,
        };
        response_of(&loaded)
    }

    pub(super) async fn ingest_part(&self, mut upload: Upload) -> Result<pb::LoadPartResponse> {
        let _place = self.changes.enter()?;
        let begin = begin_of(&mut upload).await?;
        let load = load_of(&begin)?;
        let id = begin.upload_id.parse()?;
        // A load that has been done before is found out at its commit.
        self.store.begin(&load).await?;
        let base = self.store.base_of(&load).await?;
        let staged = receive(upload, begin, &load, base).await?;
        let part = self
            .store
            .load_part(&load, id, staged.staging, staged.row_numbers)
            .await?;
        Ok(pb::LoadPartResponse {
            token: part.token,
            rows: part.rows,
        })
    }

    pub(super) async fn commit_parts(
        &self,
        request: pb::CommitLoadRequest,
    ) -> Result<pb::CommitLoadResponse> {
        let begin = request.begin.unwrap_or_default();
        let load = load_of(&begin)?;
        let mut loaded = self
            .store
            .commit_parts(&load, begin.upload_id.parse()?, &request.tokens)
            .await?;
        if !loaded.repeated {
            // Parts whose times overlap are due for compaction even in a new dataset.
            self.untidy.add(load.name.clone());
            let extends_a_dataset = loaded.snapshot.rows() > loaded.rows;
            loaded = self.follow_up(load, loaded, extends_a_dataset).await;
        }
        Ok(pb::CommitLoadResponse {
            loaded: Some(response_of(&loaded)?),
        })
    }

    pub(super) async fn abort_parts(
        &self,
        request: pb::AbortLoadRequest,
    ) -> Result<pb::AbortLoadResponse> {
        let aborted = self
            .store
            .abort_parts(&request.dataset, request.upload_id.parse()?)
            .await?;
        Ok(pb::AbortLoadResponse { aborted })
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
        let loaded = loading.await?;
        Ok(self.follow_up(load, loaded, extends_a_dataset).await)
    }

    /// What comes after a commit. None of it can fail the load.
    async fn follow_up(&self, load: Load, mut loaded: Loaded, extends_a_dataset: bool) -> Loaded {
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
        loaded
    }
}

async fn begin_of(upload: &mut Upload) -> Result<pb::LoadBegin> {
    match next_part(upload).await? {
        Part::Begin(begin) => Ok(begin),
        _ => Err(Error::invalid("a load starts with `begin`")),
    }
}

fn response_of(loaded: &Loaded) -> Result<pb::LoadResponse> {
    Ok(pb::LoadResponse {
        rows: loaded.rows,
        repeated: loaded.repeated,
        dataset: Some(describe_dataset(&loaded.snapshot)?),
    })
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
    let received = tokio::time::timeout(IDLE, upload.next()).await;
    match received.map_err(|_| cut_short("stalled"))?.transpose() {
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
