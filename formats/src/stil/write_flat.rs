//! Writes a load cycle by cycle, for a file that has no scan procedure.

use std::fmt::Write;

use super::definitions::Definitions;
use super::run::ScanVector;
use super::write_capture::signal_argument;
use crate::test_program::{ScanProcedure, TestProgram};

#[derive(Debug)]
pub(super) struct FlatLoadText {
    /// The last is the shift.
    vectors: Vec<VectorText>,
    /// By lane: its assignment up to its character.
    lane_openings: Vec<String>,
}

#[derive(Debug)]
struct VectorText {
    /// The table, and the vector up to its scan data.
    opening: String,
    /// The lanes that take data in it.
    lanes: Vec<usize>,
}

impl FlatLoadText {
    pub(super) fn new(
        definitions: &Definitions,
        program: &TestProgram,
        procedure: &ScanProcedure,
        models: &[ScanVector],
    ) -> Self {
        let assignment =
            |signal: usize| format!(" {}", signal_argument(&definitions.signals.list[signal]).trim_start());
        let mut vectors = Vec::new();
        for (cycle, model) in procedure.phases.iter().flatten().zip(models) {
            let table = definitions.table_statements[program.tables[model.table as usize].name];
            let mut text = VectorText { opening: format!("W {};\n   V {{", table.words[1]), lanes: Vec::new() };
            for (signal, &character) in (0..).zip(&model.characters) {
                if program.vectors.takes_data(cycle, signal) {
                    text.lanes.extend(procedure.lane_of(signal));
                } else if character != 0 {
                    let _ = write!(text.opening, "{}{};", assignment(signal as usize), char::from(character));
                }
            }
            vectors.push(text);
        }
        Self { vectors, lane_openings: procedure.lanes.iter().map(|lane| assignment(lane.signal as usize)).collect() }
    }

    /// `characters` are by lane.
    pub(super) fn write(&self, characters: &[Vec<u8>], text: &mut String) {
        let mut data: Vec<_> = characters.iter().map(|lane| lane.iter()).collect();
        let mut vectors = self.vectors.iter();
        let mut lanes = &[][..];
        let mut indent = "";
        while data.iter().any(|lane| lane.len() > 0) {
            text.push_str(std::mem::replace(&mut indent, "   "));
            match vectors.next() {
                Some(vector) => {
                    text.push_str(&vector.opening);
                    lanes = &vector.lanes;
                }
                None => text.push_str("V {"),
            }
            for &lane in lanes {
                text.push_str(&self.lane_openings[lane]);
                text.extend(data[lane].next().map(|&character| char::from(character)));
                text.push(';');
            }
            text.push_str(" }\n");
        }
    }
}
