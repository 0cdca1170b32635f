//! The forms that new patterns may take: the file's own captures with their data left open, and the same calls
//! made fewer or more times.

use faultline_core::{Drive, NodeId, Point, PointId, RegisterId, Template};
use rustc_hash::FxHashSet;

use super::activity::Analyst;
use super::chains::Chains;
use super::families::{CHANGED, Families, Family, LEVELS, PULSED, RELEASED, STROBED};
use super::frames::{self, Frame};
use super::mask::Masked;
use super::record::{Action, Cycle, DATA, TAKEN, VARIES};
use super::signals::SignalId;
use super::symbolic::{Symbolic, Value, X, variable};
use super::syntax::Done;
use super::tester::{Aspect, Tester, bit, with_successors};
use super::timing::{HIGH, LOW, Level, UNKNOWN, VARIABLE};
use super::trace::Loaded;
use super::write::{Piece, Slot, Writer};

/// The most of a file's own kinds of capture that are offered, the commonest first.
const OWN_FORMS: usize = 8;
/// A pin that keeps one level, or never changes at speed, through this many patterns is taken to be constrained.
const EVIDENCE: usize = 16;

/// A capture of a family: each statement as its position in the family's test, and whether its strobes are used.
type Form = Vec<(usize, bool)>;

struct Deriver<'d, 'a, 'p> {
    tester: &'p Tester<'a, 'p>,
    chains: &'d Chains,
    families: &'d Families<'a, 'p>,
    masked: &'d Masked,
    is_fast: &'d [bool],
    entry: &'d [Level],
    exit: Option<&'d [Level]>,
    settled: Vec<(RegisterId, bool)>,
    /// Bidirectional pins that ATPG always drove, and that the chip might drive too in other patterns.
    contested: FxHashSet<SignalId>,
}

pub(super) fn derive<'a, 'p>(
    analyst: &mut Analyst<'a, 'p>,
    chains: &Chains,
    families: &Families<'a, 'p>,
    idle: &[Level],
    is_fast: &[bool],
    masked: &Masked,
    writer: &mut Writer,
) -> Done<Vec<Template>> {
    let tester = analyst.tester;
    let [loader, unloader] = writer.shapes.map(|shape| shape.map(|shape| &chains.procedures[shape]));
    let loads = loader.iter().flat_map(|loader| &loader.trace.loads).enumerate();
    let settled = loads.filter_map(|(register, load)| {
        if let Loaded::Constant(level) = *load { Some((RegisterId::new(register), level)) } else { None }
    });
    let (entry, exit) =
        (loader.map_or(idle, |loader| &loader.phases.last), unloader.map(|unloader| &unloader.phases.first[..]));
    let (settled, contested) = (settled.collect(), FxHashSet::default());
    let mut deriver = Deriver { tester, chains, families, masked, is_fast, entry, exit, settled, contested };
    deriver.contested = deriver.contested_pins(&analyst.constants);

    let is_clocked = |family: &Family| family.is_clocked.contains(&true);
    let mut own: Vec<&Family> = families.list.iter().collect();
    if own.iter().any(|family| is_clocked(family)) {
        own.retain(|family| is_clocked(family));
    }
    own.sort_by_key(|family| std::cmp::Reverse(family.members));
    own.truncate(OWN_FORMS);
    let mut forms: Vec<(&Family, Form)> = own
        .iter()
        .map(|&family| (family, (0..deriver.actions(family).len()).map(|action| (action, true)).collect()))
        .collect();
    for captures in 1..=3 {
        if !own.iter().any(|family| deriver.clocked_actions(family).len() == captures) {
            // The clocks of the commonest kind of capture may not reach every cell.
            let alike = own.iter().filter(|family| family.is_at_speed == own[0].is_at_speed).take(OWN_FORMS / 2);
            forms.extend(alike.filter_map(|&family| Some((family, deriver.with_captures(family, captures)?))));
        }
    }
    let mut offers: Vec<(Template, Vec<Piece>)> = Vec::new();
    for (family, form) in forms {
        let offer = deriver.offer(analyst, family, &form)?;
        if !offer.0.frames.is_empty() && offers.iter().all(|earlier| earlier.0 != offer.0) {
            offers.push(offer);
        }
    }
    offers.sort_by_key(|offer| (offer.0.captures, offer.0.is_at_speed()));
    let templates;
    (templates, writer.captures) = offers.into_iter().unzip();
    Ok(templates)
}

