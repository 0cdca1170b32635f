//! Finds the chains behind each scan-out, and the scan data that each register ends up with.
//!
//! Nothing here reads `ScanCells`. One shift says which register each one copies; following that from a scan-out
//! gives a chain, through whatever buffers, inverters, lock-up latches and multiplexers lie between its cells.

use faultline_core::{Op, RegisterId, ScanCell, ShiftLink, SiteId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::activity::Analyst;
use super::record::Shape;
use super::shift::{Effect, Outcome, Phases, Sum, Term};
use super::symbolic::{Value, X};
use super::syntax::Done;
use super::tester::Tester;
use crate::error::quote;

/// What a load leaves in a register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loaded {
    Constant(bool),
    /// A character of a lane, counted from its last.
    Data {
        lane: u32,
        from_end: u32,
        inverted: bool,
    },
    Unknown,
}

/// What one character of a scan-out lane is compared with.
#[derive(Clone, Debug)]
pub(super) struct Seen {
    pub(super) cell: usize,
    /// Behind a compactor, short chains already show new scan data: each lane and character, and an inversion.
    pub(super) also: Option<Box<NewData>>,
}

type NewData = (Vec<(usize, usize)>, bool);

pub(super) struct Unload {
    pub(super) lane: usize,
    /// Each from its scan-out end.
    pub(super) chains: Vec<Vec<ScanCell>>,
    pub(super) inverted: bool,
    /// By character.
    pub(super) seen: Vec<Option<Seen>>,
}

pub(super) struct Trace {
    /// By register.
    pub(super) loads: Vec<Loaded>,
    pub(super) unloads: Vec<Unload>,
    pub(super) upsets: Vec<(SiteId, bool)>,
    pub(super) links: Vec<ShiftLink>,
}

fn constants(outcomes: &[Outcome]) -> Vec<Value> {
    outcomes.iter().map(|outcome| if let Outcome::Constant(level) = *outcome { level.into() } else { X }).collect()
}

/// `shifts` is the most that a call makes, and `is_compared` says whether a lane is ever given an expected value.
pub(super) fn trace(
    analyst: &mut Analyst,
    shape: &Shape,
    phases: &Phases,
    shifts: usize,
    is_compared: &[bool],
) -> Done<Trace> {
    let always = analyst.constants.clone();
    let before = phases.run(analyst, shape, 0, &always, None);
    let mut steady = constants(&before.outcomes);
    let mut rounds = 0;
    let shift = loop {
        let shift = phases.run(analyst, shape, 1, &steady, None);
        let kept: Vec<Value> =
            steady.iter().zip(constants(&shift.outcomes)).map(|(&old, new)| if old == new { old } else { X }).collect();
        if kept == steady || rounds > 3 {
            break shift;
        }
        rounds += 1;
        steady = if rounds > 3 { always.clone() } else { kept };
    };
    let shifted = shifted_in(shape, &shift.outcomes, shifts);
    let settled: Vec<Value> =
        shifted.iter().map(|load| if let Loaded::Constant(level) = *load { level.into() } else { X }).collect();
    let after = phases.run(analyst, shape, 2, &settled, None);
    let load = |outcome: &Outcome| match *outcome {
        Outcome::Constant(level) => Loaded::Constant(level),
        Outcome::Copy(Term::Register(register), invert) => shifted[register].inverted_if(invert),
        Outcome::Copy(Term::Data(lane, take), inverted) => {
            Loaded::Data { lane: lane as u32, from_end: (shape.lanes[lane].takes[2] - 1 - take) as u32, inverted }
        }
        _ => Loaded::Unknown,
    };
    let loads = after.outcomes.iter().map(load).collect();

    let tracer = Tracer { tester: analyst.tester, shape, effects: [before, shift, after], shifts };
    let masters = tracer.masters();
    let mut unloads = Vec::new();
    for lane in (0..shape.lanes.len()).filter(|&lane| !shape.lanes[lane].is_input) {
        match tracer.unload(lane, &masters) {
            Ok(unload) => unloads.push(unload),
            Err(cause) if is_compared[lane] => return Err(shape.routine.error(cause)),
            Err(_) => {}
        }
    }
    let cells: Vec<usize> =
        unloads.iter().flat_map(|unload| unload.chains.iter().flatten()).map(|cell| cell.register.index()).collect();
    let Effect { upsets, paths, .. } = phases.run(analyst, shape, 1, &steady, Some(&cells));
    let links = paths.links(analyst.tester.netlist, unloads.iter().flat_map(|unload| &unload.chains));
    Ok(Trace { loads, unloads, upsets, links })
}

