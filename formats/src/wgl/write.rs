//! Writes new patterns with a file's own signals, timeplates, chains and set-up.

use std::fmt::Write;
use std::sync::Arc;

use faultline_core::{GeneratedPattern, Pattern, ScanLayout};

use super::blocks::WglFile;
use super::sequence::ProcedureModel;
use super::signals::PatternColumn;
use super::unroll::AppliedRows;
use super::write_row::RowText;
use super::write_scan::{ChainChooser, NewPatternText, ScanText};
use crate::error::printable;
use crate::pattern_file::{AT_SPEED_NOTE, GENERATED_TITLE, LAUNCH_ON_SHIFT_TITLE, PatternWriter};
use crate::scan::{CharacterSource, PatternEncoding, PatternLinker};
use crate::test_program::{IDLE, TestProgram, VectorSequence};

#[derive(Debug, Default)]
pub(super) struct WglWriter {
    /// The file up to its scan states.
    definitions: String,
    /// The blocks for chains that the file lacks.
    new_chains: String,
    /// The pattern block up to its first pattern.
    setup: String,
    /// The vectors that end the test, after the last unload.
    closing: String,
    /// Starts each new name.
    prefix: String,
    /// Where in the file's own text more blocks can go, and more rows.
    pattern_offset: usize,
    append_offset: Option<usize>,
    /// As in [`PatternEncoding::scans`].
    scans: Vec<ScanText>,
    /// By template.
    captures: Vec<Vec<CaptureRow>>,
    linker: PatternLinker,
}

#[derive(Debug)]
struct CaptureRow {
    row: RowText,
    /// By signal: the source of its character, if it has one.
    sources: Vec<Vec<CharacterSource>>,
}

/// The file that new patterns are modelled on, at each stage of its reading.
pub(super) struct ReadWgl<'a> {
    pub(super) file: &'a WglFile<'a>,
    pub(super) applied: &'a AppliedRows<'a>,
    pub(super) models: &'a [ProcedureModel],
    pub(super) program: &'a TestProgram<'a>,
    pub(super) layout: &'a ScanLayout,
}

impl WglWriter {
    pub(super) fn new(read: &ReadWgl, encoding: PatternEncoding, at_speed_tables: &[String]) -> Self {
        let ReadWgl { file, applied, models, program, layout } = *read;
        let vectors = &program.vectors;
        let columns: Arc<[PatternColumn]> = file.pattern.columns.as_slice().into();
        let row_text = |row: usize| {
            let cycle = &applied.rows[row].cycle;
            RowText {
                columns: columns.clone(),
                timeplate: file.timing.timeplates[program.table(cycle).name].name.spelling.to_owned(),
                characters: applied.characters(row).to_vec(),
                repeats: cycle.repeats,
            }
        };
        let rows_text = |rows: std::ops::Range<usize>| {
            let mut text = String::new();
            rows.for_each(|row| row_text(row).write("", &mut text));
            text
        };

        // Each extension of a file adds states, so their number keeps its new names apart from those of the last.
        let prefix = format!("faultline{}", file.scan.states.len() + file.scan.chains.len());
        let padding_matters = !layout.is_uncompressed();
        let mut chooser = ChainChooser::new(file, padding_matters, &prefix);
        let mut scans = Vec::new();
        for scan in encoding.scans {
            scans.push(ScanText::new(applied, vectors, &models[scan.procedure], scan, &mut chooser, row_text));
        }
        let new_chains = chooser.declarations();

        let mut captures = Vec::new();
        for instructions in encoding.captures {
            let mut capture = Vec::new();
            for instruction in instructions {
                let cycle = &vectors.cycles[vectors.instructions[instruction.instruction].cycles.start];
                let row = applied.rows.partition_point(|row| row.cycle.number < cycle.number);
                capture.push(CaptureRow { row: row_text(row), sources: instruction.parameters });
            }
            captures.push(capture);
        }

        let first_closing = applied.rows.len() - closing_length(applied, vectors);
        let append_offset = match applied.rows.get(first_closing) {
            None => Some(file.pattern.end),
            Some(row) => {
                Some(row.statement).filter(|&statement| statement != applied.rows[first_closing - 1].statement)
            }
        };
        Self {
            definitions: definitions(file, at_speed_tables, encoding.linker.launches_on_shift()),
            new_chains,
            setup: format!("{}\n{}", file.pattern.opening, rows_text(0..setup_length(vectors))),
            closing: rows_text(first_closing..applied.rows.len()),
            prefix,
            pattern_offset: file.pattern.start,
            append_offset,
            scans,
            captures,
            linker: encoding.linker,
        }
    }

