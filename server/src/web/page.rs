//! The dashboard's files, which are part of the binary. They hold no data, so they need no token.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::response::{Html, IntoResponse};
use axum::routing::get;
use http::header::CONTENT_TYPE;

use crate::error::{Error, Result};
use crate::services::Services;

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("assets/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = assets![
    "api.js",
    "charts.css",
    "charts.js",
    "die.js",
    "dies.js",
    "dom.js",
    "failures.js",
    "filters.js",
    "format.js",
    "icon.svg",
    "layout.js",
    "main.js",
    "overview.js",
    "panel.js",
    "pictures.css",
    "place.js",
    "schematic.js",
    "session.js",
    "style.css",
    "suspect.js",
    "token.js",
    "upload.js",
    "viewport.js",
    "wafer-map.js",
    "wafers.js",
];

pub(super) fn router() -> Router<Arc<Services>> {
    Router::new().route("/", get(Html(include_str!("assets/index.html")))).route("/assets/{name}", get(asset))
}

async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse> {
    let (_, text) = ASSETS.iter().find(|(known, _)| *known == name).ok_or_else(|| Error::not_found("file", &name))?;
    let content_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(CONTENT_TYPE, content_type)], *text))
}

#[cfg(test)]
mod tests {
    use faultline_core::Kind;

    #[test]
    fn the_dashboard_has_words_for_every_kind_of_defect() {
        let script = include_str!("assets/format.js");
        let missing: Vec<_> = Kind::all().filter(|kind| !script.contains(&format!("\n  {kind}: \""))).collect();
        assert!(missing.is_empty(), "add {missing:?} to KINDS in format.js");
    }
}