impl Loaded {
    fn inverted_if(self, invert: bool) -> Loaded {
        match self {
            Loaded::Constant(level) => Loaded::Constant(level != invert),
            Loaded::Data { lane, from_end, inverted } => Loaded::Data { lane, from_end, inverted: inverted != invert },
            Loaded::Unknown => self,
        }
    }
}

/// What each register holds after the last shift.
fn shifted_in(shape: &Shape, shift: &[Outcome], shifts: usize) -> Vec<Loaded> {
    // Each with the number of shifts that it takes to get there.
    let (mut loads, mut path) = (vec![None::<(Loaded, usize)>; shift.len()], Vec::new());
    for mut register in 0..shift.len() {
        while loads[register].is_none() {
            let load = match shift[register] {
                Outcome::Constant(level) => Loaded::Constant(level),
                Outcome::Copy(Term::Data(lane, take), inverted) => {
                    let [_, each, after] = shape.lanes[lane].takes;
                    Loaded::Data { lane: lane as u32, from_end: (after + each - 1 - take) as u32, inverted }
                }
                _ => Loaded::Unknown,
            };
            loads[register] = Some((load, 1));
            if let Outcome::Copy(Term::Register(source), invert) = shift[register] {
                path.push((register, source, invert));
                register = source;
            }
        }
        while let Some((register, source, invert)) = path.pop() {
            let (load, depth) = loads[source].unwrap_or((Loaded::Unknown, 0));
            let load = match load.inverted_if(invert) {
                Loaded::Data { lane, from_end, inverted } => Loaded::Data {
                    lane,
                    from_end: from_end.saturating_add(shape.lanes[lane as usize].takes[1] as u32),
                    inverted,
                },
                Loaded::Constant(_) if depth >= shifts => Loaded::Unknown,
                load => load,
            };
            loads[register] = Some((load, depth + 1));
        }
    }
    loads.into_iter().map(|load| load.map_or(Loaded::Unknown, |load| load.0)).collect()
}

struct Tracer<'t, 'a, 'p> {
    tester: &'t Tester<'a, 'p>,
    shape: &'t Shape<'t>,
    effects: [Effect; 3],
    shifts: usize,
}

