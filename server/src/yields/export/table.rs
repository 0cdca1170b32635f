//! The rows and columns of an export. Users' programs read the columns by name, so a new one goes at the end.

use crate::error::{Error, Result};
use crate::ids::Id;
use crate::schema::{CountedDefect, ReportedLocation, ReportedSuspect, StoredDiagnosis, counted_defects};

/// What a row stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExportRows {
    /// A suspect, with its defect and its die. A die with no defect has one row.
    Suspects,
    Dies,
    /// A location, with its suspect. A suspect with no location has one row.
    Locations,
}

/// A file format.
pub(super) trait TableWriter: Send {
    fn write_row(&mut self, row: &ExportRow) -> Result<()>;
    /// Takes the bytes that are ready.
    fn take_bytes(&mut self) -> Result<Vec<u8>>;
    /// Makes the end of the file ready.
    fn finish(&mut self) -> Result<()>;
}

pub(super) fn write_error(error: impl std::fmt::Display) -> Error {
    Error::Internal(format!("cannot write the export: {error}"))
}

pub(super) struct ExportColumn {
    pub(super) name: &'static str,
    pub(super) value: ColumnValue,
}

/// A column's type, with the function that reads it from a row. Empty text and `None` are empty fields.
pub(super) enum ColumnValue {
    Text(for<'a> fn(&'a ExportRow<'a>) -> &'a str),
    Integer(fn(&ExportRow) -> Option<i64>),
    Real(fn(&ExportRow) -> Option<f64>),
    /// Microseconds since 1970.
    Time(fn(&ExportRow) -> u64),
}

pub(super) struct ExportRow<'a> {
    pub(super) diagnosis: &'a StoredDiagnosis,
    defect_count: usize,
    /// The die's tags, as a JSON object.
    tags: &'a str,
    pub(super) suspect: Option<SuspectInDefect<'a>>,
    pub(super) location: Option<LocationOfSuspect<'a>>,
}

#[derive(Clone, Copy)]
pub(super) struct SuspectInDefect<'a> {
    pub(super) names: &'a ReportedSuspect,
    pub(super) defect: &'a CountedDefect<'a>,
    /// From 1.
    pub(super) defect_number: usize,
    logical_count: usize,
    /// The part of the defect that it counts for.
    part: f64,
}

#[derive(Clone, Copy)]
pub(super) struct LocationOfSuspect<'a> {
    pub(super) place: &'a ReportedLocation,
    /// From 1, for the likeliest.
    pub(super) number: usize,
}

const fn text(name: &'static str, read: for<'a> fn(&'a ExportRow<'a>) -> &'a str) -> ExportColumn {
    ExportColumn { name, value: ColumnValue::Text(read) }
}

const fn integer(name: &'static str, read: fn(&ExportRow) -> Option<i64>) -> ExportColumn {
    ExportColumn { name, value: ColumnValue::Integer(read) }
}

const fn real(name: &'static str, read: fn(&ExportRow) -> Option<f64>) -> ExportColumn {
    ExportColumn { name, value: ColumnValue::Real(read) }
}

static DIE_COLUMNS: [ExportColumn; 15] = [
    text("diagnosis_id", |row| row.diagnosis.id.as_str()),
    text("design_id", |row| row.diagnosis.design_id.as_str()),
    text("lot", |row| &row.diagnosis.die.lot),
    text("wafer", |row| &row.diagnosis.die.wafer),
    integer("x", |row| row.diagnosis.die.x.map(i64::from)),
    integer("y", |row| row.diagnosis.die.y.map(i64::from)),
    text("part", |row| &row.diagnosis.die.part),
    text("log", |row| row.diagnosis.logs.first().map_or("", |log| &log.name)),
    text("insertion", |row| row.diagnosis.logs.first().map_or("", |log| &log.insertion)),
    text("tags", |row| row.tags),
    ExportColumn { name: "create_time", value: ColumnValue::Time(|row| row.diagnosis.create_time.micros()) },
    text("method", |row| &row.diagnosis.options.method),
    text("status", |row| row.diagnosis.status.word()),
    integer("failures", |row| Some(row.diagnosis.failing_rows() as i64)),
    integer("defects", |row| Some(row.defect_count as i64)),
];

