//! What every node does for every call: draining, deadlines and compression.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use durtop_cluster::{
    CoordinatorSettings, Listen, Security, Server, WorkerSettings, start_coordinator, start_worker,
};
use durtop_proto::v1::dataset_service_client::DatasetServiceClient;
use durtop_proto::v1::load_request::Part;
use durtop_proto::v1::query_service_client::QueryServiceClient;
use durtop_proto::v1::worker_service_client::WorkerServiceClient;
use durtop_proto::{MAX_MESSAGE, ipc, v1 as pb};
use durtop_store::{Location, Store};
use futures::channel::{mpsc, oneshot};
use futures::{FutureExt, SinkExt, StreamExt, stream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tonic::codec::CompressionEncoding;
use tonic::transport::{Channel, Uri};
use tonic::{Code, Request};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;

/// Only a failing test waits this long.
const GIVE_UP: Duration = Duration::from_secs(120);

struct Nodes {
    worker: Server,
    coordinator: Server,
    _store: tempfile::TempDir,
}

async fn start() -> Nodes {
    let folder = tempfile::tempdir().unwrap();
    let location = Location {
        url: folder.path().display().to_string(),
        instance_credentials: false,
    };
    let store = || Store::open(&location).unwrap();
    let listen = Listen {
        address: "127.0.0.1:0".into(),
        metrics: Some("127.0.0.1:0".into()),
        security: Security::default(),
    };
    let settings = WorkerSettings {
        listen: listen.clone(),
        memory: 1 << 30,
    };
    let worker = start_worker(store(), settings).await.unwrap();
    let settings = CoordinatorSettings {
        listen,
        workers: [worker.address.to_string()].into_iter().collect(),
        worker_authority: None,
        worker_token: None,
        replicas: 1,
        max_queries: 8,
        max_watches: 16,
        max_loads: 4,
        max_query_time: GIVE_UP,
    };
    Nodes {
        coordinator: start_coordinator(store(), settings).await.unwrap(),
        worker,
        _store: folder,
    }
}

fn uri_of(node: &Server) -> Uri {
    format!("http://{}", node.address).parse().unwrap()
}

async fn connect(node: &Server) -> Channel {
    Channel::builder(uri_of(node)).connect().await.unwrap()
}

async fn fetch(address: std::net::SocketAddr, path: &str) -> String {
    let mut http = tokio::net::TcpStream::connect(address).await.unwrap();
    let request = format!("GET {path} HTTP/1.0\r\n\r\n");
    http.write_all(request.as_bytes()).await.unwrap();
    let mut page = String::new();
    http.read_to_string(&mut page).await.unwrap();
    page
}

fn message(part: Part) -> pb::LoadRequest {
    pb::LoadRequest { part: Some(part) }
}

/// The beginning, the rows and the commit of a load of three rows into `d`.
fn load_messages() -> [pb::LoadRequest; 3] {
    let begin = pb::LoadBegin {
        dataset: "d".into(),
        time: "t".into(),
        ..Default::default()
    };
    let times: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]));
    let rows = RecordBatch::try_from_iter([("t", times)]).unwrap();
    [
        Part::Begin(begin),
        Part::Arrow(ipc::encode(&rows).unwrap()),
        Part::Commit(pb::LoadCommit { rows: 3 }),
    ]
    .map(message)
}

fn list_services() -> ServerReflectionRequest {
    ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    }
}

#[tokio::test]
async fn a_drain_is_announced_and_waits_for_a_load_but_not_for_health_or_reflection() {
    let nodes = start().await;
    let probes = nodes.coordinator.metrics_address.unwrap();
    let channel = connect(&nodes.coordinator).await;
    let (signal, signalled) = oneshot::channel::<()>();
    let serving = nodes
        .coordinator
        .serve_until(signalled.map(drop), 2 * GIVE_UP);
    let serving = tokio::spawn(serving);

    let [begin, rows, commit] = load_messages();
    let (mut upload, messages) = mpsc::channel(0);
    let mut datasets = DatasetServiceClient::new(channel.clone());
    let load = tokio::spawn(async move { datasets.load(messages).await });
    upload.send(begin).await.unwrap();

    // These follow the load on its connection, so by their replies it has been taken.
    let questions = stream::iter([list_services()]).chain(stream::pending());
    let mut reflection = ServerReflectionClient::new(channel.clone());
    let reply = reflection.server_reflection_info(questions).await;
    let mut reflections = reply.unwrap().into_inner();
    assert!(reflections.message().await.unwrap().is_some());
    let mut health = HealthClient::new(channel);
    let reply = health.watch(HealthCheckRequest::default()).await;
    let statuses = reply.unwrap().into_inner();
    let mut statuses = statuses.map(|reply| reply.unwrap().status());
    assert_eq!(statuses.next().await, Some(ServingStatus::Serving));
    assert!(fetch(probes, "/healthz").await.starts_with("HTTP/1.0 200"));

    signal.send(()).unwrap();
    let draining = async {
        assert_eq!(statuses.next().await, Some(ServingStatus::NotServing));
        assert_eq!(statuses.next().await, None);
        assert_eq!(reflections.message().await.unwrap(), None);
        let page = fetch(probes, "/healthz").await;
        assert!(page.starts_with("HTTP/1.0 503") && page.ends_with("draining\n"));
        assert!(fetch(probes, "/livez").await.starts_with("HTTP/1.0 200"));

        upload.send(rows).await.unwrap();
        upload.send(commit).await.unwrap();
        drop(upload);
        assert_eq!(load.await.unwrap().unwrap().into_inner().rows, 3);
        serving.await.unwrap().unwrap();
    };
    tokio::time::timeout(GIVE_UP, draining).await.unwrap();
}

