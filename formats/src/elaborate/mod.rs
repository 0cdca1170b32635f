//! From Verilog modules and library cells to core's graph of primitives.
//!
//! Core knows no clocks, so they become logic. A frame is one step of the tester: a port that reaches a clock pin
//! has two inputs, its level before and after the step, and a flip-flop takes its data where they make an edge.

mod catalogue;
mod clocks;
mod emit;
mod flatten;
mod graph;
mod loops;
mod names;
mod scope;

use faultline_core::{InputId, Netlist, NodeId, OutputId};
use smallvec::SmallVec;

pub(crate) use self::catalogue::is_supply;
use crate::cell::Direction;
use crate::error::{InputError, Warning};
use crate::liberty::Library;
use crate::source::Text;
use crate::verilog;

/// What a pattern reader must know of a Verilog design, beside its netlist.
#[derive(Debug, Default)]
pub(crate) struct Circuit {
    pub(crate) top: String,
    /// One for each bit of the top module's ports.
    pub(crate) ports: Vec<Port>,
    pub(crate) controls: Vec<Control>,
    /// By register.
    pub(crate) elements: Vec<Element>,
    pub(crate) black_boxes: usize,
    pub(crate) has_cut_loops: bool,
}

#[derive(Debug)]
pub(crate) struct Port {
    pub(crate) name: String,
    pub(crate) direction: Direction,
    /// The level that the tester drives in a frame.
    pub(crate) level: Option<InputId>,
    /// For a clock, its level once the frame's step is made.
    pub(crate) after: Option<InputId>,
    /// For a bidirectional port, whether the tester drives it.
    pub(crate) driven: Option<InputId>,
    pub(crate) output: Option<OutputId>,
    /// Whether it reaches a clock, set or reset pin through logic alone.
    pub(crate) is_control: bool,
}

/// A signal that lets registers change: a clock edge, a latch's enable, a set or a reset.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Control {
    pub(crate) node: NodeId,
    pub(crate) active: bool,
    pub(crate) is_edge: bool,
}

/// A flip-flop or a latch.
#[derive(Debug, Clone, Default)]
pub(crate) struct Element {
    pub(crate) is_latch: bool,
    /// Positions in [`Circuit::controls`], its clock first.
    pub(crate) controls: SmallVec<[u32; 4]>,
}

pub(crate) fn read(
    netlists: &[Text<'_>],
    libraries: &[Text<'_>],
    top: Option<&str>,
) -> Result<(Netlist, Circuit, Vec<Warning>), InputError> {
    let mut warnings = Vec::new();
    let modules = verilog::parse(netlists, &mut warnings)?;
    let library = Library::parse(libraries)?;
    let catalogue = catalogue::Catalogue::new(&netlists[0], &modules, &library)?;
    let flat = flatten::flatten(catalogue, top, &mut warnings)?;
    let mut logic = emit::emit(&flat, &mut warnings);
    let clocking = clocks::connect(&mut logic);
    let (live, cuts) = loops::break_all(&mut logic, &clocking);
    warnings.extend(cuts.warning(&flat, &logic));
    let (netlist, mut circuit) = names::build(&flat, &logic, clocking, &live)?;
    circuit.has_cut_loops = !cuts.nodes.is_empty();
    Ok((netlist, circuit, warnings))
}
