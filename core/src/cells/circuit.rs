//! A cell's transistors.

/// The transistors of a cell, and the nodes between them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TransistorCircuit {
    /// The nodes. One is the output.
    pub nodes: Vec<CircuitNode>,
    pub(super) transistors: Vec<Transistor>,
}

/// A wire or a stretch of diffusion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CircuitNode {
    /// Its name in the user's file.
    pub name: String,
    /// What it is to the cell.
    pub role: NodeRole,
}

/// What a node is to its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeRole {
    /// The input at this position in [`crate::CellType::inputs`].
    Input(usize),
    /// The output.
    Output,
    /// A rail at this level.
    Supply(bool),
    /// Any other node.
    Internal,
}

/// A MOS transistor, or several side by side.
#[derive(Clone, Debug, PartialEq)]
pub struct Transistor {
    /// Its name in the user's file.
    pub name: String,
    /// Whether it conducts while its gate is low.
    pub is_pmos: bool,
    /// A position in [`TransistorCircuit::nodes`].
    pub gate: usize,
    /// Its drain and its source, in any order.
    pub channel: [usize; 2],
    /// Its width over its length, for all its fingers together.
    pub squares: f64,
    /// The number of its fingers.
    pub fingers: f64,
}

/// Why a cell's transistors give no table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CircuitError {
    /// It would take too long.
    #[error("it is too large to characterise, with {nodes} nodes, {transistors} transistors and {inputs} inputs")]
    TooLarge {
        /// The number of nodes.
        nodes: usize,
        /// The number of transistors.
        transistors: usize,
        /// The number of inputs.
        inputs: usize,
    },
    /// The output floats, holds a state, or is pulled both ways.
    #[error("its transistors give no steady output for {0}")]
    Undriven(String),
    /// The transistors are those of another cell.
    #[error("its transistors give {} for {row}, and the library gives {}", u8::from(*level), u8::from(!*level))]
    OtherFunction {
        /// The inputs.
        row: String,
        /// What the transistors give.
        level: bool,
    },
}

impl TransistorCircuit {
    /// Adds a transistor. One that lies beside another, on the same nodes, becomes more fingers of that one.
    pub fn add(&mut self, mut new: Transistor) {
        new.channel.sort_unstable();
        let is_beside =
            |old: &&mut Transistor| old.is_pmos == new.is_pmos && old.gate == new.gate && old.channel == new.channel;
        match self.transistors.iter_mut().find(is_beside) {
            Some(old) => {
                old.squares += new.squares;
                old.fingers += new.fingers;
            }
            None => self.transistors.push(new),
        }
    }

    /// `None` if it has no transistors.
    pub(super) fn fingers(&self) -> Option<f64> {
        self.transistors.iter().map(|transistor| transistor.fingers).reduce(|sum, fingers| sum + fingers)
    }

    pub(super) fn is_supply(&self, node: usize) -> bool {
        matches!(self.nodes[node].role, NodeRole::Supply(_))
    }

    pub(super) fn is_input(&self, node: usize) -> bool {
        matches!(self.nodes[node].role, NodeRole::Input(_))
    }

    /// Whether a node's level matters outside its own stage.
    pub(super) fn is_read(&self, node: usize) -> bool {
        self.nodes[node].role == NodeRole::Output || self.transistors.iter().any(|transistor| transistor.gate == node)
    }

    /// The *stage* of some nodes: all that channels join to them, short of the rails.
    pub(super) fn stage_of(&self, nodes: &[usize]) -> Vec<usize> {
        let mut stage: Vec<usize> = nodes.iter().copied().filter(|&node| !self.is_supply(node)).collect();
        let mut next = 0;
        while let Some(&node) = stage.get(next) {
            next += 1;
            for transistor in self.transistors.iter().filter(|transistor| transistor.channel.contains(&node)) {
                for end in transistor.channel {
                    if !self.is_supply(end) && !stage.contains(&end) {
                        stage.push(end);
                    }
                }
            }
        }
        stage
    }

    /// The stages that some nodes drive the gates of.
    pub(super) fn driven_by(&self, nodes: &[usize]) -> Vec<usize> {
        let driven = self.transistors.iter().filter(|transistor| nodes.contains(&transistor.gate));
        self.stage_of(&Vec::from_iter(driven.flat_map(|transistor| transistor.channel)))
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..]) + size_of_val(&self.transistors[..])
    }
}
