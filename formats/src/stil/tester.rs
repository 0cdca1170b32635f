//! The tester at the design's pins: cycles become steps, in each of which every pin holds one level.

use faultline_core::{Bit, Netlist, OutputId};
use rustc_hash::FxHashMap;

use super::program::Program;
use super::record::{Cycle, DATA, Record, TAKEN, VARIES};
use super::signals::{Role, SignalId};
use super::syntax::Done;
use super::timing::{Event, FLOATING, HIGH, LOW, Level, Table, UNKNOWN, VARIABLE};
use crate::elaborate::{Circuit, Port, is_supply};
use crate::error::{Warning, quote};
use crate::limits::STIL_CAPTURE_CYCLES;
use crate::words::respelled;

/// What one of core's inputs shows of a signal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aspect {
    Level,
    After,
    Driven,
}

pub(super) struct Step {
    /// By signal.
    pub(super) levels: Vec<Level>,
    pub(super) strobes: Vec<(SignalId, Level)>,
    /// The position of its cycle; `None` for the levels that the first cycle finds.
    pub(super) cycle: Option<usize>,
    /// Whether the inputs of its cycle have just all arrived.
    pub(super) is_settled: bool,
}

pub(super) struct Tester<'a, 'p> {
    pub(super) program: &'p Program<'a>,
    pub(super) record: &'p Record<'a>,
    pub(super) netlist: &'p Netlist,
    pub(super) circuit: &'p Circuit,
    /// By signal.
    pub(super) ports: Vec<Option<&'p Port>>,
    /// By input; `None` for a port that the file does not have.
    pub(super) inputs: Vec<Option<(SignalId, Aspect)>>,
}

pub(super) fn bit(level: Level) -> Bit {
    [Bit::Zero, Bit::One].get(usize::from(level)).copied().unwrap_or(Bit::X)
}

impl<'a, 'p> Tester<'a, 'p> {
    pub(super) fn new(
        program: &'p Program<'a>,
        record: &'p Record<'a>,
        netlist: &'p Netlist,
        circuit: &'p Circuit,
        warnings: &mut Vec<Warning>,
    ) -> Done<Self> {
        let exact: FxHashMap<&str, &Port> = circuit.ports.iter().map(|port| (port.name.as_str(), port)).collect();
        let mut loose: FxHashMap<String, Option<&Port>> = FxHashMap::default();
        for port in &circuit.ports {
            loose.entry(respelled(&port.name)).and_modify(|several| *several = None).or_insert(Some(port));
        }
        let (mut ports, mut inputs) = (Vec::new(), vec![None; netlist.inputs().len()]);
        for (id, signal) in (0..).zip(&program.signals.list) {
            let port = exact.get(signal.name.as_str()).copied().or_else(|| *loose.get(&respelled(&signal.name))?);
            let (name, top) = (|| quote(&signal.name), || quote(&circuit.top));
            match (port, signal.role) {
                (None, Role::Other) => {}
                (None, _) if is_supply(&signal.name) => {}
                (None, _) => {
                    let cause = format!(
                        "the signal {} is not a port of {}: are the netlist and --top those of these patterns?",
                        name(),
                        top()
                    );
                    return Err(signal.declared.error(cause));
                }
                (Some(Port { level: None, .. }), Role::In) | (Some(Port { output: None, .. }), Role::Out) => {
                    return Err(signal.declared.error(format!(
                        "the signal {} goes the other way in {}",
                        name(),
                        top()
                    )));
                }
                (Some(port), _) => {
                    for (input, aspect) in
                        [(port.level, Aspect::Level), (port.after, Aspect::After), (port.driven, Aspect::Driven)]
                    {
                        input.into_iter().for_each(|input| inputs[input.index()] = Some((id, aspect)));
                    }
                }
            }
            ports.push(port);
        }
        let is_read = |port: &Port| {
            port.level.is_some_and(|input| {
                inputs[input.index()].is_none() && !netlist.fanout(netlist.inputs()[input.index()]).is_empty()
            })
        };
        let missing: Vec<_> = circuit.ports.iter().filter(|port| is_read(port) && !is_supply(&port.name)).collect();
        if let Some(first) = missing.first() {
            let cause = format!(
                "inputs that the patterns do not name are X: {} of them, such as {}",
                missing.len(),
                quote(&first.name)
            );
            warnings.push(program.root.file.error(0, cause));
        }
        Ok(Tester { program, record, netlist, circuit, ports, inputs })
    }

