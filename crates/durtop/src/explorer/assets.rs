//! The page's files, which are built into the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

struct Asset {
    path: &'static str,
    media_type: &'static str,
    text: &'static str,
}

macro_rules! asset {
    ($file:literal, $media_type:literal) => {
        Asset {
            path: concat!("/", $file),
            media_type: concat!($media_type, "; charset=utf-8"),
            text: include_str!(concat!("page/", $file)),
        }
    };
}

const ASSETS: &[Asset] = &[
    Asset {
        path: "/",
        ..asset!("index.html", "text/html")
    },
    asset!("icon.svg", "image/svg+xml"),
    asset!("style.css", "text/css"),
    asset!("api.js", "text/javascript"),
    asset!("chart.js", "text/javascript"),
    asset!("controls.js", "text/javascript"),
    asset!("detail.js", "text/javascript"),
    asset!("dom.js", "text/javascript"),
    asset!("drawing.js", "text/javascript"),
    asset!("export.js", "text/javascript"),
    asset!("groups.js", "text/javascript"),
    asset!("latest.js", "text/javascript"),
    asset!("live.js", "text/javascript"),
    asset!("main.js", "text/javascript"),
    asset!("opening.js", "text/javascript"),
    asset!("question.js", "text/javascript"),
    asset!("table.js", "text/javascript"),
    asset!("time.js", "text/javascript"),
    asset!("view.js", "text/javascript"),
    asset!("weights.js", "text/javascript"),
];

pub fn is_asset(path: &str) -> bool {
    ASSETS.iter().any(|asset| asset.path == path)
}

pub fn router<State: Clone + Send + Sync + 'static>() -> Router<State> {
    ASSETS.iter().fold(Router::new(), |router, asset| {
        let reply = ([(header::CONTENT_TYPE, asset.media_type)], asset.text);
        router.route(asset.path, get(move || std::future::ready(reply.clone())))
    })
}
