//! Arrow IPC files and streams.

use std::io::BufReader;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::{Endianness, root_as_message};
use arrow_schema::SchemaRef;
use durtop_core::Result;

use crate::error::unreadable;
use crate::files::Bytes;
use crate::guard::guarded;

/// A file starts with this, and a stream does not.
const FILE_MAGIC: &[u8] = b"ARROW1";
/// Enough for the schema of the widest table.
const SCHEMA_BYTES: u64 = 4 << 20;
/// What a message starts with, since Arrow 0.15.
const CONTINUATION: [u8; 4] = [0xFF; 4];

/// Does the schema, which is the first message of both a file and a stream, say so? The library would
/// read its numbers with their bytes reversed.
fn is_big_endian(head: &[u8]) -> bool {
    let padded = head.strip_prefix(FILE_MAGIC).unwrap_or(head);
    let stream = &padded[padded.iter().take_while(|&&byte| byte == 0).count()..];
    let after_length = stream
        .strip_prefix(&CONTINUATION)
        .unwrap_or(stream)
        .get(size_of::<u32>()..);
    let message = after_length.and_then(|message| root_as_message(message).ok());
    let schema = message.and_then(|message| message.header_as_schema());
    schema.is_some_and(|schema| schema.endianness() == Endianness::Big)
}

/// The batches of an Arrow file or stream.
pub struct IpcReader {
    batches: Box<dyn RecordBatchReader + Send>,
}

impl IpcReader {
    pub fn open(bytes: &Bytes) -> Result<Self> {
        guarded(|| {
            let file = BufReader::new(bytes.file()?);
            let head = bytes.head(SCHEMA_BYTES)?;
            if is_big_endian(&head) {
                return Err(unreadable(
                    "this is big-endian Arrow, which is not read; save it again on this machine, or as Parquet",
                ));
            }
            let is_file = head.starts_with(FILE_MAGIC);
            let batches: Box<dyn RecordBatchReader + Send> = if is_file {
                Box::new(FileReader::try_new(file, None).map_err(unreadable)?)
            } else {
                Box::new(StreamReader::try_new(file, None).map_err(unreadable)?)
            };
            Ok(Self { batches })
        })
    }

    pub fn schema(&self) -> SchemaRef {
        self.batches.schema()
    }
}

impl Iterator for IpcReader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        guarded(|| self.batches.next().transpose().map_err(unreadable)).transpose()
    }
}
