//! The yield routes. Each reads its parameters into its RPC's request, and answers with that RPC's response, as JSON.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Json, Router};
use faultline_proto::v1::{self as pb, Dimension, ExportFormat, ExportRows};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::Deserialize;

use super::parameters::{Parameters, bad_value, non_empty, read_pairs, read_time, read_value, words};
use crate::caller::Caller;
use crate::error::Result;
use crate::services::Services;
use crate::wire::{layout_view, yields};

/// Declares the parameters of routes that take a filter of dies, and some of their own. serde's `flatten` would do
/// the same, but could then neither read numbers nor refuse unknown names.
macro_rules! with_filter {
    ($(struct $name:ident { $($field:ident: $type:ty),* })*) => {$(
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            design: String,
            lot: String,
            wafer: String,
            x: Option<i32>,
            y: Option<i32>,
            tag: Vec<String>,
            status: Vec<String>,
            kind: Vec<String>,
            since: String,
            until: String,
            $($field: $type,)*
        }

        impl $name {
            fn filter(&self) -> Result<Option<pb::DiagnosisFilter>> {
                Ok(Some(pb::DiagnosisFilter {
                    design: self.design.clone(),
                    lot: self.lot.clone(),
                    wafer: self.wafer.clone(),
                    x: self.x,
                    y: self.y,
                    tags: read_pairs("tag", &self.tag, "KEY=VALUE")?,
                    statuses: read_statuses(&self.status)?,
                    kinds: words(&self.kind),
                    since: read_time("since", &self.since)?,
                    until: read_time("until", &self.until)?,
                    latest_only: true,
                }))
            }
        }
    )*};
}