static SUSPECT_COLUMNS: [ExportColumn; 18] = [
    integer("defect", |row| Some(row.suspect?.defect_number as i64)),
    real("confidence", |row| Some(row.suspect?.defect.confidence)),
    integer("suspects", |row| Some(row.suspect?.logical_count as i64)),
    real("share", |row| Some(row.suspect?.part)),
    text("site", |row| row.suspect.map_or("", |suspect| &suspect.names.site)),
    text("kind", |row| row.suspect.map_or("", |suspect| &suspect.names.kind)),
    text("other", |row| row.suspect.map_or("", |suspect| &suspect.names.other)),
    text("net", |row| row.suspect.map_or("", |suspect| &suspect.names.net)),
    text("instance", |row| row.suspect.map_or("", |suspect| &suspect.names.instance)),
    text("module", |row| row.suspect.map_or("", |suspect| &suspect.names.module)),
    text("cell_type", |row| row.suspect.map_or("", |suspect| &suspect.names.cell_type)),
    text("chain", |row| row.suspect.map_or("", |suspect| &suspect.names.chain)),
    real("probability", |row| row.suspect?.names.share),
    text("mechanism", |row| row.suspect.map_or("", |suspect| &suspect.names.mechanism)),
    text("behaviour", |row| row.suspect.map_or("", |suspect| suspect.defect.behaviour)),
    text("internal", |row| row.suspect.map_or("", |suspect| &suspect.names.internal)),
    real("least_delay_ns", |row| Some(row.suspect?.names.extra_delay.as_ref()?.least_ns)),
    real("most_delay_ns", |row| row.suspect?.names.extra_delay.as_ref()?.most_ns),
];

static LOCATION_COLUMNS: [ExportColumn; 6] = [
    integer("location", |row| Some(row.location?.number as i64)),
    text("layer", |row| row.location.map_or("", |location| &location.place.layer)),
    real("x0", |row| Some(row.location?.place.bounds.x0)),
    real("y0", |row| Some(row.location?.place.bounds.y0)),
    real("x1", |row| Some(row.location?.place.bounds.x1)),
    real("y1", |row| Some(row.location?.place.bounds.y1)),
];

pub(super) fn columns(rows: ExportRows) -> Vec<&'static ExportColumn> {
    match rows {
        ExportRows::Suspects => DIE_COLUMNS.iter().chain(&SUSPECT_COLUMNS).collect(),
        ExportRows::Dies => DIE_COLUMNS.iter().collect(),
        ExportRows::Locations => DIE_COLUMNS.iter().chain(&SUSPECT_COLUMNS).chain(&LOCATION_COLUMNS).collect(),
    }
}

/// Writes a die's rows: at least one.
pub(super) fn write_die(writer: &mut dyn TableWriter, diagnosis: &StoredDiagnosis, rows: ExportRows) -> Result<()> {
    let defects = counted_defects(diagnosis);
    let defect_count = defects.len();
    let tags = if diagnosis.tags.is_empty() {
        String::new()
    } else {
        serde_json::to_string(&diagnosis.tags).map_err(write_error)?
    };
    let die = ExportRow { diagnosis, defect_count, tags: &tags, suspect: None, location: None };
    if rows == ExportRows::Dies || defects.is_empty() {
        return writer.write_row(&die);
    }
    for (index, defect) in defects.iter().enumerate() {
        let logical_count = defect.logical_suspects().count();
        for (names, part) in defect.suspects.iter().zip(defect.parts()) {
            let suspect = Some(SuspectInDefect { names, defect, defect_number: index + 1, logical_count, part });
            if rows == ExportRows::Suspects || names.locations.is_empty() {
                writer.write_row(&ExportRow { suspect, ..die })?;
                continue;
            }
            for (place, number) in names.locations.iter().zip(1..) {
                writer.write_row(&ExportRow { suspect, location: Some(LocationOfSuspect { place, number }), ..die })?;
            }
        }
    }
    Ok(())
}
