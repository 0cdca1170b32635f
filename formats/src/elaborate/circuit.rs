//! What a Verilog design has beside its netlist: its ports, and what clocks each of its registers.

use faultline_core::{InputId, NodeId, OutputId};
use smallvec::SmallVec;

use crate::cell::PinDirection;

/// What a pattern reader must know of a Verilog design, beside its netlist.
#[derive(Debug, Default)]
pub(crate) struct VerilogCircuit {
    pub(crate) top: String,
    /// One for each bit of the top module's ports.
    pub(crate) ports: Vec<TopPort>,
    pub(crate) controls: Vec<RegisterControl>,
    /// By register.
    pub(crate) elements: Vec<StorageControls>,
    pub(crate) black_boxes: usize,
    pub(crate) has_cut_loops: bool,
    /// Whether some net has no driver, or drivers that may all let go or disagree.
    pub(crate) has_unknown_nets: bool,
}

impl VerilogCircuit {
    /// The name and the level of each port that has a [`TopPort::rail_level`].
    pub(crate) fn possible_rails(&self) -> impl Iterator<Item = (&str, bool)> {
        self.ports.iter().filter_map(|port| Some((port.name.as_str(), port.rail_level?)))
    }
}

#[derive(Debug)]
pub(crate) struct TopPort {
    pub(crate) name: String,
    pub(crate) direction: PinDirection,
    /// The level that the tester drives in a frame.
    pub(crate) level: Option<InputId>,
    /// For a clock, its level once the frame's step is made.
    pub(crate) after: Option<InputId>,
    /// For a bidirectional port, whether the tester drives it.
    pub(crate) driven: Option<InputId>,
    pub(crate) output: Option<OutputId>,
    /// Whether it reaches a clock, set or reset pin through logic alone.
    pub(crate) is_control: bool,
    /// For an input with a name like a rail's, such as `vssd1` or `vssok`: its level, unless the patterns drive it.
    pub(crate) rail_level: Option<bool>,
}

/// A signal that lets registers change: a clock edge, a latch's enable, a set or a reset.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RegisterControl {
    pub(crate) node: NodeId,
    pub(crate) active: bool,
    pub(crate) is_edge: bool,
}

/// A flip-flop or a latch.
#[derive(Debug, Clone, Default)]
pub(crate) struct StorageControls {
    pub(crate) is_latch: bool,
    /// Positions in [`VerilogCircuit::controls`], its clock first.
    pub(crate) controls: SmallVec<[u32; 4]>,
}
