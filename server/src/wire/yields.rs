//! The yield queries in the types of the wire: each checks its request, asks its question and converts the answer.

use bytes::Bytes;
use faultline_core::Kind;
use faultline_core::volume::{
    Bar, DefectRecord, DieCounts, Dimension, Finding, LabPick, LotCounts, MapLimits, ParetoBar, SuspectRecord,
    SuspectSelection, WaferMap, WaferPosition,
};
use faultline_proto::v1 as pb;
use futures_util::Stream;

use crate::caller::Caller;
use crate::error::{Error, Result};
use crate::ids::{DiagnosisId, Id};
use crate::paging::{PAGE_BYTES, PageRequest};
use crate::pool::blocking;
use crate::schema::DieFact;
use crate::time::Time;
use crate::yields::export::{ExportFormat, ExportRows, ExportedDies};
use crate::yields::intake::INTERVAL_SECONDS;
use crate::yields::pages::page;
use crate::yields::schematic::{SchematicCell, SchematicPin, schematic_around};
use crate::yields::{DieSelection, Yields, die_record, statistics};

/// With these, a response fits in a gRPC message.
const MAP_LIMITS: MapLimits = MapLimits { maps: 1000, positions: 150_000 };
const MAX_LOTS: usize = 1000;
/// The defects that a die's summary spells out.
const SHOWN_DEFECTS: usize = 4;
const DEFAULT_SIGNIFICANCE: f64 = 0.05;

pub(crate) async fn pareto(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetParetoRequest,
) -> Result<pb::GetParetoResponse> {
    let by = dimension(request.by)?;
    let limit = list_limit(request.limit, 20, 1000);
    let dies = select(yields, caller, request.filter, None)?;
    blocking(move || {
        let pareto = statistics::pareto(&dies, by)?;
        let bars = fit_in_message(pareto.bars.iter().take(limit).map(pareto_bar));
        Ok(pb::GetParetoResponse {
            other_defects: pareto.defects_past(bars.len()),
            bars,
            unnamed_defects: pareto.unnamed_defects,
            bar_count: pareto.bars.len() as u64,
            counts: Some(die_counts(pareto.counts)),
        })
    })
    .await
}

pub(crate) async fn systematic(
    yields: &Yields,
    caller: &Caller,
    request: pb::FindSystematicRequest,
) -> Result<pb::FindSystematicResponse> {
    let significance = if request.significance == 0.0 { DEFAULT_SIGNIFICANCE } else { request.significance };
    if !(significance > 0.0 && significance <= 0.5) {
        return Err(Error::Invalid("the significance must be above 0, and at most 0.5".into()));
    }
    // The test counts whole families, so it needs the dies of every kind in them. `select` refuses an unknown kind.
    let mut filter = request.filter.unwrap_or_default();
    let families: Vec<_> = filter.kinds.iter().filter_map(|name| name.parse().ok()).map(Kind::family).collect();
    filter.kinds.extend(Kind::all().filter(|kind| families.contains(&kind.family())).map(|kind| kind.name().into()));

    let dies = select(yields, caller, Some(filter), None)?;
    let report = yields.systematic(dies, significance).await?;
    Ok(pb::FindSystematicResponse {
        findings: fit_in_message(report.findings.into_iter().map(finding)),
        dies: report.dies,
        comparisons: report.comparisons,
        significance,
    })
}

pub(crate) async fn wafer_maps(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetWaferMapsRequest,
) -> Result<pb::GetWaferMapsResponse> {
    let dies = select(yields, caller, request.filter, request.bar)?;
    blocking(move || {
        let drawn = statistics::wafer_maps(&dies, request.each_wafer, MAP_LIMITS)?;
        let map_count = drawn.maps.len();
        let maps = fit_in_message(drawn.maps.into_iter().map(wafer_map));
        let truncated = drawn.truncated || maps.len() < map_count;
        Ok(pb::GetWaferMapsResponse { maps, truncated, unplaced: drawn.unplaced })
    })
    .await
}

pub(crate) async fn trend(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetTrendRequest,
) -> Result<pb::GetTrendResponse> {
    let dies = select(yields, caller, request.filter, request.bar)?;
    blocking(move || {
        let all_lots = statistics::trend(&dies)?;
        let lot_count = all_lots.len();
        // If some lots must be left out, they are the oldest.
        let mut lots = fit_in_message(all_lots.into_iter().rev().take(MAX_LOTS).map(lot_counts));
        lots.reverse();
        Ok(pb::GetTrendResponse { truncated: lots.len() < lot_count, lots })
    })
    .await
}

pub(crate) async fn lab_dies(
    yields: &Yields,
    caller: &Caller,
    request: pb::PickLabDiesRequest,
) -> Result<pb::PickLabDiesResponse> {
    let dies = select(yields, caller, request.filter, request.bar)?.only_named();
    if dies.suspects.bar.is_none() {
        return Err(Error::Invalid("the request names no bar for the lab to look for".into()));
    }
    let limit = list_limit(request.limit, 10, 100);
    blocking(move || {
        let best = statistics::lab_dies(&dies, limit)?;
        let picks = best.picks.iter().map(|pick| lab_die(pick, &dies.suspects)).collect::<Result<Vec<_>>>()?;
        Ok(pb::PickLabDiesResponse { picks: fit_in_message(picks), named: best.dies_naming_bar })
    })
    .await
}

