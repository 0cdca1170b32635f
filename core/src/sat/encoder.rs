//! Chips as clauses, built on demand: only the cones behind the signals that are asked for are encoded.
//!
//! A faulty chip shares every signal outside its defects' cones with the good chip on the same stimulus.
//! The rule of each kind of defect stands in [`Encoder::apply`] and [`Encoder::shifted`].

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::defects::{Defects, Rule};
use super::formula::{Formula, Signal};
use super::solver::Lit;
use super::stimulus::{Source, Stimulus};
use crate::cancel::Cancel;
use crate::fault::{Fault, Kind};
use crate::ids::{NodeId, PointId, RegisterId};
use crate::logic::Bit;
use crate::netlist::{Form, Netlist, Place, Terminal};
use crate::patterns::{ChainPlace, Point, ScanLayout, Timing, spot};

/// One chip under one stimulus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ChipId(usize);

struct Chip {
    run: usize,
    defects: Rc<Defects>,
    signals: FxHashMap<usize, Signal>,
    /// The value of each erratic site in each frame.
    free_values: FxHashMap<(usize, Place), Lit>,
    /// The same as the two variables of a sensitization equation.
    sensitizers: FxHashMap<(usize, Place), [Lit; 2]>,
}

struct Run<'a> {
    stimulus: Stimulus<'a>,
    timings: Vec<Timing>,
    good: ChipId,
}

/// A signal that has to be encoded first. Passing it up to a loop keeps deep logic off the call stack.
type Missing = (ChipId, usize, NodeId);

