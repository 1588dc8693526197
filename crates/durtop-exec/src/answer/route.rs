//! Takes a query's tasks to the shards, and gives a shard the carry that it needs for series.
//!
//! A worker that has a shard's prepared records does a task at once. Otherwise it says that it needs
//! the carry, which is then asked of an earlier shard, and so on back to one that can answer. So a
//! task still has all its own state, and a warm query sends no carry at all.

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Interval, Preparation, Shard, Time};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::Mutex;

use crate::session::{Reply, Session};
use crate::wire::unexpected_reply;

pub struct Route {
    session: Arc<Session>,
    /// The text that workers compile for themselves.
    request: Arc<pb::QueryRequest>,
    series: Option<Arc<SeriesRoute>>,
}

struct SeriesRoute {
    session: Arc<Session>,
    request: Arc<pb::QueryRequest>,
    preparation: Arc<Preparation>,
    /// The shards that have records, and the number of each among the dataset's.
    shards: Vec<Shard>,
    numbers: Vec<usize>,
    /// The carry that was made last, and the shard that it is for. Only one is made at a time, which
    /// bounds their memory, and the next mostly follows from it.
    latest: Mutex<Option<(usize, pb::Carry)>>,
}

impl Route {
    pub fn new(
        session: Arc<Session>,
        request: Arc<pb::QueryRequest>,
        preparation: Option<Arc<Preparation>>,
    ) -> Self {
        let series = preparation.map(|preparation| {
            let all = session.data.shards();
            let prepared = (0..all.len()).map(|number| (preparation.shard(all, number), number));
            let (shards, numbers) = prepared.filter(|(shard, _)| !shard.own.is_empty()).unzip();
            Arc::new(SeriesRoute {
                session: session.clone(),
                request: request.clone(),
                preparation,
                shards,
                numbers,
                latest: Mutex::new(None),
            })
        });
        Self {
            session,
            request,
            series,
        }
    }

    pub fn request(&self) -> &pb::QueryRequest {
        &self.request
    }

    /// The shards of the records that the query ranks. With periods, they are not the dataset's.
    pub fn shards(&self) -> &[Shard] {
        self.series
            .as_ref()
            .map_or_else(|| self.session.data.shards(), |series| &series.shards)
    }

    /// The number that one of them has among the dataset's.
    pub fn source_of(&self, shard: usize) -> usize {
        self.series
            .as_ref()
            .map_or(shard, |series| series.numbers[shard])
    }

    /// Queues a task on one of the dataset's shards at once, whether or not the result is awaited.
    pub fn ask(
        &self,
        shard: usize,
        times: Interval,
        kind: Kind,
    ) -> BoxFuture<'static, Result<Reply>> {
        let Some(series) = self.series.clone() else {
            return self
                .session
                .ask(&self.request, shard, times, kind, None)
                .boxed();
        };
        let first_try = series.ask(shard, times, kind.clone(), None);
        async move {
            let reply = first_try.await?;
            if !needs_carry(&reply) {
                return Ok(reply);
            }
            // It runs by itself: a task that is not being polled must not keep the others waiting.
            let carry = series
                .session
                .spawn(series.clone().carry_for(shard))
                .await?;
            series.ask(shard, times, kind, Some(carry)).await
        }
        .boxed()
    }
}

fn needs_carry(reply: &Reply) -> bool {
    matches!(reply.response.outcome, Some(Outcome::NeedsCarry(_)))
}

impl SeriesRoute {
    fn ask(
        &self,
        shard: usize,
        times: Interval,
        kind: Kind,
        carry: Option<pb::Carry>,
    ) -> impl Future<Output = Result<Reply>> + use<> {
        self.session.ask(&self.request, shard, times, kind, carry)
    }

    async fn carry_for(self: Arc<Self>, shard: usize) -> Result<pb::Carry> {
        let mut latest = self.latest.lock().await;
        // Each waits for the carry of the next.
        let mut waiting = vec![shard];
        while let Some(&wanted) = waiting.last() {
            let carry_of = |shard| {
                latest
                    .as_ref()
                    .filter(|(owner, _)| *owner == shard)
                    .map(|(_, carry)| carry.clone())
            };
            if carry_of(wanted).is_some() {
                waiting.pop();
                continue;
            }
            let from = self
                .preparation
                .carried_from(self.session.data.shards(), wanted);
            let (earlier, until) = from.ok_or_else(unexpected_reply)?;
            let carry = carry_of(earlier);
            let has_carry = carry.is_some();
            let times = Interval::new(Time::MIN, until);
            match self
                .ask(earlier, times, Kind::MakeCarry(true), carry)
                .await?
                .response
                .outcome
            {
                Some(Outcome::Carry(carry)) => *latest = Some((wanted, carry)),
                Some(Outcome::NeedsCarry(_)) if !has_carry => waiting.push(earlier),
                _ => return Err(unexpected_reply()),
            }
        }
        latest
            .as_ref()
            .map(|(_, carry)| carry.clone())
            .ok_or_else(unexpected_reply)
    }
}