pub(crate) async fn list_dies(
    yields: &Yields,
    caller: &Caller,
    request: pb::ListDiesRequest,
) -> Result<pb::ListDiesResponse> {
    let dies = select(yields, caller, request.filter, request.bar)?.only_named();
    let wanted = PageRequest { size: request.page_size, token: request.page_token };
    let page = blocking(move || page(&dies, &wanted, die_summary)).await?;
    Ok(pb::ListDiesResponse { dies: page.items, next_page_token: page.next_token })
}

pub(crate) async fn intake(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetIntakeRequest,
) -> Result<pb::GetIntakeResponse> {
    let rate = yields.intake_rate(caller, &request.design).await?;
    Ok(pb::GetIntakeResponse {
        arrivals: rate.arrivals,
        interval_seconds: INTERVAL_SECONDS,
        pending: rate.pending,
        last_time: rate.newest.map(Into::into),
    })
}

pub(crate) async fn schematic(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetSchematicRequest,
) -> Result<pb::GetSchematicResponse> {
    let design = yields.design(caller, &request.design).await?;
    blocking(move || {
        let netlist = design.design.netlist();
        let site = netlist.find_site(&request.site).ok_or_else(|| Error::not_found("site", &request.site))?;
        let schematic = schematic_around(netlist, site);
        Ok(pb::GetSchematicResponse {
            site: schematic.site.into(),
            net: schematic.net.into(),
            driver: schematic.driver.as_ref().map(schematic_cell),
            sources: schematic.sources.iter().map(schematic_cell).collect(),
            readers: schematic.readers.iter().map(schematic_cell).collect(),
            more_readers: schematic.more_readers as u32,
        })
    })
    .await
}

/// The file, in chunks that fit a gRPC message.
pub(crate) async fn export(
    yields: &Yields,
    caller: &Caller,
    request: pb::ExportDiesRequest,
) -> Result<impl Stream<Item = Result<Bytes>> + Send + use<>> {
    let dies = if request.diagnosis_ids.is_empty() {
        ExportedDies::selected(select(yields, caller, request.filter, request.bar)?.only_named())
    } else {
        let filter = pb::DiagnosisFilter { latest_only: false, ..request.filter.unwrap_or_default() };
        if filter != pb::DiagnosisFilter::default() || request.bar.is_some() {
            return Err(Error::invalid("name the diagnoses or give a filter, not both"));
        }
        yields.named(caller, request.diagnosis_ids.into_iter().map(DiagnosisId::new).collect()).await?
    };
    let rows = match enum_field("rows", request.rows)? {
        pb::ExportRows::Unspecified | pb::ExportRows::Suspects => ExportRows::Suspects,
        pb::ExportRows::Dies => ExportRows::Dies,
        pb::ExportRows::Locations => ExportRows::Locations,
    };
    let format = match enum_field("format", request.format)? {
        pb::ExportFormat::Unspecified | pb::ExportFormat::Csv => ExportFormat::Csv,
        pb::ExportFormat::Parquet => ExportFormat::Parquet,
        pb::ExportFormat::Lyrdb => ExportFormat::Markers,
    };
    yields.export(dies, format, rows)
}

fn select(
    yields: &Yields,
    caller: &Caller,
    filter: Option<pb::DiagnosisFilter>,
    bar: Option<pb::Bar>,
) -> Result<DieSelection> {
    let bar = match bar {
        Some(bar) if bar.name.is_empty() => return Err(Error::Invalid("the bar has no name".into())),
        Some(bar) => Some(Bar { by: dimension(bar.by)?, name: bar.name }),
        None => None,
    };
    yields.select(caller, filter.unwrap_or_default().into(), bar)
}

/// The value of an enum's field. One from a later release must not pass for the default.
fn enum_field<E: TryFrom<i32>>(field: &str, value: i32) -> Result<E> {
    E::try_from(value).map_err(|_| Error::Invalid(format!("this server does not know the value {value} of `{field}`")))
}

fn dimension(by: i32) -> Result<Dimension> {
    Ok(match enum_field("by", by)? {
        pb::Dimension::Unspecified | pb::Dimension::Site => Dimension::Site,
        pb::Dimension::Instance => Dimension::Instance,
        pb::Dimension::Module => Dimension::Module,
        pb::Dimension::CellType => Dimension::CellType,
        pb::Dimension::Kind => Dimension::Kind,
        pb::Dimension::Chain => Dimension::Chain,
    })
}

/// A request's limit on the length of a list, where 0 takes the default.
fn list_limit(asked: u32, default: usize, most: usize) -> usize {
    if asked == 0 { default } else { most.min(asked as usize) }
}

