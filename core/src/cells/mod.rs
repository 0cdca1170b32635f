//! Defects inside cells: what each short and open does to a cell's output, and which of them fit a die's logs.
//!
//! A *row* is one combination of a cell's inputs: bit `k` of its number is input `k`. Only cells with one output that
//! is always driven, and with no state, have tables. A defect in any other cell keeps its logical suspects.

mod characterise;
mod circuit;
mod library;
mod listed;
mod pins;
mod solver;
mod table;

pub use self::circuit::{CircuitError, CircuitNode, NodeRole, Transistor, TransistorCircuit};
pub use self::library::{CellDefects, CellInstance, DefectSource};
pub use self::listed::{CellTest, ListedDefect, PinLevel, TestedPin};
pub use self::pins::CellType;
pub use self::table::{DefectBehaviour, DefectTable, InternalDefect, Response};
