//! What a library cell or a gate primitive does, in terms of core's primitives.

mod function;
mod primitives;
mod truth;

pub(crate) use self::function::{CellFunction, CellVariable};
pub(crate) use self::truth::TruthTable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PinDirection {
    Input,
    Output,
    Both,
}

#[derive(Clone, Debug)]
pub(crate) struct CellPin {
    pub(crate) name: String,
    pub(crate) direction: PinDirection,
    /// What an output drives. Without one it drives X, and a bidirectional pin drives nothing.
    pub(crate) function: Option<CellFunction>,
    /// When a three-state output drives.
    pub(crate) enable: Option<CellFunction>,
    /// Each level that the pin gives its net while nothing drives it, and when, unless always.
    pub(crate) pulls: Vec<(bool, Option<CellFunction>)>,
}

impl CellPin {
    pub(crate) fn new(name: impl Into<String>, direction: PinDirection) -> CellPin {
        CellPin { name: name.into(), direction, function: None, enable: None, pulls: Vec::new() }
    }

    /// Whether it ever gives its net a level.
    pub(crate) fn drives(&self) -> bool {
        self.direction == PinDirection::Output || self.function.is_some() || !self.pulls.is_empty()
    }
}

/// A flip-flop or a latch.
#[derive(Clone, Debug)]
pub(crate) struct StorageElement {
    pub(crate) is_latch: bool,
    /// A flip-flop takes `data` as this rises, and a latch while it is high.
    pub(crate) clock: CellFunction,
    pub(crate) data: CellFunction,
    /// Low while the element is reset.
    pub(crate) not_clear: Option<CellFunction>,
    /// Low while it is set.
    pub(crate) not_preset: Option<CellFunction>,
    /// Its two outputs while it is both set and reset; `None` for X.
    pub(crate) conflict: [Option<bool>; 2],
}

impl StorageElement {
    pub(crate) fn new(is_latch: bool, clock: CellFunction, data: CellFunction) -> StorageElement {
        StorageElement { is_latch, clock, data, not_clear: None, not_preset: None, conflict: [None; 2] }
    }
}

/// A name that an instance connects to: one pin or a bus.
#[derive(Clone, Debug)]
pub(crate) struct CellPort {
    pub(crate) name: String,
    /// Least significant first. None for a power pin.
    pub(crate) pins: Vec<u32>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CellModel {
    pub(crate) name: String,
    pub(crate) pins: Vec<CellPin>,
    /// In the order of a connection by position, then the power pins.
    pub(crate) ports: Vec<CellPort>,
    pub(crate) storage: Vec<StorageElement>,
    /// Why its outputs are X, if it is a black box.
    pub(crate) unknown_because: Option<String>,
    /// A Verilog gate, whose output goes by the name of its net.
    pub(crate) is_primitive: bool,
}

impl CellModel {
    pub(crate) fn named(name: &str) -> CellModel {
        CellModel { name: name.into(), ..CellModel::default() }
    }

    /// Adds a pin that is a port of its own.
    pub(crate) fn add_pin(&mut self, pin: CellPin) -> usize {
        self.ports.push(CellPort { name: pin.name.clone(), pins: vec![self.pins.len() as u32] });
        self.pins.push(pin);
        self.pins.len() - 1
    }

    /// False for tap, fill, decap and antenna cells, and for bus keepers.
    pub(crate) fn has_logic(&self) -> bool {
        self.pins.iter().any(CellPin::drives)
    }
}
