//! The routes that take files. A body is the files' own bytes, and goes to the same operations as a gRPC upload, as
//! it comes.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::routing::post;
use axum::{Extension, Json, Router};
use bytes::Bytes;
use faultline_proto::json::{DesignOverview, ReceiptList};
use faultline_proto::v1 as pb;
use futures_util::{Stream, TryStreamExt};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::parameters::{Parameters, bad_value, non_empty, read_pairs, read_time};
use super::queries::design_overview;
use crate::caller::Caller;
use crate::catalogue::{DesignOptions, PatternSetOptions, Upload};
use crate::error::{Error, Result, quoted};
use crate::intake::{BatchRequest, FileHeader};
use crate::schema::{DiagnosisOptions, DieIdentity, FileRole, StoredLogOptions};
use crate::services::Services;
use crate::wire::convert_all;

pub(super) fn router() -> Router<Arc<Services>> {
    Router::new()
        .route("/designs", post(design))
        .route("/designs/{design}/pattern-sets", post(pattern_set))
        .route("/designs/{design}/logs", post(logs))
}

/// Every parameter, in the order of the URL.
type InOrder = Vec<(String, String)>;
/// A parameter `ROLE=BYTES:NAME` that may repeat. The order of the files matters, so [`listed_files`] reads it.
type FileParameter = Vec<IgnoredAny>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct DesignQuery {
    design: String,
    top: String,
    netlist: FileParameter,
    library: FileParameter,
    neighbours: FileParameter,
    sdf: FileParameter,
    clock_period: Option<f64>,
    lef: FileParameter,
    def: FileParameter,
    spice: FileParameter,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PatternSetQuery {
    /// The name of a pattern file that is the whole body.
    name: String,
    at_speed_table: Vec<String>,
    patterns: FileParameter,
    include: FileParameter,
    mask: FileParameter,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LogsQuery {
    name: String,
    modified: String,
    pattern_set: Vec<String>,
    method: String,
    lot: String,
    wafer: String,
    insertion: String,
    tag: Vec<String>,
    fail_limit: Option<u64>,
    pin_fail_limit: Option<u64>,
    incomplete: Option<bool>,
    cycle_offset: Option<i64>,
    pin_alias: Vec<String>,
}

/// One of the files that lie end to end in a body.
struct BodyPart {
    role: FileRole,
    bytes: usize,
    name: String,
}

fn listed_files(parameters: InOrder) -> Result<Vec<BodyPart>> {
    let mut files = Vec::new();
    for (parameter, value) in parameters.into_iter().filter(|(_, value)| !value.is_empty()) {
        let role = match parameter.as_str() {
            "netlist" => FileRole::Netlist,
            "library" => FileRole::Library,
            "neighbours" => FileRole::Neighbours,
            "sdf" => FileRole::Sdf,
            "lef" => FileRole::Lef,
            "def" => FileRole::Def,
            "spice" => FileRole::Spice,
            "patterns" => FileRole::Patterns,
            "include" => FileRole::Include,
            "mask" => FileRole::Mask,
            _ => continue,
        };
        let malformed = || bad_value(&parameter, &value, "BYTES:NAME");
        let (bytes, name) = value.split_once(':').ok_or_else(malformed)?;
        files.push(BodyPart { role, bytes: bytes.parse().map_err(|_| malformed())?, name: name.into() });
    }
    Ok(files)
}

fn pieces(body: Body) -> impl Stream<Item = Result<Bytes>> + Unpin {
    body.into_data_stream().map_err(|error| Error::Unavailable(format!("the upload broke: {error}")))
}

/// Cuts the body into these files.
async fn receive_files(upload: &mut Upload<'_>, files: Vec<BodyPart>, body: Body) -> Result<()> {
    let mut pieces = pieces(body);
    let mut piece = Bytes::new();
    for BodyPart { role, bytes: mut left, name } in files {
        loop {
            let data = piece.split_to(left.min(piece.len()));
            left -= data.len();
            upload.push(role, &name, &data, left > 0).await?;
            if left == 0 {
                break;
            }
            let cut_short = || Error::Invalid(format!("the body ends in the middle of {}", quoted(&name)));
            piece = pieces.try_next().await?.ok_or_else(cut_short)?;
        }
    }
    if !piece.is_empty() || pieces.try_any(async |piece| !piece.is_empty()).await? {
        return Err(Error::invalid("the body is longer than the files that the parameters name"));
    }
    Ok(())
}

async fn design(
    State(services): State<Arc<Services>>,
    Extension(caller): Extension<Caller>,
    Parameters(query): Parameters<DesignQuery>,
    Parameters(in_order): Parameters<InOrder>,
    body: Body,
) -> Result<Json<DesignOverview>> {
    if !query.design.is_empty() && !caller.covers_name(&query.design) {
        return Err(caller.design_not_covered());
    }
    let mut upload = Upload::new(&services.catalogue)?;
    receive_files(&mut upload, listed_files(in_order)?, body).await?;
    let options =
        DesignOptions { name: query.design, top: query.top, clock_period_ns: query.clock_period.unwrap_or(0.0) };
    let uploaded = upload.into_design(&caller, options).await?;
    design_overview(&services.catalogue, uploaded.design).map(Json)
}

async fn pattern_set(
    State(services): State<Arc<Services>>,
    Extension(caller): Extension<Caller>,
    Path(design): Path<String>,
    Parameters(query): Parameters<PatternSetQuery>,
    Parameters(in_order): Parameters<InOrder>,
    body: Body,
) -> Result<Json<pb::PatternSet>> {
    let design = services.catalogue.newest_revision(&caller, &design)?;
    let files = listed_files(in_order)?;
    let mut upload = Upload::new(&services.catalogue)?;
    if files.is_empty() {
        let mut pieces = pieces(body);
        while let Some(piece) = pieces.try_next().await? {
            upload.push(FileRole::Patterns, &query.name, &piece, true).await?;
        }
        upload.push(FileRole::Patterns, &query.name, &[], false).await?;
    } else if query.name.is_empty() {
        receive_files(&mut upload, files, body).await?;
    } else {
        return Err(Error::invalid(
            "with several files, give the pattern file as `patterns=BYTES:NAME`, and no `name`",
        ));
    }
    let at_speed_tables = non_empty(&query.at_speed_table).cloned().collect();
    let set =
        upload.into_pattern_set(design.id, PatternSetOptions { at_speed_tables, report_wrong_model: false }).await?;
    Ok(Json(set.into()))
}

/// Answers with a receipt for each log of the file, once those that are accepted are on the disk.
async fn logs(
    State(services): State<Arc<Services>>,
    Extension(caller): Extension<Caller>,
    Path(design): Path<String>,
    Parameters(query): Parameters<LogsQuery>,
    body: Body,
) -> Result<Json<ReceiptList>> {
    let log_options = StoredLogOptions {
        fail_limit: query.fail_limit.unwrap_or(0),
        pin_fail_limit: query.pin_fail_limit.unwrap_or(0),
        incomplete: query.incomplete.unwrap_or(false),
        cycle_offset: query.cycle_offset,
        pin_aliases: read_pairs("pin_alias", &query.pin_alias, "TESTER=DESIGN")?,
    };
    let batch = BatchRequest {
        design,
        pattern_sets: non_empty(&query.pattern_set).cloned().collect(),
        options: DiagnosisOptions { method: query.method, ..DiagnosisOptions::default() },
        log_options: Some(log_options),
        die: DieIdentity { lot: query.lot, wafer: query.wafer, ..DieIdentity::default() },
        tags: read_pairs("tag", &query.tag, "KEY=VALUE")?,
        insertion: query.insertion,
        earlier_sizes: Vec::new(),
    };
    let modified = read_time("modified", &query.modified)?.map(Into::into);
    let intake = &services.intake;
    let header = FileHeader { name: query.name, modified, key: Vec::new() };
    let mut file = intake.begin_file(intake.batch(&caller, batch)?, header)?;
    let receive = async {
        let mut pieces = pieces(body);
        while let Some(piece) = pieces.try_next().await? {
            file.push(&piece).await;
        }
        Ok::<_, Error>(())
    };
    services.shutdown.unless_stopping(receive).await??;
    Ok(Json(ReceiptList { receipts: convert_all(intake.submit(file).await?) }))
}
