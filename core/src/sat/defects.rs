//! The defects that a chip of a formula may have, and the cones that they can reach.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::solver::Lit;
use crate::fault::{Family, Fault, Kind};
use crate::ids::{NodeId, PointId};
use crate::netlist::{Netlist, Place, Terminal};
use crate::patterns::{ChainPlace, ScanLayout, Timing, spot};

/// One end of a fault, which acts where `select` is true.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    pub(super) place: Place,
    pub(super) kind: Kind,
    pub(super) other: Option<Place>,
    pub(super) select: Lit,
}

impl Rule {
    pub(super) fn of(netlist: &Netlist, fault: Fault, select: Lit) -> impl Iterator<Item = Rule> + use<> {
        let (place, other) = (netlist.place(fault.site), fault.other.map(|other| netlist.place(other)));
        let far_end = other.filter(|_| fault.kind.is_wired()).map(|far| (far, Some(place)));
        [(place, other)].into_iter().chain(far_end).map(move |(place, other)| Rule {
            place,
            kind: fault.kind,
            other,
            select,
        })
    }
}

/// Faults with their select lines, for patterns of one timing. The bridges among them must close no loop.
#[derive(Debug, Default)]
pub(crate) struct Defects {
    pub(super) rules: FxHashMap<NodeId, SmallVec<[Rule; 2]>>,
    /// Place, kind and select line, in order.
    pub(super) in_chains: Vec<(ChainPlace, Kind, Lit)>,
    /// The spots that can differ from the good chip's.
    pub(super) tainted: FxHashSet<usize>,
    points: Vec<PointId>,
    pub(super) is_sensitized: bool,
}

impl Defects {
    pub(crate) fn new(
        netlist: &Netlist,
        layout: &ScanLayout,
        timings: &[Timing],
        faults: impl IntoIterator<Item = (Fault, Lit)>,
    ) -> Defects {
        let mut defects = Defects::default();
        let mut open: Vec<(usize, NodeId)> = Vec::new();
        for (fault, select) in faults {
            defects.in_chains.extend(layout.chain_place(netlist, fault).map(|at| (at, fault.kind, select)));
            let rules = layout.in_captures(fault).into_iter().flat_map(|fault| Rule::of(netlist, fault, select));
            for rule @ Rule { place, .. } in rules {
                defects.rules.entry(place.node).or_default().push(rule);
                let acts_in =
                    |&frame: &usize| fault.kind.family() != Family::Transition || frame > 0 && timings[frame].at_speed;
                open.extend((0..timings.len()).filter(acts_in).map(|frame| (frame, place.node)));
            }
        }
        defects.in_chains.sort_unstable();
        for cell in defects.in_chains.iter().flat_map(|defect| &layout.chains()[defect.0.chain].cells) {
            let loaded = (0..timings.len()).filter(|&frame| frame == 0 || timings[frame].shifted);
            open.extend(loaded.map(|frame| (frame, netlist.registers()[cell.register.index()].present)));
            defects.points.extend(layout.points_of(cell.register));
        }
        while let Some((frame, node)) = open.pop() {
            if !defects.tainted.insert(spot(netlist, frame, node)) {
                continue;
            }
            open.extend(netlist.fanout(node).iter().map(|&reader| (frame, reader)));
            match (netlist.terminals[node.index()], timings.get(frame + 1)) {
                (Terminal::Next(register), None) => defects.points.extend(layout.points_of(register)),
                (Terminal::Next(register), Some(next)) if !next.shifted => {
                    open.push((frame + 1, netlist.registers()[register.index()].present));
                }
                (Terminal::Output(output), _) if timings[frame].strobe => {
                    let strobe = timings[..frame].iter().filter(|timing| timing.strobe).count();
                    defects.points.push(layout.output_point(output, strobe));
                }
                _ => {}
            }
        }
        defects.points.sort_unstable();
        defects.points.dedup();
        defects
    }

    /// Gives the erratic sites sensitization equations in place of multiplexers.
    pub(crate) fn sensitized(self) -> Defects {
        Defects { is_sensitized: true, ..self }
    }

    /// The points that a path leads to from some defect, in order.
    pub(crate) fn points(&self) -> &[PointId] {
        &self.points
    }

    /// The spots that a path leads to from some defect, in no order.
    pub(crate) fn spots(&self) -> impl Iterator<Item = usize> + '_ {
        self.tainted.iter().copied()
    }

    /// The number of spots that a path leads to from some defect.
    pub(crate) fn cone_size(&self) -> usize {
        self.tainted.len()
    }
}
