//! Writes new patterns with a file's own definitions, set-up and calls.

use std::fmt::Write;

use faultline_core::{GeneratedPattern, Pattern};

use super::definitions::Definitions;
use super::run::{InstructionStatement, SourceStatements};
use super::syntax::Statement;
use super::write_capture::{CaptureText, group_argument, signal_argument};
use super::write_flat::FlatLoadText;
use super::write_header::before_patterns;
use crate::error::printable;
use crate::pattern_file::PatternWriter;
use crate::scan::{InstructionEncoding, PatternEncoding, PatternLinker, ScanEncoding};
use crate::test_program::{ScanProcedure, TestProgram, VectorSequence};

/// Scan data are broken into lines of this many characters.
const LINE_CHARACTERS: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct StilWriter {
    before_patterns: String,
    /// The calls that end the test, after the last unload.
    after_patterns: String,
    /// Where in the file's own text more patterns can go, unless they end in a file that it includes.
    append_offset: Option<usize>,
    /// As in [`PatternEncoding::scans`].
    scan_calls: Vec<ScanText>,
    /// By template.
    captures: Vec<CaptureText>,
    linker: PatternLinker,
}

#[derive(Debug)]
struct ScanText {
    form: ScanForm,
    encoding: ScanEncoding,
}

#[derive(Debug)]
enum ScanForm {
    Call(ScanCallText),
    Vectors(FlatLoadText),
}

#[derive(Debug)]
struct ScanCallText {
    /// The call up to its scan data, with any other arguments.
    opening: String,
    /// By lane: its argument up to its data.
    lane_openings: Vec<String>,
}

impl StilWriter {
    pub(super) fn new(
        definitions: &Definitions,
        program: &TestProgram,
        statements: &SourceStatements,
        encoding: PatternEncoding,
        at_speed_tables: &[String],
        scan_structures: &str,
    ) -> Self {
        let vectors = &program.vectors;
        let mut scan_calls = Vec::new();
        for scan in encoding.scans {
            let procedure = &vectors.procedures[scan.procedure];
            let form = match statements.scan_calls.get(scan.procedure) {
                Some(model) => ScanForm::Call(ScanCallText::new(definitions, procedure, model)),
                None => ScanForm::Vectors(FlatLoadText::new(definitions, program, procedure, &statements.scan_vectors)),
            };
            scan_calls.push(ScanText { form, encoding: scan });
        }
        let mut captures = Vec::new();
        for instructions in encoding.captures {
            let mut capture = CaptureText::default();
            for InstructionEncoding { instruction, parameters, table } in instructions {
                let table = table.map(|table| &program.tables[table as usize]);
                capture.add_statement(definitions, statements.instructions[instruction], table, parameters);
            }
            captures.push(capture);
        }
        let closing = closing_calls(vectors, statements);
        Self {
            before_patterns: before_patterns(
                definitions,
                vectors,
                at_speed_tables,
                encoding.linker.launches_on_shift(),
                scan_structures,
            ),
            after_patterns: closing.iter().map(|call| format!("   {}\n", call.text)).collect(),
            append_offset: append_offset(definitions, &closing),
            scan_calls,
            captures,
            linker: encoding.linker,
        }
    }

    /// Adds the loads, the captures and the last unload.
    fn write_patterns(&self, patterns: &[GeneratedPattern], text: &mut String) {
        let patterns = self.linker.link(patterns);
        let mut previous = None;
        for GeneratedPattern { template, pattern, note, .. } in patterns.iter() {
            if !note.is_empty() {
                let _ = writeln!(text, "   // {}", printable(note.clone()));
            }
            self.write_scan(&format!("pattern {}", pattern.number), previous, Some(pattern), text);
            let is_chain_test = pattern.frames.is_empty();
            if !is_chain_test {
                self.captures[*template].write(pattern, text);
            }
            previous = Some(pattern);
        }
        if let Some(last) = previous {
            self.write_scan(&format!("end {} unload", last.number), previous, None, text);
        }
    }

