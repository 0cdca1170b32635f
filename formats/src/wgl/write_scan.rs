//! The scan states and the rows of a new scan operation.

use std::fmt::Write;

use faultline_core::Pattern;
use rustc_hash::{FxHashMap, FxHashSet};

use super::blocks::WglFile;
use super::characters::PinStates;
use super::scan_cells::{WglChain, WglScanCells, inverted_if};
use super::sequence::ProcedureModel;
use super::unroll::AppliedRows;
use super::write_row::RowText;
use crate::scan::ScanEncoding;
use crate::test_program::{BEFORE_SHIFT, DATA, IDLE, ScanLane, TAKEN, VARIES, VectorSequence};

/// A long scan state is broken into lines of this many values.
const LINE_VALUES: usize = 1024;

#[derive(Debug)]
pub(super) struct ScanText {
    /// Their characters are `DATA` where a lane takes some.
    rows: Vec<RowText>,
    /// The position of the scan row among them.
    scan_row: usize,
    shifts: usize,
    lanes: Vec<LaneText>,
    pub(super) encoding: ScanEncoding,
}

/// The chain that carries a lane's data, and the group through which a state gives all its cells.
#[derive(Debug)]
struct LaneText {
    signal: usize,
    is_input: bool,
    chain: String,
    group: String,
    /// By cell of the group.
    cells: Vec<ShiftedCell>,
}

#[derive(Debug, Clone, Copy)]
struct ShiftedCell {
    /// The shift in which its value is at the pin.
    shift: usize,
    is_inverted: bool,
}

/// Finds a chain for each lane, and declares one where the file has none that will do.
pub(super) struct ChainChooser<'a> {
    file: &'a WglFile<'a>,
    /// By their sorted cells.
    groups: FxHashMap<Vec<u32>, usize>,
    /// Whether what passes through a short chain is seen. A state cannot give it, so such a chain will not do.
    padding_matters: bool,
    prefix: &'a str,
    new_cells: String,
    new_chains: String,
    new_count: usize,
}

impl<'a> ChainChooser<'a> {
    /// The names of new chains start with `prefix`.
    pub(super) fn new(file: &'a WglFile<'a>, padding_matters: bool, prefix: &'a str) -> Self {
        let mut groups = FxHashMap::default();
        let lengths: FxHashSet<usize> = file.scan.chains.iter().map(|chain| chain.cells.len()).collect();
        for (position, (_, list)) in file.scan.groups.iter().enumerate().filter(|(_, it)| lengths.contains(&it.1.len()))
        {
            groups.insert(sorted(file.scan.cells.list(list).iter().copied()), position);
        }
        let new_cells = String::new();
        Self { file, groups, padding_matters, prefix, new_cells, new_chains: String::new(), new_count: 0 }
    }

    /// The blocks that declare the new chains.
    pub(super) fn declarations(&self) -> String {
        if self.new_count == 0 {
            return String::new();
        }
        format!("scancell\n{}end\nscanchain\n{}end\n", self.new_cells, self.new_chains)
    }

    fn lane(&mut self, lane: &ScanLane, chain: Option<usize>, shifts: usize) -> LaneText {
        let scan = &self.file.scan;
        let chain = chain.map(|chain| &scan.chains[chain]);
        let chain = chain.filter(|chain| chain.cells.len() == shifts || !self.padding_matters);
        chain
            .and_then(|chain| self.own_chain(scan, chain, lane, shifts))
            .unwrap_or_else(|| self.new_chain(lane, shifts))
    }

    /// `None` if no group has just the chain's cells.
    fn own_chain(&self, scan: &WglScanCells, chain: &WglChain, lane: &ScanLane, shifts: usize) -> Option<LaneText> {
        let (group, list) = &scan.groups[*self.groups.get(&sorted(chain.cells.iter().map(|cell| cell.number)))?];
        let first_shift = if lane.is_input { shifts - chain.cells.len() } else { 0 };
        let mut by_number = FxHashMap::default();
        for (&cell, shift) in chain.cells.iter().rev().zip(first_shift..) {
            let is_inverted = chain.inverts(cell, lane.is_input);
            if by_number.insert(cell.number, ShiftedCell { shift, is_inverted }).is_some() {
                return None;
            }
        }
        Some(LaneText {
            signal: lane.signal as usize,
            is_input: lane.is_input,
            chain: chain.name.spelling.to_owned(),
            group: group.spelling.to_owned(),
            cells: scan.cells.list(list).iter().map(|number| by_number[number]).collect(),
        })
    }

