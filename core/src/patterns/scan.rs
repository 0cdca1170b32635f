//! The scan structure, and the points that a tester compares.

use crate::fault::{Fault, Kind};
use crate::ids::{OutputId, PointId, RegisterId, SiteId};
use crate::netlist::Netlist;
use crate::table::Lists;

/// A register on a scan chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScanCell {
    /// The register.
    pub register: RegisterId,
    /// Whether the shift path inverts between this register and the chain's end.
    pub inverted: bool,
}

impl ScanCell {
    /// A cell; `inverted` says whether the shift path inverts between the register and the chain's end.
    pub fn new(register: RegisterId, inverted: bool) -> ScanCell {
        ScanCell { register, inverted }
    }
}

/// A scan chain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Chain {
    /// Its name.
    pub name: String,
    /// Its cells, scan-in end first.
    pub cells: Vec<ScanCell>,
}

impl Chain {
    /// A chain of these cells, scan-in end first.
    pub fn new(name: impl Into<String>, cells: Vec<ScanCell>) -> Chain {
        Chain { name: name.into(), cells }
    }
}

/// A pin on which the tester sees one chain, or the XOR of several.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScanPin {
    /// Its name.
    pub name: String,
    /// The chains behind it, as positions in the layout.
    pub chains: Vec<usize>,
    /// Whether it shows the inverse of their XOR.
    pub inverted: bool,
}

impl ScanPin {
    /// A pin that shows the XOR of these chains, or its inverse.
    pub fn new(name: impl Into<String>, chains: Vec<usize>, inverted: bool) -> ScanPin {
        ScanPin { name: name.into(), chains, inverted }
    }
}

/// Something that the tester compares in a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Point {
    /// One bit of the unload.
    Unload {
        /// The position of the scan pin in the layout.
        pin: usize,
        /// 0 for the first bit out.
        cell: usize,
    },
    /// A primary output.
    Output {
        /// Which output.
        output: OutputId,
        /// Which of the pattern's strobing frames, from 0. Most patterns have one.
        strobe: usize,
    },
}

/// A pin that the tester watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pin {
    /// A scan pin, by its position in the layout.
    Scan(usize),
    /// A primary output.
    Output(OutputId),
}

impl Point {
    /// The pin on which the point is seen.
    pub fn pin(self) -> Pin {
        match self {
            Point::Unload { pin, .. } => Pin::Scan(pin),
            Point::Output { output, .. } => Pin::Output(output),
        }
    }
}

/// The chains and the scan pins of a design.
///
/// It numbers the points: the unload first, pin by pin, then all the outputs for each strobe in turn.
#[derive(Clone, Debug)]
pub struct ScanLayout {
    chains: Vec<Chain>,
    pins: Vec<ScanPin>,
    outputs: usize,
    is_compacted: bool,
    /// The first point of each pin, and then the number of unload points.
    pin_starts: Vec<usize>,
    /// The registers that each unload point is the XOR of.
    point_registers: Lists<RegisterId>,
    point_inverted: Vec<bool>,
    register_points: Lists<PointId>,
    positions: Vec<Option<(u32, u32)>>,
    /// Sorted.
    upsets: Vec<Fault>,
}

/// Where a chain defect lies. These sort in the direction of the shift.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChainPlace {
    pub(crate) chain: usize,
    pub(crate) position: usize,
    /// Otherwise it is on the link into the cell, and what the cell captures does not pass it.
    pub(crate) is_in_cell: bool,
}

impl ChainPlace {
    /// Whether a defect of this kind here spoils what its cell has captured.
    pub(crate) fn spoils_own_bit(self, kind: Kind) -> bool {
        self.is_in_cell && matches!(kind, Kind::Chain0 | Kind::Chain1)
    }
}

/// A register that is on the chains more than once.
#[derive(Clone, Debug, thiserror::Error)]
#[error("`{name}` is on the scan chains twice")]
#[non_exhaustive]
pub struct ScannedTwice {
    /// The register's name.
    pub name: String,
}

impl ScanLayout {
    /// A layout. A chain is seen only through the pins that name it.
    ///
    /// # Panics
    /// If a pin names a chain that is not there.
    pub fn new(netlist: &Netlist, chains: Vec<Chain>, pins: Vec<ScanPin>) -> Result<ScanLayout, ScannedTwice> {
        let mut positions = vec![None; netlist.registers().len()];
        for (index, chain) in chains.iter().enumerate() {
            for (position, cell) in chain.cells.iter().enumerate() {
                if positions[cell.register.index()].replace((index as u32, position as u32)).is_some() {
                    return Err(ScannedTwice { name: netlist.register_name(cell.register).into() });
                }
            }
        }
        let (mut pin_starts, mut point_inverted, mut members) = (vec![0], Vec::new(), Vec::new());
        for pin in &pins {
            let first = point_inverted.len();
            let length = pin.chains.iter().map(|&chain| chains[chain].cells.len()).max().unwrap_or(0);
            point_inverted.resize(first + length, pin.inverted);
            for &chain in &pin.chains {
                for (shift, cell) in chains[chain].cells.iter().rev().enumerate() {
                    point_inverted[first + shift] ^= cell.inverted;
                    members.push((PointId::new(first + shift), cell.register));
                }
            }
            pin_starts.push(first + length);
        }
        Ok(ScanLayout {
            point_registers: Lists::grouped(
                point_inverted.len(),
                members.iter().map(|&(point, cell)| (point.index(), cell)),
            ),
            register_points: Lists::grouped(
                positions.len(),
                members.iter().map(|&(point, cell)| (cell.index(), point)),
            ),
            outputs: netlist.outputs().len(),
            is_compacted: pins.iter().any(|pin| pin.chains.len() > 1),
            chains,
            pins,
            pin_starts,
            point_inverted,
            positions,
            upsets: Vec::new(),
        })
    }

