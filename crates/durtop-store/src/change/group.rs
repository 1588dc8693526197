//! Lets the appends that arrive during one commit share the next.
//!
//! Each append joins its dataset's queue and waits for the turn. Whichever gets it commits all that
//! are queued, and tells each its outcome. Nothing waits for company: a lone append commits at once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use durtop_core::Result;
use tokio::sync::oneshot;

use super::load::{Loaded, Ready, commit_together};
use crate::catalog::Catalog;
use crate::error::try_again;
use crate::sync::lock;

/// Far fewer than the load ids that are remembered, so that a retry of any of them is recognised.
const MOST_IN_ONE_COMMIT: usize = 100;

#[derive(Default)]
pub struct AppendQueues {
    by_dataset: Mutex<HashMap<String, Weak<Queue>>>,
}

#[derive(Default)]
struct Queue {
    waiting: Mutex<Vec<Waiting>>,
    turn: tokio::sync::Mutex<()>,
}

struct Waiting {
    ready: Ready,
    reply: oneshot::Sender<Result<Loaded>>,
}

impl AppendQueues {
    pub async fn commit(&self, catalog: &Catalog, ready: Ready) -> Result<Loaded> {
        let queue = self.queue_of(&ready.load.name);
        let (reply, mut outcome) = oneshot::channel();
        lock(&queue.waiting).push(Waiting { ready, reply });
        loop {
            tokio::select! {
                biased;
                outcome = &mut outcome => {
                    // Whether it landed is unknown, as after a broken connection. The id makes a retry safe.
                    let given_up = |_| try_again("the commit that this append shared was given up");
                    return outcome.map_err(given_up)?;
                }
                _turn = queue.turn.lock() => queue.commit_waiting(catalog).await,
            }
        }
    }

    fn queue_of(&self, name: &str) -> Arc<Queue> {
        let mut queues = lock(&self.by_dataset);
        queues.get(name).and_then(Weak::upgrade).unwrap_or_else(|| {
            queues.retain(|_, queue| queue.strong_count() > 0);
            let queue = Arc::default();
            queues.insert(name.to_owned(), Arc::downgrade(&queue));
            queue
        })
    }
}

impl Queue {
    async fn commit_waiting(&self, catalog: &Catalog) {
        let (loads, replies): (Vec<_>, Vec<_>) = {
            let mut waiting = lock(&self.waiting);
            // An append whose caller has gone, or whose deadline has passed, must change nothing.
            waiting.retain(|append| !append.reply.is_closed());
            let count = waiting.len().min(MOST_IN_ONE_COMMIT);
            let group = waiting.drain(..count);
            group.map(|append| (append.ready, append.reply)).unzip()
        };
        let outcomes = commit_together(catalog, &loads).await;
        for (reply, outcome) in replies.into_iter().zip(outcomes) {
            // The caller may have gone since.
            let _ = reply.send(outcome);
        }
    }
}