with_filter! {
    struct ParetoQuery { by: String, limit: Option<u32> }
    struct SystematicQuery { significance: Option<f64> }
    struct WaferMapsQuery { bar: String, each_wafer: Option<bool> }
    struct TrendQuery { bar: String }
    struct LabQuery { bar: String, limit: Option<u32> }
    struct DiesQuery { bar: String, page_size: Option<u32>, page_token: String }
    struct ExportQuery { bar: String, format: String, rows: String, diagnosis: Vec<String> }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct IntakeQuery {
    design: String,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SchematicQuery {
    design: String,
    site: String,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LayoutQuery {
    design: String,
    window: String,
    site: Vec<String>,
}

/// A route that answers with the JSON of `$answer`, for the request that `$request` makes of its parameters.
macro_rules! json_route {
    ($answer:path, |$query:ident: $type:ty| $request:expr) => {
        get(async |services: State<Arc<Services>>, caller: Extension<Caller>, Parameters($query): Parameters<$type>| {
            $answer(&services.yields, &caller, $request).await.map(Json)
        })
    };
}

pub(super) fn router() -> Router<Arc<Services>> {
    let pareto = json_route!(yields::pareto, |query: ParetoQuery| pb::GetParetoRequest {
        filter: query.filter()?,
        by: read_value("by", &query.by, Dimension::WORDS, Dimension::from_word)?.unwrap_or_default().into(),
        limit: query.limit.unwrap_or(0),
    });
    let systematic = json_route!(yields::systematic, |query: SystematicQuery| pb::FindSystematicRequest {
        filter: query.filter()?,
        significance: query.significance.unwrap_or(0.0),
    });
    let wafer_maps = json_route!(yields::wafer_maps, |query: WaferMapsQuery| pb::GetWaferMapsRequest {
        filter: query.filter()?,
        bar: read_bar(&query.bar)?,
        each_wafer: query.each_wafer.unwrap_or(false),
    });
    let trend = json_route!(yields::trend, |query: TrendQuery| pb::GetTrendRequest {
        filter: query.filter()?,
        bar: read_bar(&query.bar)?,
    });
    let lab = json_route!(yields::lab_dies, |query: LabQuery| pb::PickLabDiesRequest {
        filter: query.filter()?,
        bar: read_bar(&query.bar)?,
        limit: query.limit.unwrap_or(0),
    });
    let dies = json_route!(yields::list_dies, |query: DiesQuery| pb::ListDiesRequest {
        filter: query.filter()?,
        bar: read_bar(&query.bar)?,
        page_size: query.page_size.unwrap_or(0),
        page_token: query.page_token,
    });
    let intake = json_route!(yields::intake, |query: IntakeQuery| pb::GetIntakeRequest { design: query.design });
    let schematic = json_route!(yields::schematic, |query: SchematicQuery| pb::GetSchematicRequest {
        design: query.design,
        site: query.site,
    });
    let layout = json_route!(layout_view, |query: LayoutQuery| pb::GetLayoutRequest {
        window: read_value("window", &query.window, "X0,Y0,X1,Y1 in microns", read_rectangle)?,
        sites: non_empty(&query.site).cloned().collect(),
        design: query.design,
    });
    Router::new()
        .route("/yield/pareto", pareto)
        .route("/yield/systematic", systematic)
        .route("/yield/wafer-maps", wafer_maps)
        .route("/yield/trend", trend)
        .route("/yield/lab", lab)
        .route("/yield/dies", dies)
        .route("/yield/intake", intake)
        .route("/yield/schematic", schematic)
        .route("/yield/layout", layout)
        .route("/yield/export", get(export))
}

async fn export(
    State(services): State<Arc<Services>>,
    Extension(caller): Extension<Caller>,
    Parameters(query): Parameters<ExportQuery>,
) -> Result<impl IntoResponse> {
    let format = read_value("format", &query.format, "csv, parquet or lyrdb", ExportFormat::from_word)?;
    let format = format.unwrap_or(ExportFormat::Csv);
    let rows = read_value("rows", &query.rows, "suspects, dies or locations", ExportRows::from_word)?;
    let rows = rows.unwrap_or(ExportRows::Suspects);
    let request = pb::ExportDiesRequest {
        filter: query.filter()?,
        bar: read_bar(&query.bar)?,
        format: format.into(),
        rows: rows.into(),
        diagnosis_ids: non_empty(&query.diagnosis).cloned().collect(),
    };
    let (content_type, extension) = match format {
        ExportFormat::Parquet => ("application/vnd.apache.parquet", "parquet"),
        ExportFormat::Lyrdb => ("application/xml; charset=utf-8", "lyrdb"),
        _ => ("text/csv; charset=utf-8", "csv"),
    };
    let name = match rows {
        ExportRows::Dies => "dies",
        ExportRows::Locations => "locations",
        _ => "suspects",
    };
    let disposition = format!("attachment; filename=\"{name}.{extension}\"");
    let body = Body::from_stream(yields::export(&services.yields, &caller, request).await?);
    Ok(([(CONTENT_TYPE, content_type.to_owned()), (CONTENT_DISPOSITION, disposition)], body))
}

fn read_bar(text: &str) -> Result<Option<pb::Bar>> {
    read_value("bar", text, "BY:NAME, such as site:G17 or cell_type:NAND2", pb::Bar::from_text)
}

fn read_rectangle(text: &str) -> Option<pb::Rectangle> {
    let edges: Vec<f64> = text.split(',').map(|edge| edge.trim().parse().ok()).collect::<Option<_>>()?;
    let [x0, y0, x1, y1] = edges.try_into().ok()?;
    Some(pb::Rectangle { x0, y0, x1, y1 })
}

fn read_statuses(lists: &[String]) -> Result<Vec<i32>> {
    let mut statuses = Vec::new();
    for word in words(lists) {
        let unknown = || bad_value("status", &word, "explained, partial, passing, error, cancelled or queued");
        statuses.push(pb::DiagnosisStatus::from_word(&word).ok_or_else(unknown)?.into());
    }
    Ok(statuses)
}
