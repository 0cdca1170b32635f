//! From Verilog modules and library cells to core's graph of primitives.
//!
//! Core knows no clocks, so they become logic. A frame is one step of the tester: a port that reaches a clock pin
//! has two inputs, its level before and after the step, and a flip-flop takes its data where they make an edge.

mod builder;
mod catalogue;
mod circuit;
mod clocks;
mod defparams;
mod drivers;
mod emit;
mod expression;
mod flat;
mod flatten;
mod graph;
mod loops;
mod names;
mod scope;

use faultline_core::Netlist;

pub(crate) use self::catalogue::is_supply;
pub(crate) use self::circuit::{TopPort, VerilogCircuit};
use crate::error::{InputError, Warning};
use crate::liberty::CellLibrary;
use crate::source::Text;
use crate::verilog;

pub(crate) fn read(
    netlists: &[Text<'_>],
    libraries: &[Text<'_>],
    top: Option<&str>,
) -> Result<(Netlist, VerilogCircuit, Vec<Warning>), InputError> {
    let mut warnings = Vec::new();
    let modules = verilog::parse(netlists, &mut warnings)?;
    let library = CellLibrary::parse(libraries)?;
    let catalogue = catalogue::CellCatalogue::new(&netlists[0], &modules, &library);
    let flat = flatten::flatten(catalogue, top, &mut warnings)?;
    let mut logic = emit::emit(&flat, &mut warnings);
    let clocking = clocks::connect(&mut logic);
    let (live, cuts) = loops::break_all(&mut logic, &clocking);
    warnings.extend(cuts.warning(&flat, &logic));
    let (netlist, mut circuit) = names::build(&flat, &logic, clocking, &live)?;
    circuit.has_unknown_nets = logic.has_unknown_nets;
    circuit.has_cut_loops = !cuts.nodes.is_empty();
    Ok((netlist, circuit, warnings))
}
