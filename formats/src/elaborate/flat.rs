//! A design without its hierarchy: one list of cells on one-bit nets.

use std::fmt::Write;
use std::ops::Range;

use crate::cell::{CellModel, PinDirection};
use crate::error::Warning;
use crate::verilog::{BitLevel, DriveStrength, Module};

/// The first four are the constants. Once flattening is over, only the lowest of joined nets is in use.
pub(super) type FlatNet = u32;

pub(super) const fn constant(level: BitLevel) -> FlatNet {
    level as FlatNet
}

pub(super) const UNCONNECTED: FlatNet = constant(BitLevel::Floating);
pub(super) const CONSTANTS: [BitLevel; 4] = [BitLevel::Zero, BitLevel::One, BitLevel::Unknown, BitLevel::Floating];

/// A net or a bus as one module declares it.
#[derive(Clone, Copy)]
pub(super) struct DeclaredWire<'a> {
    /// The net of its rightmost bit.
    pub(super) first: FlatNet,
    pub(super) scope: u32,
    /// Empty for the result of an operator.
    pub(super) name: &'a str,
    pub(super) range: Option<(i32, i32)>,
}

impl DeclaredWire<'_> {
    pub(super) fn nets(&self) -> Range<FlatNet> {
        self.first..self.first + self.range.map_or(1, |(left, right)| left.abs_diff(right) + 1)
    }

    /// The positions from the right of a slice, if it lies inside.
    pub(super) fn bits(&self, (from, to): (i32, i32)) -> Option<Range<usize>> {
        let (left, right) = self.range.unwrap_or((0, 0));
        let position =
            |index: i32| (left.min(right)..=left.max(right)).contains(&index).then(|| index.abs_diff(right) as usize);
        let from = position(from)?;
        let to = position(to)?;
        Some(from.min(to)..from.max(to) + 1)
    }

    pub(super) fn index(&self, net: FlatNet) -> Option<i32> {
        let bit = (net - self.first) as i32;
        self.range.map(|(left, right)| if left >= right { right + bit } else { right - bit })
    }
}

pub(super) struct FlatInstance<'a> {
    pub(super) scope: u32,
    pub(super) name: &'a str,
    pub(super) index: Option<i32>,
    pub(super) cell: u32,
    pub(super) first_pin: u32,
    pub(super) strength: Option<DriveStrength>,
}

/// One bit of an assign. It passes on a high impedance, and never drives backwards.
#[derive(Clone, Copy)]
pub(super) struct FlatAssign {
    pub(super) target: FlatNet,
    pub(super) source: FlatNet,
    pub(super) strength: DriveStrength,
    /// The net that turns it on, for an arm of a `? :` that may float.
    pub(super) when: Option<FlatNet>,
}

impl FlatAssign {
    pub(super) fn new(target: FlatNet, source: FlatNet) -> Self {
        Self { target, source, strength: DriveStrength::STRONG, when: None }
    }
}

/// One instance of a module.
pub(super) struct ModulePath<'a> {
    /// It ends in `/`, and is empty for the top.
    pub(super) path: String,
    pub(super) module: &'a Module<'a>,
}

/// One bit of a port of the top module.
pub(super) struct FlatPort {
    pub(super) name: String,
    pub(super) direction: PinDirection,
    pub(super) net: FlatNet,
    /// For an input that may be a rail: its level, unless the patterns drive it.
    pub(super) rail_level: Option<bool>,
}

#[derive(Default)]
pub(super) struct FlatDesign<'a> {
    /// The top comes first.
    pub(super) scopes: Vec<ModulePath<'a>>,
    pub(super) cells: Vec<CellModel>,
    pub(super) instances: Vec<FlatInstance<'a>>,
    pub(super) pins: Vec<FlatNet>,
    pub(super) wires: Vec<DeclaredWire<'a>>,
    /// For each net, the lowest that it is joined to.
    pub(super) roots: Vec<FlatNet>,
    /// Once flattening is over, only those whose target has another driver. The rest have joined their nets.
    pub(super) assigns: Vec<FlatAssign>,
    pub(super) ties: Vec<(FlatNet, BitLevel)>,
    pub(super) pulls: Vec<(FlatNet, bool)>,
    /// The power and ground nets. Once flattening is over, they are sorted and each is there once.
    pub(super) supplies: Vec<(FlatNet, bool)>,
    pub(super) ports: Vec<FlatPort>,
    /// The nets on cells that are defined nowhere, any of which may be an output.
    pub(super) on_unknown_cells: Vec<FlatNet>,
    pub(super) black_boxes: usize,
}

impl FlatDesign<'_> {
    pub(super) fn pins_of(&self, instance: &FlatInstance) -> &[FlatNet] {
        &self.pins[instance.first_pin as usize..][..self.cells[instance.cell as usize].pins.len()]
    }

    pub(super) fn wire_of(&self, net: FlatNet) -> Option<&DeclaredWire<'_>> {
        self.wires[..self.wires.partition_point(|wire| wire.first <= net)].last()
    }

    pub(super) fn write_name(&self, scope: u32, name: &str, index: Option<i32>, out: &mut String) {
        out.clear();
        out.push_str(&self.scopes[scope as usize].path);
        out.push_str(name);
        if let Some(index) = index {
            let _ = write!(out, "[{index}]");
        }
    }

    pub(super) fn write_net_name(&self, wire: &DeclaredWire, net: FlatNet, out: &mut String) {
        self.write_name(wire.scope, wire.name, wire.index(net), out);
    }

    pub(super) fn net_name(&self, net: FlatNet) -> String {
        let mut name = String::new();
        if let Some(wire) = self.wire_of(net) {
            self.write_net_name(wire, net, &mut name);
        }
        name
    }

    /// A warning on the design as a whole.
    pub(super) fn warning(&self, cause: String) -> Warning {
        self.scopes[0].module.file.error(0, cause)
    }
}