impl Tracer<'_, '_, '_> {
    /// For each register that only repeats another half a cycle later: that one, and whether it inverts it.
    /// The shift path runs through the follower, but the other is the scan cell that the logic reads.
    fn masters(&self) -> FxHashMap<usize, (usize, bool)> {
        let (netlist, outcomes) = (self.tester.netlist, &self.effects[1].outcomes);
        let mut readers: FxHashMap<Term, smallvec::SmallVec<[(usize, bool); 1]>> = FxHashMap::default();
        for (register, outcome) in outcomes.iter().enumerate() {
            match *outcome {
                Outcome::Copy(term, inverted) if term != Term::Register(register) => {
                    readers.entry(term).or_default().push((register, inverted))
                }
                _ => {}
            }
        }
        let reads_only = |follower: usize, master: usize| {
            let (own, other) = (netlist.registers()[follower], netlist.registers()[master].present);
            let (mut seen, mut pending) = (FxHashSet::default(), vec![own.next]);
            while let Some(node) = pending.pop().filter(|_| seen.len() < 256) {
                if netlist.op(node) == Op::Register && node != own.present && node != other {
                    return false;
                }
                if seen.insert(node) {
                    // The first input of the multiplexer that holds a register's value is its clock.
                    let fanin = netlist.fanin(node);
                    pending.extend(&fanin[usize::from(netlist.op(node) == Op::Mux && fanin[1] == own.present)..]);
                }
            }
            seen.len() < 256 && seen.contains(&other)
        };
        let pairs = readers
            .values()
            .filter(|group| (2..=8).contains(&group.len()))
            .flat_map(|group| group.iter().flat_map(move |one| group.iter().map(move |other| (*one, *other))));
        let followers = pairs.filter(|(follower, master)| follower.0 != master.0 && reads_only(follower.0, master.0));
        followers.map(|(follower, master)| (follower.0, (master.0, follower.1 != master.1))).collect()
    }

    /// A sum over the registers after a phase, in terms of those before it.
    /// Data terms count from the start of their lane, and `rounds` of the shift are added to those that it has.
    fn earlier(&self, sum: &Sum, phase: usize) -> Option<Sum> {
        let mut earlier = Sum { terms: Vec::with_capacity(sum.terms.len()), inverted: sum.inverted };
        for &term in &sum.terms {
            match term {
                Term::Data(lane, index) => {
                    earlier.terms.push(Term::Data(lane, index + phase * self.shape.lanes[lane].takes[1]))
                }
                Term::Register(register) => match self.effects[phase].outcomes[register] {
                    Outcome::Constant(level) => earlier.inverted ^= level,
                    Outcome::Copy(term, inverted) => {
                        earlier.terms.push(self.counted_from_start(term, phase));
                        earlier.inverted ^= inverted;
                    }
                    _ => return None,
                },
            }
        }
        Some(earlier)
    }

    fn counted_from_start(&self, term: Term, phase: usize) -> Term {
        let Term::Data(lane, take) = term else { return term };
        Term::Data(lane, take + if phase == 0 { 0 } else { self.shape.lanes[lane].takes[0] })
    }

    /// What each character of a scan-out lane sees, in terms of the registers before the operation.
    fn sums(&self, lane: usize, mut each: impl FnMut(Option<Sum>)) {
        let strobes = |phase: usize| {
            let counted = move |sum: &Sum| Sum {
                terms: sum.terms.iter().map(|&term| self.counted_from_start(term, phase)).collect(),
                ..*sum
            };
            self.effects[phase].strobes[lane].iter().map(move |sum| sum.as_ref().map(counted)).collect::<Vec<_>>()
        };
        strobes(0).into_iter().for_each(&mut each);
        let (mut during, mut after) = (strobes(1), strobes(2));
        for _ in 0..self.shifts {
            during.iter().for_each(|sum| each(sum.as_ref().and_then(|sum| self.earlier(sum, 0))));
            for sum in during.iter_mut().chain(&mut after) {
                *sum = sum.as_ref().and_then(|sum| self.earlier(sum, 1));
            }
        }
        after.iter().for_each(|sum| each(sum.as_ref().and_then(|sum| self.earlier(sum, 0))));
    }

    fn unload(&self, lane: usize, masters: &FxHashMap<usize, (usize, bool)>) -> Result<Unload, String> {
        let pin = quote(self.tester.name(self.shape.lanes[lane].signal));
        let mut unload = Unload { lane, chains: Vec::new(), inverted: false, seen: Vec::new() };
        let (mut depth, mut broken) = (0, None);
        self.sums(lane, |sum| {
            let sum = sum.unwrap_or_default();
            let registers = || {
                sum.terms
                    .iter()
                    .filter_map(|term| if let Term::Register(register) = *term { Some(register) } else { None })
            };
            if unload.chains.is_empty() && broken.is_none() {
                match registers().map(|last| self.chain(last, &pin)).collect() {
                    Ok(chains) => (unload.chains, unload.inverted) = (chains, sum.inverted),
                    Err(cause) => broken = Some(cause),
                }
            }
            let cells = |depth: usize| unload.chains.iter().filter_map(move |chain| chain.get(depth));
            let fits = |&depth: &usize| {
                registers().next().is_some() && cells(depth).map(|cell| cell.register.index()).eq(registers())
            };
            let seen = [depth, depth + 1].into_iter().find(fits).map(|cell| {
                depth = cell;
                let inverted =
                    cells(cell).fold(sum.inverted != unload.inverted, |parity, cell| parity != cell.inverted);
                let data: Vec<_> = sum
                    .terms
                    .iter()
                    .filter_map(|term| if let Term::Data(lane, index) = *term { Some((lane, index)) } else { None })
                    .collect();
                Seen { cell, also: (inverted || !data.is_empty()).then(|| Box::new((data, inverted))) }
            });
            unload.seen.push(seen);
        });
        if unload.chains.is_empty() {
            return Err(broken.unwrap_or_else(|| {
                format!(
                    "the scan-out {pin} shows no scan cell, and no XOR of cells, while this procedure shifts{}",
                    self.advice(false)
                )
            }));
        }
        for cell in unload.chains.iter_mut().flatten() {
            if let Some(&(master, inverts)) = masters.get(&cell.register.index()) {
                *cell = ScanCell::new(RegisterId::new(master), cell.inverted != inverts);
            }
        }
        Ok(unload)
    }

    /// The cells from `last` back to a scan-in.
    fn chain(&self, last: usize, pin: &str) -> Result<Vec<ScanCell>, String> {
        let outcomes = &self.effects[1].outcomes;
        let (mut cells, mut register, mut inverted) = (Vec::new(), last, false);
        let what = loop {
            cells.push(ScanCell::new(RegisterId::new(register), inverted));
            match outcomes[register] {
                Outcome::Copy(Term::Data(..), _) => return Ok(cells),
                Outcome::Copy(Term::Register(source), _) if source == register => break "is not clocked",
                Outcome::Copy(..) if cells.len() > outcomes.len() => break "lies in a ring of cells",
                Outcome::Copy(Term::Register(source), inverts) => (register, inverted) = (source, inverted != inverts),
                // A procedure that only unloads shifts anything in.
                _ if !self.shape.lanes.iter().any(|lane| lane.is_input) => return Ok(cells),
                Outcome::Constant(_) => break "takes a constant",
                Outcome::Parity => break "takes an XOR of several values",
                Outcome::Unknown => break "takes neither another cell's value nor a scan-in's",
            }
        };
        let (name, cell) = (quote(self.tester.netlist.register_name(RegisterId::new(register))), cells.len() - 1);
        let advice = self.advice(outcomes[register] == Outcome::Parity);
        Err(format!("the chain to {pin} cannot be traced past cell {cell}, {name}, which {what} in a shift{advice}"))
    }

    fn advice(&self, has_parity: bool) -> &'static str {
        let program = self.tester.program;
        let names =
            program.chains.iter().map(|chain| chain.name).chain(program.root.body.iter().map(|block| block.keyword()));
        let speaks_of_it = names
            .chain([self.shape.routine.keyword()])
            .map(str::to_ascii_lowercase)
            .any(|name| name.contains("edt") || name.contains("compress"));
        if has_parity || speaks_of_it {
            ". An on-chip decompressor, and a compactor with masks or pipeline stages, are not supported: use the bypass-mode patterns"
        } else if self.tester.circuit.black_boxes > 0 {
            ". The design has black boxes, so a library may be missing. If it has an on-chip decompressor, use the bypass-mode patterns"
        } else {
            ". Check that the netlist is the one that the patterns were made for. If it has an on-chip decompressor, use the bypass-mode patterns"
        }
    }
}
