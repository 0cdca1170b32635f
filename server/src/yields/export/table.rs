//! The columns of an export. Users' programs read them by name, so a new one goes at the end.

use std::borrow::Cow;

use faultline_proto::v1 as pb;

use crate::convert::micros;
use crate::error::Result;
use crate::yields::fact::{counted_defects, failures};

/// A field. `None` is an empty one.
pub(super) enum Value<'a> {
    Text(Cow<'a, str>),
    Integer(Option<i64>),
    Real(Option<f64>),
    /// Microseconds since 1970.
    Time(u64),
}

pub(super) struct Column {
    pub(super) name: &'static str,
    value: for<'a> fn(&Row<'a>) -> Value<'a>,
}

struct Row<'a> {
    diagnosis: &'a pb::Diagnosis,
    defects: usize,
    tags: &'a str,
    suspect: Option<Placed<'a>>,
}

#[derive(Clone, Copy)]
struct Placed<'a> {
    suspect: &'a pb::Suspect,
    defect: usize,
    suspects: usize,
    confidence: f64,
}

impl<'a> Row<'a> {
    fn die(&self, name: fn(&pb::Die) -> &str) -> Value<'a> {
        Value::Text(self.diagnosis.die.as_ref().map_or("", name).into())
    }

    fn position(&self, axis: fn(&pb::Die) -> Option<i32>) -> Value<'a> {
        Value::Integer(self.diagnosis.die.as_ref().and_then(axis).map(i64::from))
    }

    fn log(&self, name: fn(&pb::Log) -> &str) -> Value<'a> {
        Value::Text(self.diagnosis.logs.first().map_or("", name).into())
    }

    fn suspect(&self, name: fn(&pb::Suspect) -> &str) -> Value<'a> {
        Value::Text(self.suspect.map_or("", |placed| name(placed.suspect)).into())
    }
}

static DIE: [Column; 15] = [
    Column { name: "diagnosis_id", value: |row| Value::Text(row.diagnosis.id.as_str().into()) },
    Column { name: "design_id", value: |row| Value::Text(row.diagnosis.design_id.as_str().into()) },
    Column { name: "lot", value: |row| row.die(|die| &die.lot) },
    Column { name: "wafer", value: |row| row.die(|die| &die.wafer) },
    Column { name: "x", value: |row| row.position(|die| die.x) },
    Column { name: "y", value: |row| row.position(|die| die.y) },
    Column { name: "part", value: |row| row.die(|die| &die.part) },
    Column { name: "log", value: |row| row.log(|log| &log.name) },
    Column { name: "insertion", value: |row| row.log(|log| &log.insertion) },
    Column { name: "tags", value: |row| Value::Text(row.tags.into()) },
    Column { name: "create_time", value: |row| Value::Time(micros(row.diagnosis.create_time)) },
    Column {
        name: "method",
        value: |row| Value::Text(row.diagnosis.options.as_ref().map_or("", |options| &options.method).into()),
    },
    Column { name: "status", value: |row| Value::Text(row.diagnosis.status().word().into()) },
    Column { name: "failures", value: |row| Value::Integer(Some(failures(row.diagnosis) as i64)) },
    Column { name: "defects", value: |row| Value::Integer(Some(row.defects as i64)) },
];

static SUSPECT: [Column; 12] = [
    Column { name: "defect", value: |row| Value::Integer(row.suspect.map(|it| it.defect as i64 + 1)) },
    Column { name: "confidence", value: |row| Value::Real(row.suspect.map(|it| it.confidence)) },
    Column { name: "suspects", value: |row| Value::Integer(row.suspect.map(|it| it.suspects as i64)) },
    Column { name: "share", value: |row| Value::Real(row.suspect.map(|it| 1.0 / it.suspects as f64)) },
    Column { name: "site", value: |row| row.suspect(|it| &it.site) },
    Column { name: "kind", value: |row| row.suspect(|it| &it.kind) },
    Column { name: "other", value: |row| row.suspect(|it| &it.other) },
    Column { name: "net", value: |row| row.suspect(|it| &it.net) },
    Column { name: "instance", value: |row| row.suspect(|it| &it.instance) },
    Column { name: "module", value: |row| row.suspect(|it| &it.module) },
    Column { name: "cell_type", value: |row| row.suspect(|it| &it.cell_type) },
    Column { name: "chain", value: |row| row.suspect(|it| &it.chain) },
];

pub(super) fn columns(each_suspect: bool) -> Vec<&'static Column> {
    DIE.iter().chain(SUSPECT.iter().filter(|_| each_suspect)).collect()
}

/// Gives a die's rows to `write`: at least one.
pub(super) fn rows(
    diagnosis: &pb::Diagnosis,
    columns: &[&Column],
    each_suspect: bool,
    mut write: impl FnMut(&[Value]) -> Result<()>,
) -> Result<()> {
    let defects = counted_defects(diagnosis);
    let tags = if diagnosis.tags.is_empty() { String::new() } else { serde_json::json!(diagnosis.tags).to_string() };
    let mut write = |suspect| {
        let row = Row { diagnosis, defects: defects.len(), tags: &tags, suspect };
        write(&columns.iter().map(|column| (column.value)(&row)).collect::<Vec<_>>())
    };
    if !each_suspect || defects.is_empty() {
        return write(None);
    }
    for (defect, (confidence, suspects)) in defects.iter().enumerate() {
        for &suspect in suspects {
            write(Some(Placed { suspect, defect, suspects: suspects.len(), confidence: *confidence }))?;
        }
    }
    Ok(())
}

/// Gives `write` one row of empty values, which show the columns' types.
pub(super) fn blank_row(columns: &[&Column], write: impl FnMut(&[Value]) -> Result<()>) -> Result<()> {
    rows(&pb::Diagnosis::default(), columns, false, write)
}
