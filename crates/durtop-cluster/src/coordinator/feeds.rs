//! What the watches of one dataset share: the look for new snapshots, and their calls to workers.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use durtop_core::internal::quoted;
use durtop_core::{Error, ErrorKind, Result};
use durtop_exec::{Call, Fleet, Session};
use durtop_store::{Snapshot, Store};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::sync::DropGuard;

use super::deliver::Workers;
use super::members::Members;
use crate::stored::Stored;

/// How often to look for what other coordinators have committed. This one's own commits are known at
/// once. A look at a directory costs microseconds, and one at S3 a request.
const DIRECTORY_POLL: Duration = Duration::from_millis(20);
const REMOTE_POLL: Duration = Duration::from_millis(200);

/// The latest snapshot, or why there is none.
type Latest = Result<Arc<Snapshot>>;

/// The datasets that are being watched.
#[derive(Default)]
pub struct Feeds {
    by_dataset: Mutex<HashMap<String, Weak<Feed>>>,
}

/// It follows a dataset for as long as any watch holds it.
pub struct Feed {
    latest: watch::Receiver<Latest>,
    /// The newest that is in use.
    pool: Mutex<Weak<Pool>>,
}

impl Feeds {
    pub fn join(&self, store: &Arc<Store>, latest: &Arc<Snapshot>) -> Arc<Feed> {
        let mut feeds = self.by_dataset.lock();
        let running = feeds.get(&latest.name).and_then(Weak::upgrade);
        if let Some(feed) = running.filter(|feed| feed.latest.borrow().is_ok()) {
            return feed;
        }
        let (sender, receiver) = watch::channel(Ok(latest.clone()));
        tokio::spawn(follow(store.clone(), latest.name.clone(), sender));
        let feed = Arc::new(Feed {
            latest: receiver,
            pool: Mutex::default(),
        });
        feeds.retain(|_, feed| feed.strong_count() > 0);
        feeds.insert(latest.name.clone(), Arc::downgrade(&feed));
        feed
    }
}

/// Publishes each newer snapshot, until nobody listens or there is an error, which ends the watches.
async fn follow(store: Arc<Store>, name: String, sender: watch::Sender<Latest>) {
    let poll = if store.is_remote() {
        REMOTE_POLL
    } else {
        DIRECTORY_POLL
    };
    while !sender.is_closed() {
        // It is taken first, so that a commit during the look is not missed.
        let changed = store.changed();
        let now = Instant::now();
        let found = store
            .find_since(&name, now.checked_sub(poll).unwrap_or(now))
            .await;
        match found.and_then(|found| found.ok_or_else(|| ended(&name, "dropped"))) {
            Ok(found) => {
                if sender
                    .borrow()
                    .as_ref()
                    .is_ok_and(|known| known.version < found.version)
                {
                    drop(sender.send_replace(Ok(found)));
                }
            }
            Err(error) => return drop(sender.send_replace(Err(error))),
        }
        let _ = tokio::time::timeout(poll, changed).await;
    }
}

/// Why a watch cannot go on.
pub fn ended(dataset: &str, how: &str) -> Error {
    Error::new(
        ErrorKind::NotFound,
        format!("the watched dataset {} has been {how}", quoted(dataset)),
    )
}

impl Feed {
    /// The latest snapshot, once its version is at least this.
    pub async fn latest_from(&self, version: u64) -> Latest {
        let mut latest = self.latest.clone();
        let is_news = |latest: &Latest| {
            !latest
                .as_ref()
                .is_ok_and(|snapshot| snapshot.version < version)
        };
        latest
            .wait_for(is_news)
            .await
            .map_err(Error::failed)?
            .clone()
    }

    /// Workers for a query on a snapshot. Its tasks travel with those of the other watches.
    pub fn fleet(&self, members: &Arc<Members>, snapshot: &Arc<Snapshot>) -> Pooled {
        let mut newest = self.pool.lock();
        let known = newest.upgrade();
        let known_version = known
            .as_ref()
            .map_or(0, |pool| pool.workers.snapshot.version);
        if let Some(pool) = known.filter(|_| known_version == snapshot.version) {
            return Pooled(pool);
        }
        let workers = Workers {
            members: members.clone(),
            snapshot: snapshot.clone(),
        };
        let session = Session::new(
            "watch".into(),
            Arc::new(Stored(snapshot.clone())),
            workers.clone(),
            None,
        );
        let pool = Arc::new(Pool {
            _ends_calls: session.ended.clone().drop_guard(),
            session,
            workers,
            waiting: Mutex::default(),
        });
        // A watch that is catching up must not break up those that are level.
        if known_version < snapshot.version {
            *newest = Arc::downgrade(&pool);
        }
        Pooled(pool)
    }
}

/// The tasks of many watches on one snapshot.
struct Pool {
    workers: Workers,
    /// The calls are made in its name.
    session: Arc<Session>,
    waiting: Mutex<Vec<Call>>,
    _ends_calls: DropGuard,
}

pub struct Pooled(Arc<Pool>);

impl Fleet for Pooled {
    fn deliver(&self, _own: &Arc<Session>, calls: Vec<Call>) {
        let pool = self.0.clone();
        let mut waiting = self.0.waiting.lock();
        if waiting.is_empty() {
            tokio::spawn(async move {
                // A snapshot wakes all its watches at once. This lets the others add their tasks.
                tokio::task::yield_now().await;
                let calls = std::mem::take(&mut *pool.waiting.lock());
                pool.workers.deliver(&pool.session, calls);
            });
        }
        waiting.extend(calls);
    }
}
