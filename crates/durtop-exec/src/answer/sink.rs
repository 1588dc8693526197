//! Where an answer goes, and the forms in which its rows get there.

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, SchemaRef};
use bytes::Bytes;
use durtop_core::internal::{Kind, Zone};
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::{Event, ipc, v1 as pb};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::session::Session;
use crate::wire::{column_type, unexpected_reply};

/// Events that wait for the reader. They are few, so that a slow reader slows the query rather than
/// filling memory.
const WAITING_EVENTS: usize = 4;
/// About how much more room a typed value takes in a message than its Arrow bytes.
const TYPED_CELL_BYTES: usize = 32;
/// A worker's page of up to this size goes to the client as it is, still under the 4 MiB that gRPC
/// clients take by default.
const MOST_FORWARDED_BYTES: usize = 3 * ipc::MESSAGE_BYTES;

/// An answer as its reader gets it. It ends with a summary or with an error.
pub type Events = BoxStream<'static, Result<Event>>;

/// Part of an answer, in order.
pub type Pieces = BoxStream<'static, Result<Piece>>;

/// Final rows.
pub enum Piece {
    Decoded(RecordBatch),
    /// A page that needed no settling, so that it may never have to be decoded.
    Encoded {
        bytes: Bytes,
        rows: usize,
    },
}

impl Piece {
    pub fn rows(&self) -> usize {
        match self {
            Self::Decoded(batch) => batch.num_rows(),
            Self::Encoded { rows, .. } => *rows,
        }
    }

    pub fn decode(self) -> Result<RecordBatch> {
        match self {
            Self::Decoded(batch) => Ok(batch),
            Self::Encoded { bytes, .. } => {
                let (_, mut batches) = ipc::decode(bytes)?;
                batches.pop().ok_or_else(unexpected_reply)
            }
        }
    }
}

/// The writing end of an answer.
pub struct Sink {
    sender: mpsc::Sender<Event>,
    /// Sent with the first rows, so that a query that fails at once sends nothing but its error.
    header: Option<Event>,
    /// How the rows will travel, unless they stay in this process.
    encoding: Option<pb::Encoding>,
}

impl Sink {
    pub fn new(encoding: Option<pb::Encoding>) -> (Self, mpsc::Receiver<Event>) {
        let (sender, receiver) = mpsc::channel(WAITING_EVENTS);
        (
            Self {
                sender,
                header: None,
                encoding,
            },
            receiver,
        )
    }

    /// Ends when nobody is reading any more.
    pub fn closed(&self) -> impl Future<Output = ()> + use<> {
        let sender = self.sender.clone();
        async move { sender.closed().await }
    }

    pub(super) fn set_header(&mut self, session: &Session, schema: SchemaRef, zone: &Zone) {
        let source = session.data.schema();
        let header = pb::Header {
            columns: schema.fields().iter().map(header_column).collect(),
            snapshot: session.data.version(),
            query_id: session.id.clone(),
            time: source.field(source.time).name.clone(),
            tz: zone.name().to_owned(),
            arrow_schema: Bytes::new(),
        };
        self.header = Some(Event::Header(header, schema));
    }

    pub(super) async fn send(&mut self, event: Event) -> Result<()> {
        for event in self.header.take().into_iter().chain([event]) {
            let sent = self.sender.send(event).await;
            sent.map_err(|_| Error::new(ErrorKind::Cancelled, "the caller has gone"))?;
        }
        Ok(())
    }

    /// Sends rows in messages of bounded size.
    pub(super) async fn send_rows(&mut self, piece: Piece) -> Result<()> {
        let wants_arrow = self.encoding == Some(pb::Encoding::Arrow);
        let batch = match piece {
            Piece::Encoded { bytes, .. } if wants_arrow && bytes.len() < MOST_FORWARDED_BYTES => {
                return self.send(Event::Encoded(bytes)).await;
            }
            piece => piece.decode()?,
        };
        let wants_typed_values = self.encoding.is_some() && !wants_arrow;
        let per_cell = if wants_typed_values {
            TYPED_CELL_BYTES
        } else {
            0
        };
        for rows in ipc::cut(&batch, ipc::MESSAGE_BYTES, per_cell) {
            self.send(Event::Rows(rows)).await?;
        }
        Ok(())
    }
}

fn header_column(field: &FieldRef) -> pb::Column {
    let column_type = Kind::of(field.data_type()).map(column_type);
    pb::Column {
        name: field.name().clone(),
        r#type: column_type.unwrap_or_default().into(),
    }
}

/// Runs `work` in a task of its own. Gives the events that it sends to `receiver`, and then its
/// error if it has one.
pub fn spawn_answer(
    receiver: mpsc::Receiver<Event>,
    work: impl Future<Output = Result<pb::Summary>> + Send + 'static,
) -> Events {
    let working = tokio::spawn(work);
    let failure = async {
        let outcome = working.await.map_err(Error::failed).flatten();
        outcome.err().map(Err)
    };
    let ending = stream::once(failure).filter_map(std::future::ready);
    ReceiverStream::new(receiver).map(Ok).chain(ending).boxed()
}
