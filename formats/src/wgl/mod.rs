//! WGL as ATPG tools write it.
//!
//! The file is parsed (`blocks`), its loops and calls are unrolled (`unroll`), the vectors that belong to its scan
//! operations are found (`scan_shape`), and the rows are folded into a [`TestProgram`] (`sequence`). `crate::scan`
//! applies that to the design, as it does for STIL, and `write` puts new patterns into rows like the file's own.

mod blocks;
mod characters;
mod lexer;
mod names;
mod rows;
mod scan_cells;
mod scan_shape;
mod sequence;
mod signals;
mod timeplates;
mod unroll;
mod write;
mod write_row;
mod write_scan;

pub(crate) use self::blocks::recognises;
use self::scan_shape::ScanShape;
use self::write::{ReadWgl, WglWriter};
use crate::design::{Design, Language};
use crate::error::ReadResult;
use crate::pattern_file::{AT_SPEED_NOTE, LAUNCH_ON_SHIFT_TITLE, PatternFile, PatternOptions, PatternWriter};
use crate::scan::{self, AppliedProgram, ScanOptions};
use crate::source::Text;
use crate::test_program::{ExpansionBudget, FormatKeywords, TestProgram};
use crate::words::folded;

pub(crate) fn read(
    design: &Design,
    text: &Text<'_>,
    options: &PatternOptions<'_>,
) -> ReadResult<(PatternFile, Box<dyn PatternWriter>)> {
    let Language::Verilog(circuit) = &design.language else {
        let cause = "WGL patterns need a Verilog netlist: a .bench or .ckt one has no clocks and no scan cells";
        return Err(text.error(0, cause));
    };
    let budget = ExpansionBudget::for_bytes(text.body.len());
    let wgl = blocks::parse(text, &budget)?;
    let mut applied = unroll::unroll(&wgl, &budget)?;
    let shape = ScanShape::find(&applied, &wgl.signals)?;
    let (vectors, models) = sequence::build(&wgl, &applied, &shape, &budget)?;
    let mut program = TestProgram {
        file: text,
        signals: wgl.signals.of_program(),
        tables: applied.tables.clone(),
        table_names: wgl.timing.timeplates.keys().copied().collect(),
        chains: wgl.scan.of_program(),
        vectors,
        fast_clocks: Vec::new(),
        is_for_transitions: wgl.header.iter().any(|annotation| names_transition_faults(annotation)),
        launches_on_shift: wgl.header.contains(&LAUNCH_ON_SHIFT_TITLE),
        keywords: FormatKeywords { shift: "scan", chain_length: "scanchain" },
        budget: &budget,
    };
    program.hold_idle_signals(circuit.possible_rails())?;

    let noted = wgl.header.iter().find_map(|annotation| annotation.strip_prefix(AT_SPEED_NOTE));
    let noted_tables: Vec<String> = noted.into_iter().flat_map(|names| names.split(',')).map(String::from).collect();
    let at_speed_tables = if options.at_speed_tables.is_empty() { &noted_tables } else { &options.at_speed_tables };
    let scan_options = ScanOptions { at_speed_tables, mask: options.mask };
    let AppliedProgram { mut file, encoding } = scan::apply(&program, design.netlist(), circuit, &scan_options)?;
    file.warnings.extend(applied.miscount.take());
    let read = ReadWgl { file: &wgl, applied: &applied, models: &models, program: &program, layout: file.set.layout() };
    // Without an encoding the set has no templates, so no pattern ever reaches the writer.
    let writer = encoding.map(|encoding| WglWriter::new(&read, encoding, at_speed_tables)).unwrap_or_default();
    Ok((file, Box::new(writer)))
}

/// Tessent's header has the fault model, and that of TetraMAX a summary of the faults.
fn names_transition_faults(annotation: &str) -> bool {
    let words = folded(annotation);
    words == "faulttransition" || words.contains("transitionfaultsummary")
}