    fn write_scan(&self, label: &str, unload: Option<&Pattern>, load: Option<&Pattern>, text: &mut String) {
        match &self.scan_calls[..] {
            [] if load.is_some() => {
                let _ = writeln!(text, "   \"{label}\":");
            }
            [] => {}
            [load_unload] => {
                let _ = write!(text, "   \"{label}\": ");
                load_unload.write(unload, load, text);
            }
            [unloader, .., loader] => {
                if unload.is_some() {
                    text.push_str("   ");
                    unloader.write(unload, None, text);
                }
                if load.is_some() {
                    let _ = write!(text, "   \"{label}\": ");
                    if unload.is_none() && unloader.encoding.runs_before_first_load {
                        unloader.write(None, None, text);
                        text.push_str("   ");
                    }
                    loader.write(unload, load, text);
                }
            }
        }
    }
}

impl PatternWriter for StilWriter {
    fn write(&self, patterns: &[GeneratedPattern]) -> String {
        let mut text = self.before_patterns.clone();
        self.write_patterns(patterns, &mut text);
        text + &self.after_patterns + "}\n"
    }

    fn append(&self, original: &str, patterns: &[GeneratedPattern]) -> Option<String> {
        let (before, after) = original.split_at_checked(self.append_offset?)?;
        let mut text = format!("{before}\n");
        self.write_patterns(patterns, &mut text);
        Some(text + after)
    }
}

/// The calls without arguments that follow the last scan operation.
fn closing_calls<'a>(vectors: &VectorSequence, statements: &SourceStatements<'a>) -> Vec<&'a Statement<'a>> {
    if vectors.procedures.is_empty() {
        return Vec::new();
    }
    let last_test = &statements.instructions[vectors.instructions_of(vectors.tests.len() - 1)];
    let holds_no_load = |source: &&InstructionStatement| {
        vectors.scan_of(vectors.tests.len() - 1).is_none_or(|scan| !source.statement.span().contains(scan.call))
    };
    let calls = last_test.iter().filter(|source| source.routine.is_some() && source.statement.body.is_empty());
    calls.filter(holds_no_load).map(|source| source.statement).collect()
}

/// The end of the last statement before the closing calls, if that is in the main file.
fn append_offset(definitions: &Definitions, closing: &[&Statement]) -> Option<usize> {
    let ends_test =
        |statement: &Statement| statement.keyword() == "Stop" || closing.iter().any(|call| call.id() == statement.id());
    let last = definitions.patterns.last()?.body.iter().take_while(|statement| !ends_test(statement)).last()?;
    std::ptr::eq(last.file, definitions.root.file).then(|| last.span().offset() + last.text.len())
}

impl ScanText {
    fn write(&self, unload: Option<&Pattern>, load: Option<&Pattern>, text: &mut String) {
        let characters = self.encoding.characters(unload, load);
        match &self.form {
            ScanForm::Call(call) => call.write(&characters, text),
            ScanForm::Vectors(vectors) => vectors.write(&characters, text),
        }
    }
}

impl ScanCallText {
    /// `model` is one of the file's own calls of the procedure.
    fn new(definitions: &Definitions, procedure: &ScanProcedure, model: &Statement) -> Self {
        let signals = &definitions.signals;
        let mut opening = format!("{} {{", model.words.join(" "));
        let mut lane_openings: Vec<String> =
            procedure.lanes.iter().map(|lane| signal_argument(&signals.list[lane.signal as usize])).collect();
        for argument in &model.body {
            let Some(group) = signals.resolved(argument.keyword()) else { continue };
            match group.signals.iter().find_map(|&signal| procedure.lane_of(signal)) {
                Some(lane) if group.signals.len() == 1 => {
                    lane_openings[lane] = group_argument(argument.keyword(), group)
                }
                // Scan data that the file gives by group are written by signal.
                Some(_) => {}
                None => opening.extend(["\n      ", argument.text]),
            }
        }
        Self { opening, lane_openings }
    }

    /// `by_lane` are the scan data.
    fn write(&self, by_lane: &[Vec<u8>], text: &mut String) {
        text.push_str(&self.opening);
        for (opening, characters) in self.lane_openings.iter().zip(by_lane) {
            text.push_str(opening);
            for (index, line) in characters.chunks(LINE_CHARACTERS).enumerate() {
                if index > 0 {
                    text.push('\n');
                }
                text.extend(line.iter().copied().map(char::from));
            }
            text.push(';');
        }
        text.push_str(" }\n");
    }
}
