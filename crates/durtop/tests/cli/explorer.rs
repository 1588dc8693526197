//! `durtop explore` as an HTTP server. `tests/explorer` drives its page in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::CLEAN;
use crate::harness::{BothWays, Scratch, Server, assert_contains};

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Reply {
    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    fn refuses(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{}", self.body);
        assert_contains(self.json()["error"].as_str().unwrap(), cause);
    }
}

/// HTTP/1.0, so that a long reply comes without chunks. `headers` may replace the `Host`.
fn send(server: &Server, route: &str, headers: &str, body: &str) -> Reply {
    let host = if headers.contains("Host:") {
        ""
    } else {
        "Host: localhost\r\n"
    };
    let mut stream = TcpStream::connect(&server.address).unwrap();
    let length = body.len();
    let request =
        format!("{route} HTTP/1.0\r\n{host}{headers}Content-Length: {length}\r\n\r\n{body}");
    stream.write_all(request.as_bytes()).unwrap();
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Reply {
        status: head.split(' ').nth(1).unwrap().parse().unwrap(),
        head: head.to_owned(),
        body: body.to_owned(),
    }
}

fn ask(server: &Server, request: Value) -> Reply {
    send(server, "POST /v1/query", "", &request.to_string())
}

fn explore(scratch: &Scratch, arguments: &str) -> Server {
    scratch.serve(&format!("explore {arguments} --listen 127.0.0.1:0"))
}

fn objects(jsonl: &str) -> Value {
    jsonl
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .collect()
}

#[test]
fn the_rows_are_those_of_the_command_on_files_and_on_a_cluster() {
    let both = BothWays::new();
    both.scratch.write("f.csv", CLEAN);
    both.run("load f.csv --dataset d").ok();
    let flags = "--score value -k 2 --back 1mo --select name --durability --rival --format jsonl";
    let expected = objects(&both.scratch.run(&format!("query f.csv {flags}")).ok());
    let mut request = json!({"score": "value", "k": 2, "back": "1mo", "select": ["name"], "durability": true, "rival": true});

    let on_files = explore(&both.scratch, "f.csv");
    let reply = ask(&on_files, request.clone()).json();
    assert_eq!(reply["rows"], expected);
    assert_eq!(reply["columns"].as_array().unwrap()[..2], ["name", "_row"]);
    assert_eq!(reply["summary"]["rows"], 3);

    let on_cluster = explore(&both.scratch, &both.server.flag());
    ask(&on_cluster, request.clone()).refuses(400, "name the dataset");
    request["dataset"] = "d".into();
    assert_eq!(ask(&on_cluster, request.clone()).json()["rows"], expected);
    // A request never names a file.
    request["dataset"] = "f.csv".into();
    ask(&on_cluster, request.clone()).refuses(404, "f.csv");
    ask(&on_files, request).refuses(400, "its own files");
}

#[test]
fn a_long_answer_arrives_whole_and_csv_is_safe_in_a_spreadsheet() {
    let scratch = Scratch::new();
    let rows = format!("=1+1{},1\n", " ".repeat(100) + "x").repeat(40_000);
    scratch.write("f.csv", format!("text,v\n{rows}"));
    let server = explore(&scratch, "f.csv");
    let reply = ask(&server, json!({"score": "v", "back": 1}));
    assert!(!reply.head.contains("content-length"), "{}", reply.head);
    assert_eq!(reply.json()["rows"].as_array().unwrap().len(), 40_000);

    let csv = send(
        &server,
        "POST /v1/query",
        "Accept: text/csv\r\n",
        r#"{"score": "v", "back": 1, "limit": 1}"#,
    );
    assert_contains(&csv.body, "text,v,_row,_score,_rank,_complete\n'=1+1");
}

#[test]
fn a_wrong_request_gets_its_cause_as_json() {
    let scratch = Scratch::new();
    scratch.write("f.csv", CLEAN);
    let server = explore(&scratch, "f.csv");
    ask(&server, json!({"score": "valu", "back": "1d"})).refuses(400, r#"did you mean "value""#);
    ask(&server, json!({"score": "value", "bakc": "1d"})).refuses(400, "unknown field");
    ask(&server, json!([1])).refuses(400, "a JSON object");
    send(&server, "POST /v1/query", "", "{").refuses(400, "not JSON");
    send(&server, "GET /v1/query", "", "").refuses(405, "another method");
    send(&server, "GET /../f.csv", "", "").refuses(404, "no such route");
}

#[test]
fn it_is_closed_to_other_sites_and_to_callers_without_its_token() {
    let scratch = Scratch::new();
    scratch.write("f.csv", CLEAN);
    scratch
        .run("explore f.csv --listen 0.0.0.0:0")
        .fails(2, "needs TLS");
    scratch
        .run("explore --listen 127.0.0.1:0")
        .fails(2, "name files");

    let server = explore(
        &scratch,
        "f.csv --read-token secret --allow-host records.example",
    );
    let page = send(&server, "GET /", "", "");
    assert_eq!(page.status, 200);
    assert_contains(&page.head, "default-src 'none'");
    let get = |headers: &str| send(&server, "GET /page/datasets", headers, "");
    get("").refuses(401, "token");
    get("Authorization: Bearer wrong\r\n").refuses(401, "token");
    let with_token = |headers: &str| get(&format!("Authorization: Bearer secret\r\n{headers}"));
    assert_eq!(with_token("Origin: http://localhost\r\n").status, 200);
    assert_eq!(with_token("Host: records.example\r\n").status, 200);
    with_token("Host: other.example\r\n").refuses(403, "another Host");
    for origin in ["http://other.example", "http://localhost:1", "null"] {
        with_token(&format!("Origin: {origin}\r\n")).refuses(403, "another Origin");
    }
}

#[test]
fn the_first_of_several_times_is_taken_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write(
        "f.csv",
        "v,at,updated\n1,2024-01-02,2024-03-01\n2,2024-01-01,2024-03-02\n",
    );
    let server = explore(&scratch, "f.csv");
    assert_contains(&scratch.read("log"), r#""at" is taken as the time"#);
    let reply = ask(
        &server,
        json!({"score": "v", "back": "1y", "select": ["v"]}),
    )
    .json();
    assert_eq!(reply["summary"]["rows"], 1);
}