    /// Names the sites and levels at which a stuck-at fault would stop the chains from shifting. In a capture such a
    /// fault can act like one in the logic beside it, which is then the better answer.
    pub fn with_upsets(mut self, upsets: impl Iterator<Item = (SiteId, bool)>) -> ScanLayout {
        self.upsets = upsets.map(|(site, level)| Fault::new(site, Kind::stuck_at(level))).collect();
        self.upsets.sort_unstable();
        self
    }

    /// Whether a fault is one of those.
    pub fn is_upset_by(&self, fault: Fault) -> bool {
        self.upsets.binary_search(&fault).is_ok()
    }

    /// The chains.
    pub fn chains(&self) -> &[Chain] {
        &self.chains
    }

    /// The scan pins.
    pub fn pins(&self) -> &[ScanPin] {
        &self.pins
    }

    /// Whether some pin shows the XOR of several chains.
    #[inline(always)]
    pub(crate) fn is_compacted(&self) -> bool {
        self.is_compacted
    }

    /// How many bits a scan pin shows in one unload.
    pub fn pin_length(&self, pin: usize) -> usize {
        self.pin_starts[pin + 1] - self.pin_starts[pin]
    }

    /// The chain of a register and its position there, from 0 at the scan-in end.
    pub fn position(&self, register: RegisterId) -> Option<(usize, usize)> {
        self.positions[register.index()].map(|(chain, position)| (chain as usize, position as usize))
    }

    /// Where a chain defect at this site would lie, if the site is a scan cell or the scan input of one.
    pub(crate) fn chain_place(&self, netlist: &Netlist, site: SiteId) -> Option<ChainPlace> {
        let (register, is_in_cell) = (netlist.register_at(site)?, netlist.register_of(site).is_some());
        let (chain, position) = self.position(register)?;
        (is_in_cell || self.scan_input(netlist, register) == Some(site)).then_some(ChainPlace {
            chain,
            position,
            is_in_cell,
        })
    }

    /// The pin through which a one-bit cell is shifted: its only input that stops the shift at either level.
    pub(crate) fn scan_input(&self, netlist: &Netlist, register: RegisterId) -> Option<SiteId> {
        let pins = netlist.fellow_pins(netlist.registers()[register.index()].site?).iter().copied();
        let is_one_bit = pins.clone().filter_map(|pin| netlist.register_of(pin)).all(|own| own == register);
        let mut carriers = pins.filter(|&pin| {
            !netlist.sites()[pin.index()].drives_net
                && [false, true].into_iter().all(|level| self.is_upset_by(Fault::new(pin, Kind::stuck_at(level))))
        });
        carriers.next().filter(|_| is_one_bit && carriers.next().is_none())
    }

    /// The number of points of a pattern that strobes the outputs that many times.
    #[inline(always)]
    pub fn point_count(&self, strobes: usize) -> usize {
        self.point_inverted.len() + strobes * self.outputs
    }

    /// The id of a point, unless its cell lies past the end of the unload.
    pub fn id(&self, point: Point) -> Option<PointId> {
        match point {
            Point::Unload { pin, cell } => {
                (cell < self.pin_length(pin)).then(|| PointId::new(self.pin_starts[pin] + cell))
            }
            Point::Output { output, strobe } => Some(self.output_point(output, strobe)),
        }
    }

    /// What an id stands for.
    pub fn point(&self, id: PointId) -> Point {
        match id.index().checked_sub(self.point_count(0)) {
            Some(rest) => Point::Output { output: OutputId::new(rest % self.outputs), strobe: rest / self.outputs },
            None => {
                let pin = self.pin_starts.partition_point(|&start| start <= id.index()) - 1;
                Point::Unload { pin, cell: id.index() - self.pin_starts[pin] }
            }
        }
    }

    /// The unload points that show a register.
    #[inline(always)]
    pub fn points_of(&self, register: RegisterId) -> &[PointId] {
        self.register_points.row(register.index())
    }

    /// The registers that an unload point is the XOR of.
    #[inline(always)]
    pub fn registers_of(&self, point: PointId) -> &[RegisterId] {
        self.point_registers.row(point.index())
    }

    #[inline(always)]
    pub(crate) fn is_inverted(&self, point: PointId) -> bool {
        self.point_inverted[point.index()]
    }

    #[inline(always)]
    pub(crate) fn output_point(&self, output: OutputId, strobe: usize) -> PointId {
        PointId::new(self.point_count(strobe) + output.index())
    }
}