/// As many of the first items as a gRPC message has room for.
fn fit_in_message<M: prost::Message>(items: impl IntoIterator<Item = M>) -> Vec<M> {
    /// The most that an item's tag and length take.
    const FRAMING_BYTES: usize = 4;
    let mut fitting = Vec::new();
    let mut bytes = 0;
    for item in items {
        bytes += item.encoded_len() + FRAMING_BYTES;
        if bytes > PAGE_BYTES {
            break;
        }
        fitting.push(item);
    }
    fitting
}

fn die_counts(counts: DieCounts) -> pb::DieCounts {
    let DieCounts { dies, passing, failing, undecided, explained, partial, pending, unanswered, defects, named } =
        counts;
    pb::DieCounts { dies, passing, failing, undecided, explained, partial, pending, unanswered, defects, named }
}

fn pareto_bar(bar: &ParetoBar) -> pb::ParetoBar {
    pb::ParetoBar { name: bar.name.clone(), design_id: bar.design_id.clone(), defects: bar.defects, dies: bar.dies }
}

fn finding(finding: Finding) -> pb::Finding {
    let by = match finding.by {
        Dimension::Site => pb::Dimension::Site,
        Dimension::Instance => pb::Dimension::Instance,
        Dimension::Module => pb::Dimension::Module,
        Dimension::CellType => pb::Dimension::CellType,
        Dimension::Kind => pb::Dimension::Kind,
        Dimension::Chain => pb::Dimension::Chain,
    };
    pb::Finding {
        by: by.into(),
        name: finding.name,
        design_id: finding.design_id,
        alike: finding.alike,
        dies: finding.dies,
        defects: finding.defects,
        expected_defects: finding.expected_defects,
        p_value: finding.log_p_value.exp(),
    }
}

fn wafer_map(map: WaferMap) -> pb::WaferMap {
    pb::WaferMap {
        lot: map.lot,
        wafer: map.wafer,
        wafers: map.wafers,
        counts: Some(die_counts(map.counts)),
        positions: map.positions.into_iter().map(wafer_position).collect(),
    }
}

fn wafer_position(position: WaferPosition) -> pb::WaferPosition {
    let WaferPosition { x, y, dies, failing, undecided, named } = position;
    pb::WaferPosition { x, y, dies, failing, undecided, named }
}

fn lot_counts(lot: LotCounts) -> pb::LotCounts {
    pb::LotCounts {
        lot: lot.lot,
        first_time: Some(Time::from_micros(lot.first_arrival_micros).into()),
        wafers: lot.wafers,
        counts: Some(die_counts(lot.counts)),
    }
}

fn lab_die(pick: &LabPick<DieFact>, selection: &SuspectSelection) -> Result<pb::LabDie> {
    let die = die_record(&pick.die)?;
    let defect = &die.defects[pick.defect_index];
    let suspect_in_bar = defect.suspects.iter().find(|suspect| selection.is_in_bar(suspect));
    Ok(pb::LabDie {
        summary: Some(die_summary(&pick.die)?),
        defect_index: pick.defect_index as u32,
        defect: Some(defect_summary(defect, suspect_in_bar)),
        score: pick.score,
    })
}

fn die_summary(fact: &DieFact) -> Result<pb::DieSummary> {
    let die = die_record(fact)?;
    let shown = die.defects.iter().take(SHOWN_DEFECTS);
    Ok(pb::DieSummary {
        diagnosis_id: fact.summary.id.to_string(),
        design_id: die.design_id.into(),
        die: Some(fact.summary.die.clone().into()),
        log: fact.log.clone(),
        status: pb::DiagnosisStatus::from(fact.summary.status).into(),
        create_time: Some(Time::from_micros(die.arrival_micros).into()),
        failures: fact.failures,
        defect_count: die.defects.len() as u32,
        defects: shown.map(|defect| defect_summary(defect, defect.suspects.first())).collect(),
    })
}

/// A defect in short, by one of its suspects.
fn defect_summary(defect: &DefectRecord, shown: Option<&SuspectRecord>) -> pb::DefectSummary {
    let suspect = shown.map(|suspect| pb::Suspect {
        site: suspect.site.into(),
        kind: suspect.kind.name().into(),
        other: suspect.other.into(),
        instance: suspect.instance.into(),
        module: suspect.module.into(),
        cell_type: suspect.cell_type.into(),
        chain: suspect.chain.into(),
        ..Default::default()
    });
    pb::DefectSummary { suspect, suspects: defect.suspects.len() as u32, confidence: defect.confidence }
}

fn schematic_cell(cell: &SchematicCell) -> pb::SchematicCell {
    let pin = |pin: &SchematicPin| pb::SchematicPin { site: pin.site.into(), net: pin.net.into() };
    pb::SchematicCell {
        name: cell.name.into(),
        cell_type: cell.cell_type.into(),
        inputs: cell.inputs.iter().map(pin).collect(),
        outputs: cell.outputs.iter().map(pin).collect(),
    }
}
