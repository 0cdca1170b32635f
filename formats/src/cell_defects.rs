//! What the defects inside a design's cells do: from their transistors in SPICE or CDL, or from UDFM tables.

use faultline_core::{CellDefects, CellType, DefectSource};

use crate::cell::CellModel;
use crate::design::Design;
use crate::error::{InputError, Warning, cap_warnings, quote};
use crate::source::{Source, Text};
use crate::spice::TransistorLibrary;
use crate::udfm::{self, FaultLibrary};

/// How many of the cells that no file describes a warning names.
const NAMED_CELLS: usize = 3;

/// What some SPICE, CDL and UDFM files say of a design's cells.
#[derive(Debug)]
#[non_exhaustive]
pub struct CellDefectFiles {
    /// The cells that they describe.
    pub defects: CellDefects,
    /// The cells that are left without a table, and why.
    pub warnings: Vec<Warning>,
}

/// Reads SPICE, CDL and UDFM files, in any mix. For a cell that both kinds describe, the UDFM counts. Files that give
/// none of the design's cells a table are refused.
pub fn read_cell_defects(design: &Design, sources: &[Source<'_>]) -> Result<CellDefectFiles, InputError> {
    let texts = sources.iter().map(|source| source.text()).collect::<Result<Vec<_>, _>>()?;
    let first = texts.first().ok_or_else(|| InputError::in_file("transistors", "no file was given"))?;
    let (udfm_files, spice_files): (Vec<&Text>, Vec<&Text>) = texts.iter().partition(|text| udfm::recognises(text));
    let mut warnings = Vec::new();
    let faults = FaultLibrary::parse(&udfm_files, &mut warnings)?;
    let transistors = TransistorLibrary::parse(&spice_files)?;

    let mut described = Vec::new();
    let mut missing = Vec::new();
    for cell in CellType::all_in(design.netlist()) {
        let listed = faults.table(&cell).map(|table| Ok(DefectSource::from_table(cell.clone(), table?)));
        match listed.or_else(|| transistors.source(&cell)) {
            Some(Ok(source)) => described.push(source),
            Some(Err(mut problem)) => {
                problem.cause = format!("no defect is named inside {}: {}", quote(&cell.name), problem.cause);
                warnings.push(problem);
            }
            // A gate of Verilog itself, or an operator, is in no library.
            None if CellModel::primitive(&cell.name, cell.inputs.len() + 1).is_some() => {}
            None => missing.push(quote(&cell.name)),
        }
    }
    if !missing.is_empty() {
        let names = missing[..missing.len().min(NAMED_CELLS)].join(", ");
        let cause = format!("{} of the design's types of cell are not described, such as {names}", missing.len());
        warnings.push(first.error(0, cause));
    }
    if described.is_empty() {
        let no_cells = || first.error(0, "the design has no library cell with one output and no state");
        return Err(warnings.pop().unwrap_or_else(no_cells));
    }
    cap_warnings(&mut warnings);
    Ok(CellDefectFiles { defects: CellDefects::new(design.netlist(), described), warnings })
}
