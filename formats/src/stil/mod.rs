//! STIL (IEEE 1450) as ATPG tools write it.
//!
//! The file is parsed (`syntax`), its definitions are resolved (`program`), and it is run (`run`) into cycles and scan
//! operations. The chains are traced in the netlist (`trace`). Each capture becomes steps at the pins (`tester`), of
//! which a few are core's frames (`frames`). The captures that the file uses are the forms of new patterns
//! (`templates`), which `write` turns back into calls.

mod activity;
mod assemble;
mod budget;
mod causes;
mod chains;
mod data;
mod families;
mod frames;
mod links;
mod mask;
mod program;
mod record;
mod run;
mod scan_call;
mod shift;
mod signals;
mod symbolic;
mod syntax;
mod templates;
mod tester;
mod time;
mod timing;
mod trace;
mod write;

pub(crate) use self::syntax::included_paths;
use crate::design::{Design, Language};
use crate::error::InputError;
use crate::patterns::{PatternFile, PatternOptions};
use crate::source::Text;

/// Reads the first of `files`, which may include the others.
pub(crate) fn read(
    design: &Design,
    files: &[Text<'_>],
    options: &PatternOptions<'_>,
) -> Result<PatternFile, InputError> {
    let Language::Verilog(circuit) = &design.language else {
        return Err(files[0]
            .error(0, "STIL patterns need a Verilog netlist: a .bench or .ckt one has no clocks and no scan cells"));
    };
    let root = syntax::parse(files)?;
    let mut program =
        program::Program::new(&root, budget::Budget::for_bytes(files.iter().map(|file| file.body.len()).sum()))?;
    let record = run::run(&mut program)?;
    let mut warnings = Vec::new();
    let tester = tester::Tester::new(&program, &record, design.netlist(), circuit, &mut warnings)?;
    assemble::assemble(design, &tester, options, warnings)
}
