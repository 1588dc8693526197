//! A file of queries, checked and packed into requests.

use std::io::Read;
use std::path::Path;

use durtop_core::Result;
use durtop_exec::{has_span_with_unit, need_columns};
use durtop_input::Needs;
use durtop_proto::v1 as pb;

use crate::errors::cannot_read;
use crate::request_json;

/// About how much text of queries goes in one request. A longer file takes several, on one
/// snapshot. More would save a few calls, but the coordinator holds each request whole in memory.
const REQUEST_BYTES: usize = 2 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The queries of a batch. Each goes by the number of its line, from 1.
pub struct Queries {
    /// There is always at least one, so that even an empty batch has a header.
    pub requests: Vec<pb::BatchRequest>,
    /// The lines that are wrong whatever the data, and so are in no request.
    pub rejected: Vec<pb::QueryFailure>,
    /// How many lines are not blank.
    pub count: usize,
    /// What the queries need of the source, if that is files.
    pub needs: Needs,
}

impl Queries {
    /// Reads a file, or standard input for `-`. Each request starts as a copy of `empty_request`.
    pub fn read(path: &Path, empty_request: &pb::BatchRequest) -> Result<Self> {
        let text = read_bytes(path).map_err(|cause| cannot_read(path, &cause))?;
        Ok(Self::parse(&text, empty_request))
    }

    fn parse(text: &[u8], empty_request: &pb::BatchRequest) -> Self {
        let mut queries = Self {
            requests: Vec::new(),
            rejected: Vec::new(),
            count: 0,
            needs: Needs {
                // A query that scores a column of text must not fail the others.
                lenient: true,
                calendar: true,
                has_span_with_unit: true,
                ..Needs::default()
            },
        };
        let mut request = empty_request.clone();
        let mut accepted_bytes = 0;
        let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
            if line.trim_ascii().is_empty() {
                continue;
            }
            queries.count += 1;
            match check_line(line, empty_request.rival, &mut queries.needs) {
                Ok(query) => {
                    request.queries.push(query);
                    request.numbers.push(number);
                    accepted_bytes += line.len();
                }
                Err(error) => {
                    let message = error.to_string();
                    queries.rejected.push(pb::QueryFailure { number, message });
                }
            }
            if accepted_bytes >= REQUEST_BYTES * (queries.requests.len() + 1) {
                queries.requests.push(request);
                request = empty_request.clone();
            }
        }
        if !request.queries.is_empty() || queries.requests.is_empty() {
            queries.requests.push(request);
        }
        queries
    }
}

fn read_bytes(path: &Path) -> std::io::Result<Vec<u8>> {
    if path != Path::new("-") {
        return std::fs::read(path);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads a query, checks all that can be checked without data, and adds its columns to `needs`.
fn check_line(line: &[u8], has_rivals: bool, needs: &mut Needs) -> Result<pb::QueryRequest> {
    let query = request_json::parse_line(line)?;
    let mut question = durtop_exec::question(&query)?;
    question.rival = has_rivals;
    question.check()?;
    need_columns(needs, &question)?;
    // If any query takes a time of numbers as it is, it stays so.
    needs.has_span_with_unit &= has_span_with_unit(&question);
    Ok(query)
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUERY: &str = r#"{"score": "v", "back": "1"}"#;

    #[test]
    fn blank_and_wrong_lines_keep_their_numbers() {
        let text = format!("\u{feff}{QUERY}\r\n \r\nnot json\r\n{QUERY}");
        let queries = Queries::parse(text.as_bytes(), &pb::BatchRequest::default());
        assert_eq!(queries.count, 3);
        assert_eq!(queries.requests[0].numbers, [1, 4]);
        assert_eq!(queries.rejected[0].number, 3);
        assert_eq!(queries.needs.numeric, ["v"]);
    }

    #[test]
    fn a_long_file_takes_several_requests_with_the_same_settings() {
        let line = format!("{QUERY}{}\n", " ".repeat(REQUEST_BYTES / 2));
        let empty_request = pb::BatchRequest {
            durability: true,
            ..Default::default()
        };
        let requests = Queries::parse(line.repeat(3).as_bytes(), &empty_request).requests;
        assert_eq!(requests.len(), 2);
        assert_eq!(requests[0].numbers, [1, 2]);
        assert_eq!(requests[1].numbers, [3]);
        assert!(requests[1].durability);
    }

    #[test]
    fn an_empty_file_is_one_empty_request() {
        let queries = Queries::parse(b"", &pb::BatchRequest::default());
        assert_eq!(queries.requests, [pb::BatchRequest::default()]);
    }
}
