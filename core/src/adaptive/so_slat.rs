//! SO-SLAT patterns: a single observation point, and a single location at a time.
//! Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern Generation", section III.
//!
//! A pattern detects its target at one point while every other undecided candidate with a path to that point stays
//! inactive, so the point alone says whether the target is there. The point that the fewest candidates share is
//! tried first. Candidates found present are injected in later rounds, and those found absent are dropped, which
//! frees targets that had no pattern before. Unlike the paper, one pattern takes as many targets as fit.

use std::collections::BTreeMap;

use super::cubes::{Cube, MAX_CUBES};
use super::forms::{FormId, Scope};
use super::history::History;
use super::miter::{Attempt, Miter, TRY, is_local};
use super::plan::{Bits, Plan, Planned};
use super::sheet::Response;
use super::types::{Purpose, Round, Verdict};
use super::workshop::Workshop;
use crate::evidence::Failure;
use crate::fault::{Family, Fault, Kind};
use crate::ids::PointId;
use crate::sat::Lit;
use crate::sim::looping_bridge;

/// The most sets of rivals to try for one target.
const RIVALRIES: usize = 12;
/// The points of one such set are tried in three lots of these sizes, since most targets need only the first.
const LOTS: [usize; 3] = [1, 4, 16];
/// The most targets that share a formula, and so can share a pattern.
const TARGETS: usize = 24;

/// What the rounds so far say of each target. It is present if any of its patterns says so: a pattern-dependent
/// delay can hide a failure, and cannot invent one.
pub(super) fn verdicts(history: &History) -> BTreeMap<Fault, Verdict> {
    let mut verdicts = BTreeMap::new();
    for Round { evidence, memo } in history.rounds {
        for isolation in &memo.isolations {
            let (pattern, point) = (isolation.pattern, PointId::new(isolation.point));
            let fails = evidence.log.failures.contains(&Failure { pattern, point });
            let target = isolation.target.fault(evidence.patterns.netlist());
            if let Some(target) = target.filter(|_| fails || evidence.is_logged(pattern, point)) {
                let verdict = verdicts.entry(target).or_insert(Verdict::Absent);
                *verdict = if fails == isolation.fails_if_present { Verdict::Present } else { *verdict };
            }
        }
    }
    verdicts
}

struct Target {
    fault: Fault,
    point: PointId,
    condition: Lit,
    /// How many more patterns it is to get.
    wanted: usize,
}

/// A cube, and the targets that it decides, each at its point.
type Packed = (Cube, Vec<(Fault, PointId)>);

/// Plans patterns for the undecided faults: slow ones for the static faults, then at-speed ones for the rest.
pub(super) fn plan(workshop: &mut Workshop, plan: &mut Plan, present: &[Fault], undecided: &[Fault], repeats: usize) {
    // A broken chain is never inactive, and nothing predicts an erratic site.
    let is_predictable = |fault: &Fault| fault.kind != Kind::Erratic;
    let present: Vec<Fault> = present.iter().copied().filter(is_predictable).collect();
    let undecided: Vec<Fault> = undecided.iter().copied().filter(is_predictable).collect();
    if undecided.iter().any(|fault| fault.kind.family() == Family::Chain) {
        return;
    }
    let closes_no_loop = |fault: &Fault| looping_bridge(workshop.netlist, [&present[..], &[*fault]].concat()).is_none();
    let mut waiting: Vec<Fault> = undecided.iter().copied().filter(closes_no_loop).collect();
    let start = plan.patterns.len();
    for form in workshop.forms.needed(Scope::Shortest, &undecided, &undecided) {
        let is_at_speed = workshop.forms.0[form].is_at_speed;
        let is_timed = |fault: &Fault| fault.kind.family() == Family::Transition;
        let has_slow = !workshop.forms.0[0].is_at_speed;
        let suits = |fault: &Fault| is_timed(fault) == is_at_speed || !has_slow;
        let (mut matrix, mut packed) = (Vec::new(), Vec::new());
        for lot in waiting.iter().copied().filter(suits).collect::<Vec<_>>().chunks(TARGETS) {
            let mut miter = Miter::new(workshop.forms.0[form], workshop.allowance, workshop.cancel);
            if matrix.is_empty() {
                // The fault-observation matrix. A bridge or a broken chain may carry any fault's effect on.
                let carriers: Vec<Fault> = present.iter().copied().filter(|fault| !is_local(fault)).collect();
                let row = |&fault: &Fault| (fault, miter.points_of(&[&carriers[..], &[fault]].concat()));
                matrix = undecided.iter().map(row).collect();
            }
            let mut targets = Vec::new();
            for &fault in lot {
                if let Some((point, condition)) = isolate(&mut miter, &present, fault, &matrix) {
                    let wanted = if is_timed(&fault) { repeats.max(1) } else { 1 };
                    targets.push(Target { fault, point, condition, wanted });
                    waiting.retain(|&other| other != fault);
                }
            }
            workshop.allowance = std::mem::replace(&mut miter.allowance, u64::MAX);
            while !targets.is_empty() && !workshop.cancel.is_cancelled() {
                packed.extend(pack(workshop, &mut miter, &mut targets));
            }
        }
        packed.chunks(MAX_CUBES).for_each(|packed| record(workshop, plan, form, &present, packed));
    }
    // Should they not all fit, those that decide the most go first.
    plan.patterns[start..].sort_by_key(|planned| std::cmp::Reverse(planned.isolations.len()));
}

