//! SO-SLAT patterns: a single observation point, and a single location at a time.
//! Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern Generation", section III.
//!
//! A pattern detects its target at one point while every other undecided candidate with a path to that point stays
//! inactive, so the point alone says whether the target is there. The point that the fewest candidates share is
//! tried first. Candidates found present are injected in later rounds, and those found absent are dropped, which
//! frees targets that had no pattern before. Unlike the paper, one pattern takes as many targets as fit.

use std::collections::BTreeMap;

use super::miter::{Attempt, Miter};
use super::plan::Plan;
use super::sheet::{Form, Response};
use super::types::{Round, Verdict};
use super::workshop::Workshop;
use crate::evidence::Failure;
use crate::fault::{Family, Fault, Kind};
use crate::ids::PointId;
use crate::netlist::Netlist;
use crate::sat::Lit;
use crate::sim::looping_bridge;

/// The most points to try for one target, each with rivals of its own.
const POINTS: usize = 24;

/// What the rounds so far say of each target. It is present if any of its patterns says so: a pattern-dependent
/// delay can hide a failure, and cannot invent one.
pub(super) fn verdicts(netlist: &Netlist, rounds: &[Round]) -> BTreeMap<Fault, Verdict> {
    let mut verdicts = BTreeMap::new();
    for Round { evidence, memo } in rounds {
        for isolation in &memo.isolations {
            let (pattern, point) = (isolation.pattern, PointId::new(isolation.point));
            let fails = evidence.log.failures.contains(&Failure { pattern, point });
            let Some(target) = isolation.target.fault(netlist).filter(|_| fails || evidence.is_logged(pattern, point))
            else {
                continue;
            };
            let verdict = verdicts.entry(target).or_insert(Verdict::Absent);
            *verdict = if fails == isolation.fails_if_present { Verdict::Present } else { *verdict };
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

/// Plans patterns for the undecided faults: slow ones for the static faults, then at-speed ones for the rest.
pub(super) fn plan(workshop: &mut Workshop, plan: &mut Plan, present: &[Fault], undecided: &[Fault], repeats: usize) {
    // A broken chain is never inactive, and nothing predicts an erratic site.
    let is_predictable = |fault: &Fault| fault.kind != Kind::Erratic;
    let present: Vec<Fault> = present.iter().copied().filter(is_predictable).collect();
    let undecided: Vec<Fault> =
        undecided.iter().copied().filter(is_predictable).filter(|fault| fault.kind.family() != Family::Chain).collect();
    let closes_no_loop =
        |fault: &Fault| looping_bridge(workshop.netlist, present.iter().copied().chain([*fault])).is_none();
    let mut waiting: Vec<Fault> = undecided.iter().copied().filter(closes_no_loop).collect();
    for form in workshop.forms_for(undecided.iter().copied()) {
        let mut miter = Miter::new(form, workshop.cancel);
        let matrix: Vec<Vec<PointId>> = undecided.iter().map(|&fault| miter.points_of(&[fault])).collect();
        let mut targets: Vec<Target> = Vec::new();
        waiting.retain(|&fault| {
            let found = isolate(workshop, &mut miter, &present, fault, (&undecided, &matrix));
            let wanted = if fault.kind.family() == Family::Transition { repeats.max(1) } else { 1 };
            targets.extend(found.map(|(point, condition)| Target { fault, point, condition, wanted }));
            found.is_none()
        });
        while !targets.is_empty() && !workshop.cancel.is_cancelled() {
            let packed = pack(workshop, &mut miter, &mut targets);
            record(workshop, plan, &miter, &present, &packed);
        }
    }
}

/// The least shared point at which the target can be isolated, and the condition for that.
fn isolate(
    workshop: &mut Workshop,
    miter: &mut Miter,
    present: &[Fault],
    target: Fault,
    (undecided, matrix): (&[Fault], &[Vec<PointId>]),
) -> Option<(PointId, Lit)> {
    let rivals_at = |point: &PointId| -> Vec<Fault> {
        let reaching = undecided
            .iter()
            .zip(matrix)
            .filter(|(fault, points)| **fault != target && points.binary_search(point).is_ok());
        reaching.map(|(&fault, _)| fault).collect()
    };
    let mut by_rivals: BTreeMap<(usize, Vec<Fault>), Vec<PointId>> = BTreeMap::new();
    for point in miter.points_of(&[target]) {
        let rivals = rivals_at(&point);
        by_rivals.entry((rivals.len(), rivals)).or_default().push(point);
    }
    let mut sorted = [present, &[target]].concat();
    sorted.sort_unstable();
    let chips = [miter.chip(present), miter.chip(&sorted)];
    for ((_, rivals), points) in by_rivals.into_iter().take(POINTS) {
        let mut quiet: Vec<Lit> = Vec::new();
        for chip in chips {
            quiet.extend(rivals.iter().map(|&rival| miter.encoder.is_inactive(chip, rival)));
        }
        let quiet = miter.encoder.formula.all(quiet);
        // If the target cannot even be active while these rivals are not, none of their points will do.
        let active = !miter.encoder.is_inactive(chips[0], target);
        let is_possible = miter.encoder.formula.all([quiet, active]);
        if miter.add(is_possible, true, workshop.allowance) != Attempt::Met {
            continue;
        }
        for point in points.into_iter().take(POINTS) {
            let shows = miter.differ_at(chips[0], chips[1], point);
            let condition = miter.encoder.formula.all([quiet, shows]);
            let outcome =
                if workshop.is_spent() { Attempt::GaveUp } else { miter.add(condition, true, workshop.allowance) };
            workshop.allowance = workshop.allowance.saturating_sub(miter.take_work());
            if outcome == Attempt::Met {
                return Some((point, condition));
            }
        }
    }
    None
}

/// Makes the miter's pattern one for the first target and all others that fit, and returns those.
fn pack(workshop: &mut Workshop, miter: &mut Miter, targets: &mut Vec<Target>) -> Vec<(Fault, PointId)> {
    let mut packed = Vec::new();
    for target in targets.iter_mut() {
        if miter.add(target.condition, packed.is_empty(), u64::MAX) == Attempt::Met {
            packed.push((target.fault, target.point));
            target.wanted -= 1;
        } else if packed.is_empty() {
            target.wanted = 0;
        }
    }
    targets.retain(|target| target.wanted > 0);
    for target in targets.iter_mut().filter(|target| packed.iter().any(|done| done.0 == target.fault)) {
        let unlike = miter.unlike_present();
        target.condition = miter.encoder.formula.all([target.condition, unlike]);
    }
    workshop.allowance = workshop.allowance.saturating_sub(miter.take_work());
    packed
}

/// Simulates the miter's pattern, and plans it for the targets that it does show.
fn record<'a>(
    workshop: &mut Workshop<'a>,
    plan: &mut Plan,
    miter: &Miter<'a>,
    present: &[Fault],
    packed: &[(Fault, PointId)],
) {
    let Some(sheet) = (!packed.is_empty()).then(|| workshop.add_solution(miter, 1)).flatten() else { return };
    let without = workshop.die(present.iter().copied());
    let mut isolations = Vec::new();
    for &(target, point) in packed {
        let with = workshop.die(present.iter().copied().chain([target]));
        workshop.simulate(sheet, [without, with]);
        let differs =
            |other: &Response| workshop.sheets[sheet].differ_at(workshop.response(sheet, with), other, point).any();
        isolations
            .extend(differs(workshop.response(sheet, without)).then(|| (target, point, differs(&Response::default()))));
    }
    let parts: Vec<String> = isolations.iter().map(|&(target, point, _)| describe(miter.form, target, point)).collect();
    if !parts.is_empty() {
        plan.add_isolating((sheet, 0), format!("SO-SLAT: decides {}", parts.join("; ")), isolations);
    }
}

fn describe(form: Form, target: Fault, point: PointId) -> String {
    let (pin, cell) = form.set.point_name(point);
    format!(
        "{} at {pin}{}",
        target.text(form.set.netlist()),
        cell.map(|cell| format!(" cell {cell}")).unwrap_or_default()
    )
}
