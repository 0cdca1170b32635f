//! The COMPONENTS of a DEF file, by name. With its fill cells, a layout has several for each of the netlist's cells.

use std::hash::BuildHasher;

use faultline_core::{InstanceId, Rect, Xy};
use hashbrown::HashTable;

use super::geometry::Placement;
use super::technology::{Macro, Spelling, Technology};
use super::words::Words;
use crate::error::{ReadResult, quote};

#[derive(Default)]
pub(super) struct Components {
    pub(super) rows: Vec<Component>,
    /// Their plain names, back to back.
    names: String,
    by_name: HashTable<NameEntry>,
    hasher: foldhash::fast::RandomState,
}

pub(super) struct Component {
    name_end: usize,
    pub(super) line: u32,
    /// A position in [`Technology::macros`].
    pub(super) cell: u32,
    pub(super) placement: Option<Placement>,
    /// The netlist's cell of this name.
    pub(super) instance: Option<InstanceId>,
}

/// With the hash at hand, the table grows without reading millions of names again.
struct NameEntry {
    row: u32,
    hash: u32,
}

fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Components {
    pub(super) fn find(&self, plain_name: &str) -> Option<u32> {
        let hash = self.hasher.hash_one(plain_name) as u32;
        let is_match = |entry: &NameEntry| entry.hash == hash && self.name(entry.row) == plain_name;
        self.by_name.find(widened(hash), is_match).map(|entry| entry.row)
    }

    pub(super) fn name(&self, row: u32) -> &str {
        let start = row.checked_sub(1).map_or(0, |before| self.rows[before as usize].name_end);
        &self.names[start..self.rows[row as usize].name_end]
    }

    /// Reads one component, after its `-`. A cell that no LEF file defines is added to them, with no size.
    pub(super) fn read_one(
        &mut self,
        words: &mut Words,
        technology: &mut Technology,
        spelling: Spelling,
    ) -> ReadResult {
        let line = words.line();
        let mut buffer = String::new();
        let name = spelling.plain(words.name()?, &mut buffer);
        if self.find(name).is_some() {
            return Err(words.error(format!("the component {} is defined twice", quote(name))));
        }
        let entry = NameEntry { row: self.rows.len() as u32, hash: self.hasher.hash_one(name) as u32 };
        self.names.push_str(name);
        words.advance()?;

        let cell_name = Spelling::default().plain(words.name()?, &mut buffer);
        let cell = technology.macro_rows.get(cell_name).copied().unwrap_or_else(|| {
            let row = technology.macros.len() as u32;
            technology.macros.push(Macro { name: cell_name.to_owned(), ..Macro::default() });
            technology.macro_rows.insert(cell_name.to_owned(), row);
            row
        });
        words.advance()?;
        if words.is("-") {
            return Err(words.expected("`;`"));
        }
        words.skip_option()?;
        let mut placement = None;
        while !words.accept(";")? {
            words.expect("+")?;
            if words.is_any(Placement::KEYWORDS) {
                words.advance()?;
                placement = Some(Placement::read(words)?);
            } else {
                words.skip_option()?;
            }
        }
        self.rows.push(Component { name_end: self.names.len(), line, cell, placement, instance: None });
        self.by_name.insert_unique(widened(entry.hash), entry, |entry| widened(entry.hash));
        Ok(())
    }
}

impl Component {
    /// What takes the cell's shapes to the die. DEF gives the lower left corner of the cell once it is turned.
    pub(super) fn transform(&self, cell: &Macro) -> Option<Placement> {
        let Placement { at, orientation } = self.placement?;
        let corner = orientation.turn(Rect::between(Xy::default(), cell.size)).low();
        Some(Placement { at: Xy { x: at.x - corner.x, y: at.y - corner.y }, orientation })
    }

    pub(super) fn outline(&self, cell: &Macro) -> Option<Rect> {
        Some(self.transform(cell)?.apply(Rect::between(Xy::default(), cell.size)))
    }
}