    /// A chain with one pin, and a cell for each shift.
    fn new_chain(&mut self, lane: &ScanLane, shifts: usize) -> LaneText {
        self.new_count += 1;
        let chain = format!("{}_chain{}", self.prefix, self.new_count);
        let group = format!("{chain}_cells");
        let names: Vec<String> = (0..shifts).map(|cell| format!("{chain}_{cell}")).collect();
        let list = names.join(",\n      ");
        let _ = writeln!(self.new_cells, "   {};\n   {group} [{list}];", names.join(";\n   "));
        let pin = &self.file.signals.names.members[lane.signal as usize].spelling;
        let members = if lane.is_input { format!("{pin}, {list}") } else { format!("{list}, {pin}") };
        let _ = writeln!(self.new_chains, "   {chain} [{members}];");
        let cells = (0..shifts).rev().map(|shift| ShiftedCell { shift, is_inverted: false }).collect();
        LaneText { signal: lane.signal as usize, is_input: lane.is_input, chain, group, cells }
    }
}

fn sorted(cells: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut cells: Vec<u32> = cells.collect();
    cells.sort_unstable();
    cells
}

impl ScanText {
    pub(super) fn new(
        applied: &AppliedRows,
        vectors: &VectorSequence,
        model: &ProcedureModel,
        encoding: ScanEncoding,
        chooser: &mut ChainChooser,
        row_text: impl Fn(usize) -> RowText,
    ) -> Self {
        let procedure = &vectors.procedures[encoding.procedure];
        let mut rows = Vec::new();
        for (cycle, row) in procedure.phases.iter().flatten().zip(model.start..) {
            // Where the file's operations differ, any of them will do.
            let pairs = vectors.characters(cycle).iter().zip(applied.characters(row));
            let characters =
                pairs.map(|(&common, &own)| if matches!(common, VARIES | IDLE) { own } else { common & !TAKEN });
            rows.push(RowText { characters: characters.collect(), repeats: cycle.repeats, ..row_text(row) });
        }
        let shifts = vectors.calls_of(encoding.procedure).map(|scan| scan.shifts).max().unwrap_or(0);
        let lanes = procedure.lanes.iter().zip(&model.chains).map(|(lane, &chain)| chooser.lane(lane, chain, shifts));
        Self { rows, scan_row: procedure.phases[BEFORE_SHIFT].len(), shifts, lanes: lanes.collect(), encoding }
    }

    /// Adds an operation that unloads one pattern and loads the next.
    pub(super) fn write(&self, unload: Option<&Pattern>, load: Option<&Pattern>, text: &mut NewPatternText) {
        let characters = self.encoding.characters(unload, load);
        let mut left: Vec<&[u8]> = characters.iter().map(Vec::as_slice).collect();
        for (position, row) in self.rows.iter().enumerate() {
            let mut row = row.clone();
            let mut runs = String::new();
            for (lane, left) in self.lanes.iter().zip(&mut left) {
                if position == self.scan_row {
                    let state = text.add_state(lane, &left[..self.shifts]);
                    let direction = if lane.is_input { "input" } else { "output" };
                    let _ = write!(runs, ",\n      {direction} [{} : {state}]", lane.chain);
                    *left = &left[self.shifts..];
                } else if row.characters[lane.signal] == DATA {
                    row.characters[lane.signal] = left[0];
                    *left = &left[1..];
                }
            }
            row.write(&runs, &mut text.rows);
        }
    }
}

/// What new patterns add to a file: scan states before the pattern block, and rows in it.
pub(super) struct NewPatternText<'a> {
    pub(super) states: String,
    pub(super) rows: String,
    prefix: &'a str,
    state_count: usize,
}

impl<'a> NewPatternText<'a> {
    /// The names of the states start with `prefix`.
    pub(super) fn new(prefix: &'a str) -> Self {
        Self { states: String::new(), rows: String::new(), prefix, state_count: 0 }
    }

    /// Declares the state for these characters, which are by shift, and returns its name.
    fn add_state(&mut self, lane: &LaneText, characters: &[u8]) -> String {
        self.state_count += 1;
        let name = format!("{}_state{}", self.prefix, self.state_count);
        let _ = write!(self.states, "   {name} := {} (", lane.group);
        for (index, cell) in lane.cells.iter().enumerate() {
            if index > 0 && index.is_multiple_of(LINE_VALUES) {
                self.states.push('\n');
            }
            let state = PinStates::of(characters[cell.shift]).side(lane.is_input);
            self.states.push(char::from(inverted_if(state, cell.is_inverted)));
        }
        self.states.push_str(");\n");
        name
    }
}