    /// The blocks that go before the pattern block, and the rows of the loads, the captures and the last unload.
    fn blocks_and_rows(&self, patterns: &[GeneratedPattern]) -> (String, String) {
        let patterns = self.linker.link(patterns);
        let mut text = NewPatternText::new(&self.prefix);
        let mut previous = None;
        for generated in patterns.iter() {
            let GeneratedPattern { template, pattern, .. } = generated;
            self.write_scan(previous, Some(generated), &mut text);
            let is_chain_test = pattern.frames.is_empty();
            if !is_chain_test {
                self.captures[*template].iter().for_each(|row| row.write(pattern, &mut text.rows));
            }
            previous = Some(pattern);
        }
        if previous.is_some() {
            self.write_scan(previous, None, &mut text);
        }
        if text.states.is_empty() {
            return (String::new(), text.rows);
        }
        (format!("{}scanstate\n{}end\n", self.new_chains, text.states), text.rows)
    }

    fn write_scan(&self, unload: Option<&Pattern>, load: Option<&GeneratedPattern>, text: &mut NewPatternText) {
        let is_overlapped = self.scans.len() == 1;
        if let Some(unloader) = self.scans.first().filter(|_| unload.is_some() && !(is_overlapped && load.is_some())) {
            unloader.write(unload, None, text);
        }
        let Some(GeneratedPattern { pattern, note, .. }) = load else { return };
        let _ = writeln!(text.rows, "   {{ pattern {} }}", pattern.number);
        if !note.is_empty() {
            let _ = writeln!(text.rows, "   # {}", printable(note.clone()));
        }
        if let [unloader, _] = &self.scans[..]
            && unload.is_none()
            && unloader.encoding.runs_before_first_load
        {
            unloader.write(None, None, text);
        }
        if let Some(loader) = self.scans.last() {
            loader.write(unload, Some(pattern), text);
        }
    }
}

impl CaptureRow {
    fn write(&self, pattern: &Pattern, text: &mut String) {
        let character = |(sources, &own): (&Vec<CharacterSource>, &u8)| match sources.first() {
            None => 0,
            Some(CharacterSource::Fixed(IDLE)) => own,
            Some(source) => source.character(pattern),
        };
        let characters = self.sources.iter().zip(&self.row.characters).map(character).collect();
        RowText { characters, ..self.row.clone() }.write("", text);
    }
}

impl PatternWriter for WglWriter {
    fn write(&self, patterns: &[GeneratedPattern]) -> String {
        let (blocks, rows) = self.blocks_and_rows(patterns);
        format!("{}{blocks}{}{rows}{}end\nend\n", self.definitions, self.setup, self.closing)
    }

    fn append(&self, original: &str, patterns: &[GeneratedPattern]) -> Option<String> {
        let (before, after) = original.split_at_checked(self.append_offset?)?;
        let (definitions, own_rows) = before.split_at_checked(self.pattern_offset)?;
        let (blocks, rows) = self.blocks_and_rows(patterns);
        Some(format!("{definitions}{blocks}{own_rows}\n{rows}{after}"))
    }
}

fn definitions(file: &WglFile, at_speed_tables: &[String], launches_on_shift: bool) -> String {
    let title = if launches_on_shift { LAUNCH_ON_SHIFT_TITLE } else { GENERATED_TITLE };
    let mut text = format!("waveform {}\n{{ {title} }}\n", file.name.spelling);
    if !at_speed_tables.is_empty() {
        let _ = writeln!(text, "{{ {AT_SPEED_NOTE}{} }}", at_speed_tables.join(","));
    }
    text + &file.definitions.join("\n") + "\n"
}

/// How many rows come before the first pattern.
fn setup_length(vectors: &VectorSequence) -> usize {
    let has_setup = vectors.tests.get(1).is_some_and(|test| test.scan.is_some() || test.label.is_some());
    if has_setup { vectors.cycles_of(0).len() } else { 0 }
}

/// How many rows follow the last scan operation, unless they are a pattern.
fn closing_length(applied: &AppliedRows, vectors: &VectorSequence) -> usize {
    let length = vectors.cycles_of(vectors.tests.len() - 1).len();
    let is_pattern = (applied.rows.len() - length..applied.rows.len()).any(|row| applied.compares(row));
    if vectors.procedures.is_empty() || is_pattern { 0 } else { length }
}