/// The least shared point at which the target can be isolated, and the condition for that.
fn isolate(
    miter: &mut Miter,
    present: &[Fault],
    target: Fault,
    matrix: &[(Fault, Vec<PointId>)],
) -> Option<(PointId, Lit)> {
    let mut by_rivals: BTreeMap<(usize, Vec<Fault>), Vec<PointId>> = BTreeMap::new();
    for &point in &matrix.iter().find(|row| row.0 == target && miter.allowance > 0)?.1 {
        let reaching = matrix.iter().filter(|(fault, points)| *fault != target && points.binary_search(&point).is_ok());
        let rivals: Vec<Fault> = reaching.map(|row| row.0).collect();
        by_rivals.entry((rivals.len(), rivals)).or_default().push(point);
    }
    let mut with_target = [present, &[target]].concat();
    with_target.sort_unstable();
    let chips = [miter.chip(present), miter.chip(&with_target)];
    let active = !miter.encoder.is_inactive(chips[0], target);
    // Rivals that cannot all be inactive while the target is active.
    let mut hopeless: Vec<Vec<Fault>> = Vec::new();
    let mut tried = 0;
    for ((_, rivals), points) in by_rivals {
        if tried == RIVALRIES || hopeless.iter().any(|few| few.iter().all(|rival| rivals.contains(rival))) {
            continue;
        }
        tried += 1;
        let is_inactive = |&rival: &Fault| {
            let on_both = chips.map(|chip| miter.encoder.is_inactive(chip, rival));
            miter.encoder.formula.all(on_both)
        };
        let quiet: Vec<Lit> = rivals.iter().map(is_inactive).collect();
        if miter.solve(&[&quiet[..], &[active]].concat(), TRY) != Attempt::Met {
            let core = if quiet.contains(&Lit::FALSE) { quiet.clone() } else { miter.encoder.formula.core(&quiet) };
            hopeless.push(rivals.iter().zip(&quiet).filter(|row| core.contains(row.1)).map(|row| *row.0).collect());
            continue;
        }
        let (quiet, mut points) = (miter.encoder.formula.all(quiet), points.into_iter());
        for size in LOTS {
            let shows: Vec<(PointId, Lit)> =
                points.by_ref().take(size).map(|point| (point, miter.differ_at(chips, &[point]))).collect();
            let any = miter.encoder.formula.any(shows.iter().map(|show| show.1));
            if miter.solve(&[quiet, any], 5 * TRY) == Attempt::Met {
                let &(point, shows) = shows.iter().find(|show| miter.holds(show.1))?;
                return Some((point, miter.encoder.formula.all([quiet, shows])));
            }
        }
    }
    None
}

/// Finds a cube for the first target and all others that fit.
fn pack(workshop: &mut Workshop, miter: &mut Miter, targets: &mut Vec<Target>) -> Option<Packed> {
    let (mut conditions, mut packed, mut is_repeated) = (Vec::new(), Vec::new(), false);
    for target in targets.iter_mut() {
        conditions.push(target.condition);
        if miter.solve(&conditions, if packed.is_empty() { 10 * TRY } else { TRY }) == Attempt::Met {
            packed.push((target.fault, target.point));
            target.wanted -= 1;
            is_repeated |= target.wanted > 0;
        } else {
            conditions.pop();
            target.wanted = if packed.is_empty() { 0 } else { target.wanted };
        }
    }
    targets.retain(|target| target.wanted > 0);
    if is_repeated {
        miter.scatter(&conditions, &mut workshop.random);
        let unlike = miter.unlike_last();
        for target in targets.iter_mut().filter(|target| packed.iter().any(|done| done.0 == target.fault)) {
            target.condition = miter.encoder.formula.all([target.condition, unlike]);
        }
    }
    (!packed.is_empty()).then(|| (miter.cube.clone(), packed))
}

/// Simulates the patterns, and plans each for the targets that it does show.
fn record(workshop: &mut Workshop, plan: &mut Plan, form: FormId, present: &[Fault], packed: &[Packed]) {
    let sheet = workshop.add_sheet(form, &packed.iter().map(|packed| packed.0.clone()).collect::<Vec<_>>());
    let without = workshop.die(present.iter().copied());
    for (lane, (_, targets)) in packed.iter().enumerate() {
        let dies: Vec<_> = targets.iter().map(|target| workshop.die([present, &[target.0]].concat())).collect();
        workshop.simulate(sheet, dies.iter().copied().chain([without]));
        let mut isolations = Vec::new();
        for (&(target, point), with) in targets.iter().zip(dies) {
            let differs = |other: &Response| {
                let mut differences = workshop.sheets[sheet].differences(workshop.response(sheet, with), other);
                differences.any(|(at, lanes)| at == point && lanes.get(lane))
            };
            if differs(workshop.response(sheet, without)) {
                isolations.push((target, point, differs(&Response::default())));
            }
        }
        let set = workshop.forms.0[form].set;
        let describe = |&(target, point, _): &(Fault, PointId, bool)| {
            let (pin, cell) = set.point_name(point);
            let cell = cell.map(|cell| format!(" cell {cell}")).unwrap_or_default();
            format!("{} at {pin}{cell}", target.text(set.netlist()))
        };
        let note = format!("SO-SLAT: decides {}", isolations.iter().map(describe).collect::<Vec<_>>().join("; "));
        // A slow pattern has no hazards, so all of its response counts.
        let watched = isolations.iter().map(|isolation| isolation.1).filter(|_| workshop.forms.0[form].is_at_speed);
        let planned = Planned::new(Bits::Draft((sheet, lane)), form, Purpose::SoSlat, note);
        if !isolations.is_empty() {
            plan.patterns.push(Planned { watched: watched.collect(), isolations, ..planned });
        }
    }
}