/// tonic's channel keeps the deadline itself, which would hide what the server says.
fn patient_connection() -> Client<HttpConnector, tonic::body::Body> {
    let mut builder = Client::builder(TokioExecutor::new());
    builder.http2_only(true).build_http()
}

fn within<T>(millis: u64, message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.set_timeout(Duration::from_millis(millis));
    request
}

#[tokio::test(flavor = "multi_thread")]
async fn a_late_call_of_any_method_is_told_so_and_changes_nothing() {
    let nodes = start().await;
    let origin = uri_of(&nodes.coordinator);
    let mut datasets = DatasetServiceClient::with_origin(patient_connection(), origin.clone());
    for millis in [0, 1, 2, 5, 100] {
        let [begin, rows, _] = load_messages();
        let stalled = stream::iter([begin, rows]).chain(stream::pending());
        let error = datasets.load(within(millis, stalled)).await.unwrap_err();
        assert_eq!(error.code(), Code::DeadlineExceeded, "{error}");
    }
    // This would fail if any of those had created the dataset.
    datasets.load(stream::iter(load_messages())).await.unwrap();

    let request = pb::DropRequest {
        dataset: "d".into(),
    };
    let late = DatasetServiceClient::drop(&mut datasets, within(0, request)).await;
    assert_eq!(late.unwrap_err().code(), Code::DeadlineExceeded);
    let listed = datasets.list(pb::ListRequest {}).await.unwrap();
    assert_eq!(listed.into_inner().datasets.len(), 1);

    let mut health = HealthClient::with_origin(patient_connection(), origin);
    let watching = async {
        let reply = health.watch(within(100, HealthCheckRequest::default()));
        let mut statuses = reply.await?.into_inner();
        while statuses.message().await?.is_some() {}
        Ok::<_, tonic::Status>(())
    };
    let ended = tokio::time::timeout(GIVE_UP, watching).await.unwrap();
    assert_eq!(ended.unwrap_err().code(), Code::DeadlineExceeded);
}

#[tokio::test]
async fn every_service_takes_compressed_requests() {
    for encoding in [CompressionEncoding::Gzip, CompressionEncoding::Deflate] {
        let nodes = start().await;
        let channel = connect(&nodes.coordinator).await;
        let mut datasets = DatasetServiceClient::new(channel.clone()).send_compressed(encoding);
        let loaded = datasets.load(stream::iter(load_messages())).await;
        assert_eq!(loaded.unwrap().into_inner().rows, 3);

        let query = pb::QueryRequest {
            dataset: "d".into(),
            ..durtop_client::Query::new("t").back(1).into()
        };
        let mut queries = QueryServiceClient::new(channel.clone()).send_compressed(encoding);
        queries.query(query).await.unwrap();

        let mut health = HealthClient::new(channel.clone()).send_compressed(encoding);
        health.check(HealthCheckRequest::default()).await.unwrap();

        let mut reflection = ServerReflectionClient::new(channel).send_compressed(encoding);
        let reply = reflection.server_reflection_info(stream::iter([list_services()]));
        let mut reflections = reply.await.unwrap().into_inner();
        assert!(reflections.message().await.unwrap().is_some());

        let channel = connect(&nodes.worker).await;
        let mut worker = WorkerServiceClient::new(channel).send_compressed(encoding);
        worker.report(pb::ReportRequest {}).await.unwrap();
    }
}

#[tokio::test]
async fn a_message_is_held_to_the_limit_once_inflated() {
    let nodes = start().await;
    let channel = connect(&nodes.coordinator).await;
    let mut datasets =
        DatasetServiceClient::new(channel).send_compressed(CompressionEncoding::Gzip);
    let [begin, ..] = load_messages();
    let zeros = message(Part::Arrow(vec![0; MAX_MESSAGE + 1].into()));
    let error = datasets.load(stream::iter([begin, zeros])).await;
    let error = error.unwrap_err();
    assert_eq!(error.code(), Code::InvalidArgument);
    assert!(
        error.message().contains(&MAX_MESSAGE.to_string()),
        "{error}"
    );
}