    pub(super) fn table(&self, cycle: &Cycle) -> &'p Table<'a> {
        &self.program.tables[cycle.table as usize]
    }

    pub(super) fn name(&self, signal: SignalId) -> &'p str {
        self.ports[signal as usize].map_or(&self.program.signals.list[signal as usize].name, |port| &port.name)
    }

    pub(super) fn output(&self, signal: SignalId) -> Option<OutputId> {
        self.ports[signal as usize]?.output
    }

    /// For each of core's inputs, its signal and its level in the step from `before` to `after`.
    pub(super) fn input_levels(&self, before: &[Level], after: &[Level]) -> impl Iterator<Item = (SignalId, Level)> {
        self.inputs.iter().map(move |input| match *input {
            None => (0, UNKNOWN),
            Some((signal, Aspect::Level)) => (signal, before[signal as usize]),
            Some((signal, Aspect::After)) => (signal, after[signal as usize]),
            Some((signal, Aspect::Driven)) => (signal, Level::from(before[signal as usize] != FLOATING)),
        })
    }

    /// Whether running a cycle again could do or show anything new.
    pub(super) fn is_busy(&self, cycle: &Cycle) -> bool {
        let waves = (0..)
            .zip(self.record.characters(cycle))
            .filter_map(|(signal, character)| self.table(cycle).waveform(signal, character & !TAKEN));
        waves.into_iter().any(|wave| wave.is_pulse() || wave.expected() <= HIGH)
    }

    /// The cycles one by one. Of a repeated cycle in which nothing moves, only the first and the last.
    pub(super) fn unrolled(&self, cycles: &[Cycle<'a>]) -> Done<Vec<Cycle<'a>>> {
        let mut unrolled = Vec::with_capacity(cycles.len());
        for cycle in cycles {
            let stride = if cycle.repeats > 2 && !self.is_busy(cycle) { cycle.repeats - 1 } else { 1 };
            for round in (0..cycle.repeats).step_by(stride as usize) {
                if unrolled.len() >= STIL_CAPTURE_CYCLES {
                    return Err(cycle.origin.error(format!(
                        "more than the limit of {STIL_CAPTURE_CYCLES} cycles pass without a scan operation; \
                         scan data must be shifted in a `Shift` block of a procedure or a macro"
                    )));
                }
                self.program.budget.spend(if round > 0 { self.record.width + 64 } else { 0 }, cycle.origin)?;
                unrolled.push(Cycle { number: cycle.number + round, repeats: 1, ..*cycle });
            }
        }
        Ok(unrolled)
    }

    pub(super) fn steps(
        &self,
        cycles: &[Cycle<'a>],
        entry: &[Level],
        takes_input: impl Fn(SignalId) -> bool,
    ) -> Done<Vec<Step>> {
        self.steps_of(cycles.iter().map(|cycle| (cycle, self.record.characters(cycle))), entry, takes_input)
    }

    /// The data that a signal takes become variables, numbered from [`VARIABLE`] in the order of their cycles.
    pub(super) fn steps_of<'c>(
        &self,
        cycles: impl Iterator<Item = (&'c Cycle<'a>, &'c [u8])>,
        entry: &[Level],
        takes_input: impl Fn(SignalId) -> bool,
    ) -> Done<Vec<Step>>
    where
        'a: 'c,
    {
        let mut step = Step { levels: entry.to_vec(), strobes: Vec::new(), cycle: None, is_settled: false };
        let (mut steps, mut later, mut variables) = (Vec::new(), Vec::new(), vec![VARIABLE; entry.len()]);
        for (position, (cycle, characters)) in cycles.enumerate() {
            let table = self.table(cycle);
            let next =
                Step { levels: step.levels.clone(), strobes: Vec::new(), cycle: Some(position), is_settled: true };
            steps.push(std::mem::replace(&mut step, next));
            for (signal, &character) in (0..).zip(characters) {
                let mut apply = |event: Event| match event {
                    Event { rank: 0, compares: false, level } => step.levels[signal as usize] = level,
                    Event { compares: true, level: FLOATING, .. } => {}
                    _ => later.push((event, signal)),
                };
                let missing = |what: &str| {
                    let (table, signal) = (quote(table.statement.name()), quote(self.name(signal)));
                    cycle.origin.error(format!("the table {table} has no waveform {what} for {signal}"))
                };
                match character & !TAKEN {
                    0 => {}
                    VARIES => apply(Event { rank: 0, compares: false, level: UNKNOWN }),
                    DATA if character & TAKEN == 0 => {}
                    DATA => {
                        let high = if takes_input(signal) {
                            table.driving(signal, HIGH)
                        } else {
                            table.expecting(signal, HIGH)
                        };
                        let wave = high
                            .and_then(|high| table.waveform(signal, high))
                            .ok_or_else(|| missing("that is high"))?;
                        let variable = variables[signal as usize];
                        wave.events.iter().for_each(|&event| {
                            apply(Event { level: if event.level == HIGH { variable } else { event.level }, ..event })
                        });
                        variables[signal as usize] = variable.saturating_add(1);
                    }
                    plain => {
                        let wave = table
                            .waveform(signal, plain)
                            .ok_or_else(|| missing(&quote(&char::from(plain).to_string())))?;
                        wave.events.iter().copied().for_each(apply);
                    }
                }
            }
            later.sort_by_key(|(event, _)| (event.rank, event.compares));
            let mut rank = 0;
            for (event, signal) in later.drain(..) {
                if event.compares {
                    step.strobes.extend(self.output(signal).map(|_| (signal, event.level)));
                } else if step.levels[signal as usize] != event.level {
                    if std::mem::replace(&mut rank, event.rank) != event.rank {
                        self.program.budget.spend(entry.len() / 8, cycle.origin)?;
                        let is_settled = event.rank <= table.settled;
                        step.is_settled &= !is_settled;
                        let next = Step {
                            levels: step.levels.clone(),
                            strobes: Vec::new(),
                            cycle: Some(position),
                            is_settled,
                        };
                        steps.push(std::mem::replace(&mut step, next));
                    }
                    step.levels[signal as usize] = event.level;
                }
            }
        }
        steps.push(step);
        Ok(steps)
    }

    /// The levels before anything is driven.
    pub(super) fn idle(&self) -> Vec<Level> {
        vec![FLOATING; self.record.width]
    }
}

/// The levels with all variables unknown.
pub(super) fn without_variables(levels: &[Level]) -> Vec<Level> {
    levels.iter().map(|&level| if level >= VARIABLE { UNKNOWN } else { level }).collect()
}

/// Each step with the levels that follow it. After the last come those of `exit` that are known.
pub(super) fn with_successors<'s>(
    steps: &'s [Step],
    exit: Option<&[Level]>,
    last: &'s mut Vec<Level>,
) -> Vec<(&'s Step, &'s [Level])> {
    last.clone_from(&steps[steps.len() - 1].levels);
    for (level, &next) in last.iter_mut().zip(exit.unwrap_or_default()) {
        *level = if matches!(next, LOW | HIGH) { next } else { *level };
    }
    steps.iter().zip(steps[1..].iter().map(|step| &step.levels[..]).chain([&last[..]])).collect()
}
