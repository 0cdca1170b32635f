//! What a library cell or a gate primitive does, in terms of core's primitives.

mod primitives;
mod truth;

use faultline_core::Op;

pub(crate) use self::truth::Truth;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Input,
    Output,
    Both,
}

/// Something that a cell's functions read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Variable {
    /// A position in [`Cell::pins`].
    Pin(u32),
    /// The output of the storage element at this position in [`Cell::storage`].
    State(u32),
    /// Its second output: the inverse, except perhaps while it is both set and reset.
    InverseState(u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    Variable(Variable),
    /// A primitive of core, or a constant.
    Gate(Op, Vec<Function>),
}

impl Function {
    pub(crate) fn constant(high: bool) -> Function {
        Function::Gate(if high { Op::One } else { Op::Zero }, Vec::new())
    }

    pub(crate) fn pin(index: usize) -> Function {
        Function::Variable(Variable::Pin(index as u32))
    }

    pub(crate) fn inverse(self) -> Function {
        let Function::Gate(op, mut inputs) = self else {
            return Function::Gate(Op::Not, vec![self]);
        };
        let op = match op {
            Op::Not => return inputs.swap_remove(0),
            Op::Zero => Op::One,
            Op::One => Op::Zero,
            Op::And => Op::Nand,
            Op::Nand => Op::And,
            Op::Or => Op::Nor,
            Op::Nor => Op::Or,
            Op::Xor => Op::Xnor,
            Op::Xnor => Op::Xor,
            _ => return Function::Gate(Op::Not, vec![Function::Gate(op, inputs)]),
        };
        Function::Gate(op, inputs)
    }

    /// Calls `visit` for each use of a variable.
    pub(crate) fn each_variable(&self, visit: &mut impl FnMut(Variable)) {
        match self {
            Function::Variable(variable) => visit(*variable),
            Function::Gate(_, inputs) => inputs.iter().for_each(|input| input.each_variable(visit)),
        }
    }

    /// The same function in few gates, and X only where the unknown inputs can really change it.
    /// One of too many variables stays as it was written.
    pub(crate) fn simplified(self) -> Function {
        let mut variables = Vec::new();
        self.each_variable(&mut |variable| variables.push(variable));
        variables.sort_unstable();
        variables.dedup();
        if variables.len() > Truth::VARIABLES {
            return self;
        }
        Truth::of(&self, &variables).function(&variables)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Pin {
    pub(crate) name: String,
    pub(crate) direction: Direction,
    /// What an output drives. Without one it drives X, and a bidirectional pin drives nothing.
    pub(crate) function: Option<Function>,
    /// When a three-state output drives.
    pub(crate) enable: Option<Function>,
    /// Each level that the pin gives its net while nothing drives it, and when, unless always.
    pub(crate) pulls: Vec<(bool, Option<Function>)>,
}

impl Pin {
    pub(crate) fn new(name: impl Into<String>, direction: Direction) -> Pin {
        Pin { name: name.into(), direction, function: None, enable: None, pulls: Vec::new() }
    }
}

/// A flip-flop or a latch.
#[derive(Clone, Debug)]
pub(crate) struct Storage {
    pub(crate) is_latch: bool,
    /// A flip-flop takes `data` as this rises, and a latch while it is high.
    pub(crate) clock: Function,
    pub(crate) data: Function,
    /// Low while the element is reset.
    pub(crate) not_clear: Option<Function>,
    /// Low while it is set.
    pub(crate) not_preset: Option<Function>,
    /// Its two outputs while it is both set and reset; `None` for X.
    pub(crate) conflict: [Option<bool>; 2],
}

impl Storage {
    pub(crate) fn new(is_latch: bool, clock: Function, data: Function) -> Storage {
        Storage { is_latch, clock, data, not_clear: None, not_preset: None, conflict: [None; 2] }
    }
}

/// A name that an instance connects to: one pin or a bus.
#[derive(Clone, Debug)]
pub(crate) struct Port {
    pub(crate) name: String,
    /// Least significant first. None for a power pin.
    pub(crate) pins: Vec<u32>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Cell {
    pub(crate) name: String,
    pub(crate) pins: Vec<Pin>,
    /// In the order of a connection by position, then the power pins.
    pub(crate) ports: Vec<Port>,
    pub(crate) storage: Vec<Storage>,
    /// Why its outputs are X, if it is a black box.
    pub(crate) unknown_because: Option<String>,
    /// A Verilog gate, whose output goes by the name of its net.
    pub(crate) is_primitive: bool,
}

impl Cell {
    pub(crate) fn named(name: &str) -> Cell {
        Cell { name: name.into(), ..Cell::default() }
    }

    /// Adds a pin that is a port of its own.
    pub(crate) fn add_pin(&mut self, pin: Pin) -> usize {
        self.ports.push(Port { name: pin.name.clone(), pins: vec![self.pins.len() as u32] });
        self.pins.push(pin);
        self.pins.len() - 1
    }

    /// False for tap, fill, decap and antenna cells.
    pub(crate) fn has_logic(&self) -> bool {
        self.pins
            .iter()
            .any(|pin| pin.direction == Direction::Output || pin.function.is_some() || !pin.pulls.is_empty())
    }
}
