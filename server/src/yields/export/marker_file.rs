//! A KLayout marker database (.lyrdb): a box for each location, in a tree of dies, their defects, and layers.
//!
//! The tree must come before the markers, so the file is held in memory until its last die.

use std::fmt::Write;

use super::table::{ExportRow, SuspectInDefect, TableWriter};
use crate::error::{Error, Result};
use crate::ids::{DesignId, DiagnosisId};
use crate::schema::{DieIdentity, Rectangle, StoredDesign, StoredDiagnosis};
use crate::store::Store;

/// The most that the markers may take, at about 400 bytes each.
const MARKER_BYTES: usize = 64 << 20;

pub(super) struct MarkerFile {
    store: Store,
    /// That of the first marker.
    design: Option<DesignId>,
    /// The layout's top cell, as XML.
    top_cell: String,
    last_diagnosis: Option<DiagnosisId>,
    dies: Vec<Category>,
    markers: String,
    finished: Vec<u8>,
}

struct Category {
    name: String,
    /// What KLayout shows in place of the name.
    description: String,
    children: Vec<Category>,
}

impl MarkerFile {
    pub(super) fn new(store: Store) -> Self {
        Self {
            store,
            design: None,
            top_cell: String::new(),
            last_diagnosis: None,
            dies: Vec::new(),
            markers: String::new(),
            finished: Vec::new(),
        }
    }

    fn begin_die(&mut self, diagnosis: &StoredDiagnosis) -> Result<()> {
        match &self.design {
            Some(design) if *design == diagnosis.design_id => {}
            Some(design) => {
                return Err(Error::Invalid(format!(
                    "markers are for one layout, and these dies are of the designs {design} and {}: give one's id",
                    diagnosis.design_id
                )));
            }
            None => {
                let summary = self.store.need::<StoredDesign>(&diagnosis.design_id)?.summary;
                self.top_cell = xml(&summary.and_then(|summary| summary.layout).unwrap_or_default().top);
                self.design = Some(diagnosis.design_id.clone());
            }
        }
        self.last_diagnosis = Some(diagnosis.id.clone());
        let name = format!("die{}", self.dies.len() + 1);
        self.dies.push(Category { name, description: describe_die(diagnosis), children: Vec::new() });
        Ok(())
    }
}

impl TableWriter for MarkerFile {
    fn write_row(&mut self, row: &ExportRow) -> Result<()> {
        let (Some(suspect), Some(location)) = (row.suspect, row.location) else { return Ok(()) };
        if self.markers.len() > MARKER_BYTES {
            let limit = MARKER_BYTES >> 20;
            return Err(Error::TooLarge(format!("the markers are over the limit of {limit} MiB: export fewer dies")));
        }
        if self.last_diagnosis.as_ref() != Some(&row.diagnosis.id) {
            self.begin_die(row.diagnosis)?;
        }
        let die = self.dies.last_mut().expect("a die has begun");
        let mut path = die.name.clone();
        let number = suspect.defect_number;
        let confidence = suspect.defect.confidence;
        let defect = die.child(format!("defect{number}"), format!("defect {number}, confidence {confidence:.2}"));
        let layer = &location.place.layer;
        path += &format!(".{}.{}", defect.name, quoted(layer));
        defect.child(layer.clone(), String::new());

        let Rectangle { x0, y0, x1, y1 } = location.place.bounds;
        let text = quoted(&describe_suspect(suspect, location.number));
        let _ = writeln!(
            self.markers,
            "<item><category>{}</category><cell>{}</cell><multiplicity>1</multiplicity><values>\
             <value>box: ({x0},{y0};{x1},{y1})</value><value>text: {}</value></values></item>",
            xml(&path),
            self.top_cell,
            xml(&text),
        );
        Ok(())
    }

    fn take_bytes(&mut self) -> Result<Vec<u8>> {
        Ok(std::mem::take(&mut self.finished))
    }

    fn finish(&mut self) -> Result<()> {
        let top_cell = &self.top_cell;
        let cells = if self.dies.is_empty() { String::new() } else { format!("<cell><name>{top_cell}</name></cell>") };
        let head = format!(
            "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<report-database>\n<description>Suspects</description>\n\
             <generator>Faultline</generator>\n<top-cell>{top_cell}</top-cell>\n{}<cells>{cells}</cells>\n<items>\n",
            categories(&self.dies),
        );
        self.finished = [&head, &self.markers, "</items>\n</report-database>\n"].concat().into();
        self.markers = String::new();
        Ok(())
    }
}

impl Category {
    /// The child of this name, which is added if it is new.
    fn child(&mut self, name: String, description: String) -> &mut Category {
        let known = self.children.iter().position(|child| child.name == name);
        let position = known.unwrap_or_else(|| {
            self.children.push(Category { name, description, children: Vec::new() });
            self.children.len() - 1
        });
        &mut self.children[position]
    }
}

fn categories(list: &[Category]) -> String {
    let mut text = String::from("<categories>\n");
    for Category { name, description, children } in list {
        let names = format!("<name>{}</name><description>{}</description>", xml(name), xml(description));
        text += &format!("<category>{names}{}</category>\n", categories(children));
    }
    text + "</categories>\n"
}

fn describe_die(diagnosis: &StoredDiagnosis) -> String {
    let DieIdentity { lot, wafer, x, y, part } = &diagnosis.die;
    let place = x.zip(*y).map(|(x, y)| format!("({x}, {y})")).unwrap_or_default();
    let log = diagnosis.logs.first().map_or("", |log| &log.name);
    labelled(&[("lot", lot), ("wafer", wafer), ("at", &place), ("part", part), ("log", log)])
}

fn describe_suspect(suspect: SuspectInDefect, location_number: usize) -> String {
    let names = suspect.names;
    let share = names.share.map(|share| format!("{share:.2}")).unwrap_or_default();
    labelled(&[
        ("site", &names.site),
        ("kind", &names.kind),
        ("other", &names.other),
        ("mechanism", &names.mechanism),
        ("internal", &names.internal),
        ("share", &share),
        ("location", &location_number.to_string()),
    ])
}

fn labelled(values: &[(&str, &str)]) -> String {
    let known = values.iter().filter(|(_, value)| !value.is_empty());
    known.map(|(label, value)| format!("{label} {value}")).collect::<Vec<_>>().join(", ")
}

/// A string as KLayout reads it in a value, or in the path of a category.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\\', r"\\").replace('\'', r"\'"))
}

/// XML has no way to write most control characters.
fn xml(text: &str) -> String {
    let is_unwritable = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(is_unwritable, "\u{fffd}")
}
