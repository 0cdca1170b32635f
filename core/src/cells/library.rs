//! The tables of a design's cells.

use std::sync::OnceLock;

use rustc_hash::{FxHashMap, FxHashSet};

use super::characterise::GoodCell;
use super::circuit::{CircuitError, TransistorCircuit};
use super::pins::{CellPins, CellType};
use super::table::DefectTable;
use crate::ids::{InstanceId, SiteId};
use crate::netlist::Netlist;

/// What the defects inside a design's cells do. A type of cell is characterised when it is first asked for.
#[derive(Debug, Default)]
pub struct CellDefects {
    by_name: FxHashMap<String, DefectSource>,
    left_count: usize,
    /// Over the instances whose transistors are known.
    mean_fingers: f64,
}

/// A type of cell with its table, or with the transistors that will give it.
#[derive(Debug)]
pub struct DefectSource {
    cell: CellType,
    circuit: TransistorCircuit,
    table: OnceLock<DefectTable>,
}

/// An instance whose type has a table.
#[derive(Clone, Debug)]
pub struct CellInstance<'a> {
    /// The instance.
    pub instance: InstanceId,
    /// Its output pin.
    pub output: SiteId,
    /// Its input pins, in the order of the bits of a row.
    pub inputs: Vec<SiteId>,
    /// Its type.
    pub source: &'a DefectSource,
    /// Its number of transistors, over that of the design's average cell. It is 1 if they are not known.
    pub relative_size: f64,
}

impl DefectSource {
    /// Checks that the transistors give the cell's function.
    pub fn from_transistors(cell: CellType, circuit: TransistorCircuit) -> Result<DefectSource, CircuitError> {
        GoodCell::new(&cell, &circuit)?;
        Ok(DefectSource { cell, circuit, table: OnceLock::new() })
    }

    /// A cell whose table is given.
    pub fn from_table(cell: CellType, table: DefectTable) -> DefectSource {
        DefectSource { cell, circuit: TransistorCircuit::default(), table: table.into() }
    }

    /// The type of cell.
    pub fn cell(&self) -> &CellType {
        &self.cell
    }

    /// Its table, which the first call works out.
    pub fn table(&self) -> &DefectTable {
        self.table.get_or_init(|| {
            GoodCell::new(&self.cell, &self.circuit).expect("the transistors were checked").characterise()
        })
    }
}

impl CellDefects {
    /// The tables of some of a netlist's types of cell.
    pub fn new(netlist: &Netlist, sources: Vec<DefectSource>) -> CellDefects {
        let by_name: FxHashMap<_, _> = sources.into_iter().map(|source| (source.cell.name.clone(), source)).collect();
        let mut left = FxHashSet::default();
        let mut fingers = Vec::new();
        for instance in (0..netlist.instance_count()).map(InstanceId::new) {
            let name = netlist.instance(instance).cell_type;
            match by_name.get(name) {
                Some(source) => fingers.extend(source.circuit.fingers()),
                None => _ = left.insert(name),
            }
        }
        let mean_fingers = fingers.iter().sum::<f64>() / fingers.len().max(1) as f64;
        CellDefects { by_name, left_count: left.len(), mean_fingers }
    }

    /// An instance with its table, if it has one.
    pub fn of(&self, netlist: &Netlist, instance: InstanceId) -> Option<CellInstance<'_>> {
        let source = self.by_name.get(netlist.instance(instance).cell_type)?;
        let pins = CellPins::of(netlist, instance).filter(|pins| pins.are_those_of(netlist, &source.cell))?;
        let relative_size = source.circuit.fingers().map_or(1.0, |fingers| fingers / self.mean_fingers);
        Some(CellInstance { instance, output: pins.output, inputs: pins.inputs.to_vec(), source, relative_size })
    }

    /// The types of cell that have a table, by name.
    pub fn sources(&self) -> Vec<&DefectSource> {
        let mut sources = Vec::from_iter(self.by_name.values());
        sources.sort_by_key(|source| &source.cell.name);
        sources
    }

    /// The number of types that have a table.
    pub fn type_count(&self) -> usize {
        self.by_name.len()
    }

    /// The number of the design's types that have none, and so keep their logical suspects.
    pub fn left_count(&self) -> usize {
        self.left_count
    }

    /// About how much memory it holds, in bytes. That grows as types are characterised.
    pub fn bytes(&self) -> usize {
        let bytes = |source: &DefectSource| source.circuit.bytes() + source.table.get().map_or(0, DefectTable::bytes);
        self.by_name.values().map(|source| size_of_val(source) + bytes(source)).sum()
    }
}