impl<'a, 'p> Deriver<'_, 'a, 'p> {
    fn actions(&self, family: &Family) -> &'p [Action<'a>] {
        self.tester.record.actions_of(family.test)
    }

    /// The positions among the family's cycles of those of one statement.
    fn rows(&self, family: &Family, action: usize) -> std::ops::Range<usize> {
        let (first, cycles) = (self.tester.record.tests[family.test].first_cycle, &self.actions(family)[action].cycles);
        cycles.start - first..cycles.end - first
    }

    fn clocked_actions(&self, family: &Family) -> Vec<usize> {
        (0..self.actions(family).len())
            .filter(|&action| family.is_clocked[self.rows(family, action)].contains(&true))
            .collect()
    }

    /// The family's statements with that many clocked ones, of which only the last is strobed.
    fn with_captures(&self, family: &Family, captures: usize) -> Option<Form> {
        let (clocked, count) = (self.clocked_actions(family), self.actions(family).len());
        let last = *clocked.last()?;
        let form = match clocked.len().checked_sub(captures) {
            Some(spare) => {
                let is_kept =
                    |&action: &usize| spare == 0 || action > clocked[spare - 1] || self.rows(family, action).is_empty();
                (0..count).filter(is_kept).map(|action| (action, true)).collect()
            }
            None if clocked.len() == 1 => {
                let earlier = (1..captures).flat_map(|_| 0..=last).map(|action| (action, false));
                earlier.chain((0..count).map(|action| (action, true))).collect()
            }
            None => {
                let extra = std::iter::repeat_n((last, false), captures - clocked.len());
                (0..last)
                    .map(|action| (action, true))
                    .chain(extra)
                    .chain((last..count).map(|action| (action, true)))
                    .collect()
            }
        };
        Some(form)
    }

    /// Whether open data of a signal are driven, not compared. A pin that ATPG ever released is never driven.
    fn takes_input(&self, signal: SignalId) -> bool {
        self.tester.ports[signal as usize].is_some_and(|port| {
            port.output.is_none()
                || port.level.is_some()
                    && self.families.seen[signal as usize] & (RELEASED | STROBED) == 0
                    && !self.contested.contains(&signal)
        })
    }

    /// The driven bidirectional pins whose own drivers are not held off by constant registers and inputs.
    fn contested_pins(&self, constants: &[Value]) -> FxHashSet<SignalId> {
        let (tester, netlist) = (self.tester, self.tester.netlist);
        let signals = (0..tester.record.width as SignalId).filter(|&signal| self.takes_input(signal));
        let driven = Vec::from_iter(signals.filter_map(|signal| Some((signal, tester.output(signal)?))));
        if driven.is_empty() {
            return FxHashSet::default();
        }
        let mut state = constants.to_vec();
        self.settled.iter().for_each(|&(register, level)| state[register.index()] = level.into());
        let is_pin = FxHashSet::from_iter(driven.iter().map(|pin| pin.0));
        let input = |input: &Option<(SignalId, Aspect)>| match *input {
            Some((signal, Aspect::Driven)) if is_pin.contains(&signal) => 1,
            Some((signal, Aspect::Level)) if is_pin.contains(&signal) => variable(signal as usize),
            Some((signal, Aspect::Level)) => self.only_level(signal as usize).map_or(X, Value::from),
            _ => X,
        };
        let mut symbolic = Symbolic::new(netlist, tester.record.width);
        symbolic.settle(tester.inputs.iter().map(input), &state, (0..netlist.node_count()).map(NodeId::new));
        let shown = |output: faultline_core::OutputId| symbolic.values[netlist.outputs()[output.index()].index()];
        driven
            .into_iter()
            .filter(|&(signal, output)| shown(output) != variable(signal as usize))
            .map(|pin| pin.0)
            .collect()
    }

    /// The level of an input that is constrained to one.
    fn only_level(&self, signal: usize) -> Option<bool> {
        let is_set = self.tester.record.is_constrained[signal] || self.tester.record.protocol[signal] != 0;
        let levels = self.families.seen[signal] & (LEVELS | PULSED);
        (matches!(levels, 0b01 | 0b10) && (is_set || self.families.specified[signal] >= EVIDENCE))
            .then_some(levels == 0b10)
    }

    /// The character for a parameter: a mark if it is left open. `earlier` is that of the cycle before.
    fn parameter(&self, family: &Family, row: usize, signal: SignalId, is_strobed: bool, earlier: Option<u8>) -> u8 {
        let (tester, index, cycle) = (self.tester, signal as usize, &family.cycles[row]);
        let (table, own) = (tester.table(cycle), tester.record.characters(cycle)[index] & !TAKEN);
        let seen_in = |row: usize| family.seen.get(row * tester.record.width + index).copied().unwrap_or(0);
        let Some(port) = tester.ports[index].filter(|port| !port.is_control && !tester.record.is_constrained[index])
        else {
            return own;
        };
        if !self.takes_input(signal) {
            // A character that the next vector keeps would be compared there too.
            let is_kept = seen_in(row + 1) & STROBED != 0
                && tester.record.characters(&family.cycles[row + 1])[index] & TAKEN == 0;
            let is_masked = port.output.is_some_and(|output| self.masked.outputs[output.index()]);
            let can_compare = [LOW, HIGH, UNKNOWN].iter().all(|&level| table.expecting(signal, level).is_some());
            let is_open = is_strobed && seen_in(row) & STROBED != 0 && can_compare && !is_kept && !is_masked;
            return if is_open { DATA | TAKEN } else { table.expecting(signal, UNKNOWN).unwrap_or(own) };
        }
        let ([Some(low), Some(high)], 0) =
            ([LOW, HIGH].map(|level| table.driving(signal, level)), self.families.seen[index] & PULSED)
        else {
            return own;
        };
        let spelled = table.waveform(signal, tester.record.protocol[index]).map(|wave| wave.driven());
        // What a macro or a vector leaves on a pin is still there in the next shift, which may rely on it.
        let inherited = self.exit.filter(|_| cycle.origin.keyword() != "Call").map(|exit| exit[index]);
        let spelled = spelled.into_iter().chain(inherited).find(|&level| level <= HIGH);
        let (here, anywhere) = (seen_in(row) & LEVELS, self.families.seen[index] & LEVELS);
        let is_constant = anywhere != LEVELS && self.families.specified[index] >= EVIDENCE;
        match (if here == 0 { anywhere } else { here }, spelled) {
            (0, Some(level)) => [low, high][usize::from(level)],
            (only @ (0b01 | 0b10), _) if spelled.is_some() || is_constant => [low, high][usize::from(only - 1)],
            _ if earlier.is_some_and(|earlier| earlier & !TAKEN == DATA)
                && row > 0
                && family.members >= EVIDENCE
                && seen_in(row) & CHANGED == 0 =>
            {
                DATA
            }
            _ => DATA | TAKEN,
        }
    }

    fn offer(&self, analyst: &mut Analyst, family: &Family<'a>, form: &Form) -> Done<(Template, Vec<Piece>)> {
        let (tester, actions, width) = (self.tester, self.actions(family), self.tester.record.width);
        // Each cycle with its characters, and whether each of those is a parameter.
        let mut cycles: Vec<(&Cycle, Vec<u8>, Vec<bool>)> = Vec::new();
        for &(action, is_strobed) in form {
            for row in self.rows(family, action) {
                let own = tester.record.characters(&family.cycles[row]);
                let is_parameter: Vec<bool> =
                    own.iter().map(|character| character & TAKEN != 0 || actions[action].routine.is_none()).collect();
                let character = |signal: usize| {
                    let earlier = cycles.last().map(|cycle| cycle.1[signal]);
                    let is_again = row > self.rows(family, action).start
                        && earlier.is_some_and(|earlier| earlier & !TAKEN == DATA);
                    match own[signal] {
                        // The vector that measures names a bidirectional pin again, and must leave its input on it.
                        _ if is_again
                            && is_parameter[signal]
                            && self.takes_input(signal as SignalId)
                            && tester.output(signal as SignalId).is_some() =>
                        {
                            DATA
                        }
                        _ if is_parameter[signal] => {
                            self.parameter(family, row, signal as SignalId, is_strobed, earlier)
                        }
                        _ if tester.record.is_given(&family.cycles[row], signal) => {
                            let (id, table) = (signal as SignalId, tester.table(&family.cycles[row]));
                            let is_strobed = family.seen[row * width + signal] & STROBED != 0;
                            let released =
                                table.expecting(id, UNKNOWN).filter(|_| !self.takes_input(id) && !is_strobed);
                            released.unwrap_or(earlier.map_or(VARIES, |earlier| earlier & !TAKEN))
                        }
                        spelled => spelled,
                    }
                };
                cycles.push((&family.cycles[row], (0..width).map(character).collect(), is_parameter));
            }
        }
        let steps = tester.steps_of(cycles.iter().map(|cycle| (cycle.0, &cycle.1[..])), self.entry, |signal| {
            self.takes_input(signal)
        })?;
        let (at_speed, mut last): (Vec<bool>, _) =
            (cycles.iter().map(|cycle| self.is_fast[cycle.0.table as usize]).collect(), Vec::new());
        let frames =
            frames::plan(analyst, &with_successors(&steps, self.exit, &mut last), &at_speed, &self.chains.scanned);
        let template = self.template(&frames);

        let (mut pieces, mut next) = (Vec::new(), 0..0);
        for &(action, _) in form {
            next = next.end..next.end + self.rows(family, action).len();
            let slots = |signal: SignalId| -> Vec<Slot> {
                let rows =
                    next.clone().filter(|&row| cycles[row].2[signal as usize] && cycles[row].1[signal as usize] != 0);
                rows.map(|row| self.slot(&frames, row, cycles[row].0, signal, cycles[row].1[signal as usize])).collect()
            };
            let table = cycles.get(next.start).map(|cycle| tester.table(cycle.0));
            pieces.extend(Piece::of_action(
                tester,
                &actions[action],
                table,
                (0..width as SignalId).map(slots).collect(),
            ));
        }
        Ok((template, pieces))
    }

    fn template(&self, frames: &[Frame]) -> Template {
        let (tester, layout) = (self.tester, &self.chains.layout);
        let mut earlier: Vec<Level> = Vec::new();
        let mut drives = |frame: &Frame| {
            let levels: Vec<Level> =
                tester.input_levels(&frame.step.levels, frame.after).map(|input| input.1).collect();
            let drive = |(input, &level): (usize, &Level)| match level {
                VARIABLE.. if earlier.get(input) == Some(&level) => Drive::Held,
                VARIABLE.. => Drive::Free,
                _ => Drive::Fixed(bit(level)),
            };
            let drives = levels.iter().enumerate().map(drive).collect();
            earlier = levels;
            (frame.timing, drives)
        };
        let mut clocked: Vec<_> = frames.iter().filter(|frame| frame.has_edge).map(|frame| frame.step.cycle).collect();
        clocked.dedup();
        let mut template = Template::new(clocked.len().max(1), frames.iter().map(&mut drives).collect());
        template.settled.clone_from(&self.settled);

        let strobed: Vec<_> = frames.iter().filter_map(|frame| frame.strobed).collect();
        let mut is_open = vec![false; layout.point_count(strobed.len())];
        let [slow, fast] = &self.families.compared;
        let allowed = |point: usize| match (slow, fast) {
            (_, Some(fast)) if template.is_at_speed() => fast[point],
            (None, None) => true,
            _ => [slow, fast].into_iter().flatten().any(|compared| compared[point]),
        };
        (0..layout.point_count(0)).for_each(|point| is_open[point] = allowed(point));
        self.masked.points.iter().for_each(|point| is_open[point.index()] = false);
        for (strobe, step) in strobed.iter().enumerate() {
            let outputs =
                step.strobes.iter().filter(|strobe| strobe.1 >= VARIABLE).filter_map(|strobe| tester.output(strobe.0));
            outputs
                .filter_map(|output| layout.id(Point::Output { output, strobe }))
                .for_each(|point| is_open[point.index()] = true);
        }
        template.masked = (0..is_open.len()).filter(|&point| !is_open[point]).map(PointId::new).collect();
        template
    }

    /// Where the writer gets a parameter's character from.
    fn slot(&self, frames: &[Frame], row: usize, cycle: &Cycle, signal: SignalId, character: u8) -> Slot {
        let (table, port) = (self.tester.table(cycle), self.tester.ports[signal as usize]);
        if character & !TAKEN != DATA {
            return Slot::Character(character);
        }
        if let Some(input) = port.and_then(|port| port.level).filter(|_| self.takes_input(signal)) {
            let characters = [LOW, HIGH, LOW].map(|level| table.driving(signal, level).unwrap_or(b'0'));
            let is_later =
                |frame: &Frame| frame.step.cycle > Some(row) || frame.step.cycle == Some(row) && frame.step.is_settled;
            let own = frames.iter().rposition(|frame| frame.step.cycle == Some(row));
            // A value that no frame of its own cycle has is that of the next frame, or held from the last.
            let is_held = character & TAKEN == 0;
            let earlier = frames
                .iter()
                .rposition(|frame| frame.step.cycle < Some(row))
                .filter(|_| is_held && !frames.iter().any(is_later));
            let frame = own.or(earlier).or(frames.iter().position(is_later)).unwrap_or(frames.len().saturating_sub(1));
            return Slot::Input { frame, input, characters };
        }
        let characters = [LOW, HIGH, UNKNOWN].map(|level| table.expecting(signal, level).unwrap_or(b'X'));
        let compares = |step: &super::tester::Step| {
            step.cycle == Some(row) && step.strobes.iter().any(|strobe| strobe.0 == signal)
        };
        let strobe = frames.iter().filter_map(|frame| frame.strobed).position(compares);
        let point = strobe
            .zip(self.tester.output(signal))
            .and_then(|(strobe, output)| self.chains.layout.id(Point::Output { output, strobe }));
        point.map_or(Slot::Character(characters[2]), |point| Slot::Expected { point, characters })
    }
}