pub(crate) struct Encoder<'a> {
    pub(crate) formula: Formula,
    netlist: &'a Netlist,
    runs: Vec<Run<'a>>,
    chips: Vec<Chip>,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(netlist: &'a Netlist, cancel: &Cancel) -> Encoder<'a> {
        Encoder { formula: Formula::new(cancel), netlist, runs: Vec::new(), chips: Vec::new() }
    }

    /// The good chip under a stimulus.
    pub(crate) fn good_chip(&mut self, stimulus: Stimulus<'a>) -> ChipId {
        self.runs.push(Run { timings: stimulus.timings(), stimulus, good: ChipId(self.chips.len()) });
        self.add_chip(self.runs.len() - 1, Rc::default())
    }

    /// A chip under the same stimulus as `like`, on which each fault acts where its select line is true.
    pub(crate) fn faulty_chip(&mut self, like: ChipId, faults: impl IntoIterator<Item = (Fault, Lit)>) -> ChipId {
        let defects = Defects::new(self.netlist, self.layout(like), &self.run(like).timings, faults);
        self.chip_with(like, Rc::new(defects))
    }

    /// The same, with defects that were prepared for this timing and may serve many stimuli.
    pub(crate) fn chip_with(&mut self, like: ChipId, defects: Rc<Defects>) -> ChipId {
        self.add_chip(self.chips[like.0].run, defects)
    }

    fn add_chip(&mut self, run: usize, defects: Rc<Defects>) -> ChipId {
        let (signals, free_values, sensitizers) = Default::default();
        self.chips.push(Chip { run, defects, signals, free_values, sensitizers });
        ChipId(self.chips.len() - 1)
    }

    fn run(&self, chip: ChipId) -> &Run<'a> {
        &self.runs[self.chips[chip.0].run]
    }

    fn layout(&self, chip: ChipId) -> &'a ScanLayout {
        self.run(chip).stimulus.layout()
    }

    pub(crate) fn stimulus(&self, chip: ChipId) -> &Stimulus<'a> {
        &self.run(chip).stimulus
    }

    pub(crate) fn defects(&self, chip: ChipId) -> Rc<Defects> {
        self.chips[chip.0].defects.clone()
    }

    /// The value of a node in a frame.
    pub(crate) fn value(&mut self, chip: ChipId, frame: usize, node: NodeId) -> Signal {
        self.complete(|encoder| encoder.known(chip, frame, node))
    }

    /// The value that arrives at a place, before any defect there acts.
    pub(crate) fn arriving(&mut self, chip: ChipId, frame: usize, place: Place) -> Signal {
        self.complete(|encoder| encoder.try_arriving(chip, frame, place))
    }

    /// What the tester sees at a point.
    pub(crate) fn observed(&mut self, chip: ChipId, point: PointId) -> Signal {
        let layout = self.layout(chip);
        if let Point::Output { output, strobe } = layout.point(point) {
            let timings = &self.run(chip).timings;
            let frame = (0..timings.len()).filter(|&frame| timings[frame].strobe).nth(strobe);
            return frame
                .map_or(Bit::X.into(), |frame| self.value(chip, frame, self.netlist.outputs()[output.index()]));
        }
        layout.registers_of(point).iter().fold(Bit::from(layout.is_inverted(point)).into(), |parity, &register| {
            let unloaded = self.complete(|encoder| encoder.shifted(chip, false, register, usize::MAX));
            self.formula.xor(parity, unloaded)
        })
    }

    /// True where a tester can tell two chips apart at a point.
    pub(crate) fn differ_at(&mut self, a: ChipId, b: ChipId, point: PointId) -> Lit {
        let (a, b) = (self.observed(a, point), self.observed(b, point));
        self.formula.opposite(a, b)
    }

    /// True where a fault in the logic, added to the chip, would change nothing at its site in any frame.
    pub(crate) fn is_inactive(&mut self, chip: ChipId, fault: Fault) -> Lit {
        let mut unchanged = Vec::new();
        for frame in 0..self.run(chip).timings.len() {
            for rule in Rule::of(self.netlist, fault, Lit::TRUE) {
                let value = self.arriving(chip, frame, rule.place);
                let faulty = self.complete(|encoder| encoder.apply(chip, frame, rule, value));
                unchanged.extend([false, true].map(|level| !self.formula.either(value.at(level), faulty.at(level))));
            }
        }
        self.formula.all(unchanged)
    }

    /// One bit of the stimulus.
    pub(crate) fn source(&mut self, chip: ChipId, source: Source) -> Signal {
        self.runs[self.chips[chip.0].run].stimulus.signal(source, &mut self.formula)
    }

    fn complete(&mut self, goal: impl Fn(&mut Self) -> Result<Signal, Missing>) -> Signal {
        let mut open: Vec<Missing> = Vec::new();
        loop {
            match open.last().copied() {
                None => match goal(self) {
                    Ok(signal) => return signal,
                    Err(missing) => open.push(missing),
                },
                Some((chip, frame, node)) => match self.leaving(chip, frame, Place::stem(node)) {
                    Ok(signal) => {
                        self.chips[chip.0].signals.insert(spot(self.netlist, frame, node), signal);
                        open.pop();
                    }
                    Err(missing) => open.push(missing),
                },
            }
        }
    }

    fn known(&self, chip: ChipId, frame: usize, node: NodeId) -> Result<Signal, Missing> {
        let (run, spot) = (self.run(chip), spot(self.netlist, frame, node));
        let owner = if self.chips[chip.0].defects.tainted.contains(&spot) { chip } else { run.good };
        match run.stimulus {
            Stimulus::Applied { block, lane, .. } if owner == run.good => Ok(block.good(spot).get(lane).into()),
            _ => self.chips[owner.0].signals.get(&spot).copied().ok_or((owner, frame, node)),
        }
    }

    fn leaving(&mut self, chip: ChipId, frame: usize, place: Place) -> Result<Signal, Missing> {
        let here = self.chips[chip.0].defects.rules.get(&place.node).into_iter().flatten();
        let rules: SmallVec<[Rule; 2]> = here.filter(|rule| rule.place == place).copied().collect();
        let mut value = self.try_arriving(chip, frame, place)?;
        for rule in rules {
            if rule.kind == Kind::Erratic && self.chips[chip.0].defects.is_sensitized {
                let good = self.known(self.run(chip).good, frame, self.netlist.signal(place))?;
                let free_values = self.chips[chip.0].sensitizers.entry((frame, place));
                let [faulty, normal] = *free_values.or_insert_with(|| self.formula.line_states(rule.select));
                value = self.formula.sensitized(good, value, faulty, normal);
                continue;
            }
            let faulty = self.apply(chip, frame, rule, value)?;
            value = self.formula.mux(rule.select.into(), value, faulty);
        }
        Ok(value)
    }

    fn apply(&mut self, chip: ChipId, frame: usize, rule: Rule, value: Signal) -> Result<Signal, Missing> {
        let launch = crate::Timing::launch(&self.run(chip).timings, frame);
        let partner = match (rule.kind, rule.other) {
            (_, Some(other)) => self.try_arriving(chip, frame, other)?,
            (Kind::SlowToRise | Kind::SlowToFall, _) if let Some(launch) = launch => {
                self.try_arriving(chip, launch, rule.place)?
            }
            _ => value,
        };
        Ok(match rule.kind {
            Kind::StuckAt0 => Bit::Zero.into(),
            Kind::StuckAt1 => Bit::One.into(),
            Kind::SlowToRise | Kind::WiredAnd => self.formula.and(&[value, partner]),
            Kind::SlowToFall | Kind::WiredOr => self.formula.or(&[value, partner]),
            Kind::Dominant => partner,
            Kind::Erratic => {
                let free = self.chips[chip.0].free_values.entry((frame, rule.place));
                (*free.or_insert_with(|| self.formula.fresh())).into()
            }
            Kind::Chain0 | Kind::Chain1 | Kind::ChainSlowToRise | Kind::ChainSlowToFall | Kind::ChainHold => value,
        })
    }

    fn try_arriving(&mut self, chip: ChipId, frame: usize, place: Place) -> Result<Signal, Missing> {
        let (node, netlist) = (place.node, self.netlist);
        let (gate, inputs) = (netlist.gates[node.index()], netlist.fanin(node));
        if let Some(pin) = place.pin() {
            return self.known(chip, frame, inputs[pin]);
        }
        if gate.form == Form::Source {
            return self.entering(chip, frame, node);
        }
        let is_and_like = matches!(gate.form, Form::Pair | Form::Wide);
        let (mut pins, mut missing) = (SmallVec::<[Signal; 4]>::new(), None);
        for pin in 0..inputs.len() {
            match self.leaving(chip, frame, Place::branch(node, pin)) {
                // A constant that decides the gate spares the cones of its other inputs.
                Ok(signal) if is_and_like && signal.at(gate.controlling_level()) == Lit::TRUE => {
                    return Ok(Bit::from(gate.invert_out).into());
                }
                Ok(signal) => pins.push(signal.inverted_if(gate.invert_in)),
                Err(first) => missing = missing.or(Some(first)),
            }
        }
        let output = match (missing, gate.form) {
            (Some(missing), _) => return Err(missing),
            (_, Form::Mux) => self.formula.mux(pins[0], pins[1], pins[2]),
            (_, Form::Parity) => pins[1..].iter().fold(pins[0], |parity, &pin| self.formula.xor(parity, pin)),
            _ => self.formula.and(&pins),
        };
        Ok(output.inverted_if(gate.invert_out))
    }

    /// The value of an input, a register or a constant.
    fn entering(&mut self, chip: ChipId, frame: usize, node: NodeId) -> Result<Signal, Missing> {
        let layout = self.layout(chip);
        match self.netlist.terminals[node.index()] {
            Terminal::Input(input) => Ok(self.source(chip, Source::Input(frame, input))),
            Terminal::Register(register) if frame == 0 => self.shifted(chip, true, register, usize::MAX),
            Terminal::Register(register) if self.run(chip).timings[frame].shifted => match layout.position(register) {
                None => self.shifted(chip, true, register, usize::MAX),
                Some((chain, 0)) => Ok(self.source(chip, Source::ScanIn(chain))),
                Some((chain, position)) => {
                    let [from, to] = [position - 1, position].map(|position| layout.chains()[chain].cells[position]);
                    Ok(self.shifted(chip, true, from.register, usize::MAX)?.inverted_if(from.inverted != to.inverted))
                }
            },
            Terminal::Register(register) => {
                self.known(chip, frame - 1, self.netlist.registers()[register.index()].next)
            }
            _ => Ok(self.netlist.op(node).constant().unwrap_or(Bit::X).into()),
        }
    }

    /// A register's bit of the load or the unload, once it has passed the first `stages` of the chip's chain defects.
    fn shifted(&mut self, chip: ChipId, loading: bool, register: RegisterId, stages: usize) -> Result<Signal, Missing> {
        let (layout, defects) = (self.layout(chip), self.defects(chip));
        let (own_chain, position) = layout.position(register).unwrap_or((usize::MAX, 0));
        let passes = |&(place @ ChainPlace { chain, position: at, .. }, kind, _): &(ChainPlace, Kind, Lit)| {
            let is_own_bit_spoiled = loading || place.spoils_own_bit(kind);
            chain == own_chain && if at == position { is_own_bit_spoiled } else { (at < position) == loading }
        };
        let Some(stage) = defects.in_chains.iter().take(stages).rposition(passes) else {
            return match self.run(chip).timings.len().checked_sub(1) {
                _ if loading => Ok(self.source(chip, Source::Load(register))),
                Some(last) => self.known(chip, last, self.netlist.registers()[register.index()].next),
                None => self.shifted(chip, true, register, usize::MAX),
            };
        };
        let (ChainPlace { chain, inverted, .. }, kind, select) = defects.in_chains[stage];
        let cells = &layout.chains()[chain].cells;
        let as_seen_by_defect = |encoder: &mut Self, position: usize| match cells.get(position) {
            Some(cell) => {
                Ok(encoder.shifted(chip, loading, cell.register, stage)?.inverted_if(cell.inverted != inverted))
            }
            None => Ok(Signal::from(Bit::X)),
        };
        let own = as_seen_by_defect(self, position)?;
        let faulty = match kind {
            Kind::ChainSlowToRise => {
                as_seen_by_defect(self, position + 1).map(|ahead| self.formula.and(&[own, ahead]))?
            }
            Kind::ChainSlowToFall => {
                as_seen_by_defect(self, position + 1).map(|ahead| self.formula.or(&[own, ahead]))?
            }
            Kind::ChainHold => as_seen_by_defect(self, position.wrapping_sub(1))?,
            _ => Bit::from(kind == Kind::Chain1).into(),
        };
        Ok(self.formula.mux(select.into(), own, faulty).inverted_if(cells[position].inverted != inverted))
    }
}
