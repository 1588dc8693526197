//! `DatasetService`.

use durtop_core::internal::SelectionText;
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::v1 as pb;
use durtop_proto::v1::dataset_service_server::DatasetService;
use futures::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Streaming};

use super::Coordinator;
use super::describe::{describe_dataset, describe_workers};
use crate::security::Access;
use crate::status::{Reply, status};

impl Coordinator {
    async fn delete_rows(&self, request: pb::DeleteRequest) -> Result<pb::DeleteResponse> {
        let rows = SelectionText {
            start: &request.start,
            end: &request.end,
            filter: &request.r#where,
            tz: &request.tz,
        };
        if [rows.start, rows.end, rows.filter]
            .iter()
            .all(|text| text.trim().is_empty())
        {
            return Err(Error::invalid(
                "say which rows to delete with start, end or where; drop removes them all",
            ));
        }
        let _place = self.changes.enter()?;
        let (rows, snapshot) = self.store.delete(&request.dataset, rows).await?;
        tracing::info!(
            dataset = request.dataset,
            rows,
            snapshot = snapshot.version,
            "deleted"
        );
        Ok(pb::DeleteResponse {
            rows,
            snapshot: snapshot.version,
        })
    }

    async fn drop_dataset(&self, dataset: &str) -> Result<pb::DropResponse> {
        self.store.drop_dataset(dataset).await?;
        tracing::info!(dataset, "dropped");
        Ok(pb::DropResponse {})
    }

    async fn list_datasets(&self) -> Result<pb::ListResponse> {
        let mut listing = pb::ListResponse::default();
        for name in self.store.names().await? {
            match self.store.find(&name).await {
                Ok(Some(snapshot)) => listing.datasets.push(describe_dataset(&snapshot)?),
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::Damaged => {
                    listing.damaged.push(pb::DamagedDataset {
                        name,
                        fault: error.to_string(),
                    });
                }
                Err(error) => return Err(error),
            }
        }
        Ok(listing)
    }
}

#[tonic::async_trait]
impl DatasetService for Coordinator {
    async fn load(&self, request: Request<Streaming<pb::LoadRequest>>) -> Reply<pb::LoadResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        self.reply("Load", self.ingest(request.into_inner().boxed()).await)
    }

    async fn load_part(
        &self,
        request: Request<Streaming<pb::LoadPartRequest>>,
    ) -> Reply<pb::LoadPartResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        let messages = request
            .into_inner()
            .map_ok(|request| request.message.unwrap_or_default());
        self.reply("LoadPart", self.ingest_part(messages.boxed()).await)
    }

    async fn commit_load(
        &self,
        request: Request<pb::CommitLoadRequest>,
    ) -> Reply<pb::CommitLoadResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        self.reply("CommitLoad", self.commit_parts(request.into_inner()).await)
    }

    async fn abort_load(
        &self,
        request: Request<pb::AbortLoadRequest>,
    ) -> Reply<pb::AbortLoadResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        self.reply("AbortLoad", self.abort_parts(request.into_inner()).await)
    }

    async fn delete(&self, request: Request<pb::DeleteRequest>) -> Reply<pb::DeleteResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        self.reply("Delete", self.delete_rows(request.into_inner()).await)
    }

    async fn drop(&self, request: Request<pb::DropRequest>) -> Reply<pb::DropResponse> {
        self.security.authorise(request.metadata(), Access::Write)?;
        self.reply("Drop", self.drop_dataset(&request.get_ref().dataset).await)
    }

    async fn list(&self, request: Request<pb::ListRequest>) -> Reply<pb::ListResponse> {
        self.security.authorise(request.metadata(), Access::Read)?;
        self.list_datasets()
            .await
            .map(Response::new)
            .map_err(status)
    }

    async fn describe(&self, request: Request<pb::DescribeRequest>) -> Reply<pb::DescribeResponse> {
        self.security.authorise(request.metadata(), Access::Read)?;
        let pb::DescribeRequest { dataset, snapshot } = request.into_inner();
        let (snapshot, _pin) = self.store.pin(&dataset, snapshot).await.map_err(status)?;
        let dataset = Some(describe_dataset(&snapshot).map_err(status)?);
        Ok(Response::new(pb::DescribeResponse { dataset }))
    }

    async fn status(&self, request: Request<pb::StatusRequest>) -> Reply<pb::StatusResponse> {
        self.security.authorise(request.metadata(), Access::Read)?;
        // Workers that answer are of no use without the store.
        if let Some(fault) = self.store_fault.get() {
            return Err(status(fault));
        }
        let workers = describe_workers(&self.members.roster(), &self.store.known()).await;
        Ok(Response::new(pb::StatusResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            running_queries: self.metrics.running_queries.get() as u32,
            workers,
        }))
    }
}
