//! Controls: patterns that are applied again, to see whether the die answers alike.
//!
//! More faults or an erratic site can explain nearly anything, even a swapped die or a slip of the tester. So a
//! response that nothing foresaw is asked for again, and [`super::consistency`] compares the two.

use super::candidates::Findings;
use super::forms::{FormId, is_same_layout};
use super::history::{History, one_a_pattern, wrong_patterns};
use super::plan::{Bits, Plan, Planned};
use super::types::Purpose;
use super::workshop::Workshop;
use crate::auto::search::Search;
use crate::diagnosis::LoggedFailure;
use crate::logic::Bit;
use crate::patterns::Pattern;
use crate::sat::{Source, fill_template};
use crate::sim::looping_bridge;

/// The most doubted patterns to repeat in a round, for each cause of doubt.
const DOUBTS: usize = 3;
/// How many patterns are looked at for each one that is wanted. One that holds X cannot be repeated.
const TRIES: usize = 8;

/// Repeats the patterns that the answer gets wrong, that alone speak for a defect, or that overthrew the last answer.
pub(super) fn plan_doubted(
    workshop: &Workshop,
    plan: &mut Plan,
    search: &mut Search,
    findings: &Findings,
    history: &History,
) {
    let best = findings.diagnosis.multiplets.first();
    let mut causes: Vec<Vec<LoggedFailure>> = Vec::new();
    if !findings.is_predictive {
        search.visit_faults(&findings.answer);
        causes.push(wrong_patterns(&search.die));
    }
    let shown = best.into_iter().flat_map(|best| &best.defects).map(|defect| one_a_pattern(&defect.explains));
    causes.push(shown.filter(|shown| shown.len() <= 2 && !history.rounds.is_empty()).flatten().collect());
    if let Some(memo) = history.memos().last().filter(|memo| !memo.foresaw(workshop.netlist, &findings.answer)) {
        let before = memo.firsts(workshop.netlist);
        if looping_bridge(workshop.netlist, before.iter().copied()).is_none() {
            search.visit_faults(&before);
            causes.push(wrong_patterns(&search.die));
        }
    }
    let start = plan.patterns.len();
    for cause in causes {
        repeat(workshop, plan, history, cause.into_iter().rev(), DOUBTS, "whose response is in doubt");
    }
    // They matter most: nothing else holds if the responses contradict one another.
    plan.patterns.rotate_left(start);
}

/// Repeats one failing pattern of the earliest log, which another die would hardly fail alike.
pub(super) fn plan_identity(workshop: &Workshop, plan: &mut Plan, findings: &Findings, history: &History) {
    let Some(best) = findings.diagnosis.multiplets.first() else { return };
    let lists = best.defects.iter().map(|defect| &defect.explains).chain([&best.unexplained]);
    let mut failing: Vec<LoggedFailure> = lists.flat_map(|failures| one_a_pattern(failures)).collect();
    failing.retain(|seen| !history.evidence[seen.evidence].patterns.timings(seen.failure.pattern).is_empty());
    failing.sort_by_key(|seen| seen.evidence);
    let is_fresh = |seen: &LoggedFailure| !is_repeated(history, seen);
    let (fresh, stale): (Vec<LoggedFailure>, Vec<LoggedFailure>) = failing.into_iter().partition(is_fresh);
    for seen in fresh.into_iter().take(TRIES).chain(stale.into_iter().take(TRIES)) {
        if add(workshop, plan, history, seen, "which failed") {
            break;
        }
    }
}

fn repeat(
    workshop: &Workshop,
    plan: &mut Plan,
    history: &History,
    observations: impl Iterator<Item = LoggedFailure>,
    most: usize,
    why: &str,
) {
    let fresh = observations.filter(|seen| !is_repeated(history, seen)).take(TRIES * most);
    fresh.filter(|&seen| add(workshop, plan, history, seen, why)).take(most).for_each(drop);
}

fn is_repeated(history: &History, seen: &LoggedFailure) -> bool {
    history.memos().any(|memo| memo.repeated.contains(&(seen.evidence, seen.failure.pattern)))
}

/// Plans the pattern of an observation, if a form of the plan's set can repeat it bit for bit.
fn add(workshop: &Workshop, plan: &mut Plan, history: &History, seen: LoggedFailure, why: &str) -> bool {
    let (evidence, origin) = (&history.evidence[seen.evidence], (seen.evidence, seen.failure.pattern));
    if plan.patterns.iter().any(|planned| matches!(planned.bits, Bits::Repeat(_, known) if known == origin)) {
        return true;
    }
    let mut pattern = evidence.patterns.pattern(origin.1);
    let owner = plan.patterns.first().map(|planned| workshop.forms.0[planned.form].owner);
    let fits = |&id: &FormId| {
        let form = workshop.forms.0[id];
        let timings = form.template().frames.iter().map(|frame| &frame.0);
        if !timings.eq(evidence.patterns.timings(origin.1)) || owner.is_some_and(|owner| owner != form.owner) {
            return false;
        }
        let copy = fill_template(form.set, form.template(), |source| bit_of(&pattern, source) == Some(&Bit::One));
        is_same_layout(form.set, &evidence.patterns) && (&copy.load, &copy.frames) == (&pattern.load, &pattern.frames)
    };
    let Some(id) = (0..workshop.forms.0.len()).find(fits) else { return false };
    let form = workshop.forms.0[id];
    for point in &form.template().masked {
        pattern.expected.iter_mut().flat_map(|bits| bits.get_mut(point.index())).for_each(|bit| *bit = Bit::X);
    }
    let note = match history.round_of(origin.0) {
        Some(_) => {
            format!("control: repeats pattern {} of round {}, {why}", origin.1, origin.0 + 1 - history.first().len())
        }
        None => format!("control: repeats pattern {} of the first log, {why}", pattern.number),
    };
    // At speed a hazard may come and go, so only the points that are in question count.
    let failed =
        evidence.log.failures.iter().filter(|failure| failure.pattern == origin.1).map(|failure| failure.point);
    let watched = failed.chain([seen.failure.point]).filter(|_| form.is_at_speed).collect();
    plan.patterns.push(Planned { watched, ..Planned::new(Bits::Repeat(pattern, origin), id, Purpose::Control, note) });
    true
}

fn bit_of(pattern: &Pattern, source: Source) -> Option<&Bit> {
    match source {
        Source::Load(register) => pattern.load.get(register.index()),
        Source::Input(frame, input) => pattern.frames.get(frame)?.inputs.get(input.index()),
        Source::ScanIn(chain) => pattern.frames.get(1)?.scan_in.get(chain),
    }
}
