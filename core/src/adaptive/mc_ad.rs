//! MC-AD patterns: multiple captures, anti-detecting.
//! Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern Generation", section IV.
//!
//! The anti-detecting tests of a candidate do not detect it and between them detect each of the others. Unlike in the
//! paper, a pattern serves every candidate that it does not detect, which takes fewer patterns.
//! [`super::multiplets`] turns the responses into constraints.

use super::plan::Plan;
use super::sheet::Form;
use super::types::{Candidate, Named, Purpose};
use super::workshop::{Goal, Workshop};
use crate::fault::{Family, Fault};

/// Plans anti-detecting tests for these candidates, which lead their classes.
pub(super) fn plan(
    workshop: &mut Workshop,
    plan: &mut Plan,
    candidates: &[Candidate],
    faults: &[Fault],
    captures: usize,
) {
    let position = |fault: Fault| candidates.iter().position(|candidate| candidate.fault == fault);
    let dominates = |over: Fault, under: Fault| {
        position(over).zip(position(under)).is_some_and(|(over, under)| candidates[over].dominates.contains(&under))
    };
    let good = workshop.die([]);
    let mut goals: Vec<Goal> = Vec::new();
    for &detected in faults {
        let die = workshop.die([detected]);
        let quiet = faults.iter().filter(|&&quiet| quiet != detected && !dominates(quiet, detected));
        goals.extend(quiet.map(|&quiet| Goal::FailOnly(die, workshop.die([quiet]))).collect::<Vec<_>>());
        goals.push(Goal::FailOnly(die, good));
    }
    let describe = |workshop: &Workshop, goal: Goal| {
        let [detected, quiet] =
            goal.dies().map(|die| workshop.faults(die).first().map(|fault| fault.text(workshop.netlist)));
        format!(
            "MC-AD: detects {}{}",
            detected.unwrap_or_default(),
            quiet.map(|quiet| format!(" and not {quiet}")).unwrap_or_default()
        )
    };
    // A goal that several captures cannot meet, as where a later one wipes the effect out, gets a shorter pattern.
    let mut forms: Vec<Form> = longest_forms(workshop, faults, captures);
    for more in [Vec::new(), workshop.forms_for(faults.iter().copied())] {
        forms.extend(
            more.into_iter().filter(|form| forms.iter().all(|known| known.key() != form.key())).collect::<Vec<_>>(),
        );
        workshop.pursue(&goals, &forms);
        plan.cover(workshop, (&goals, &forms), Purpose::McAd, usize::MAX, describe);
    }
    plan.memo.anti_detected = faults.iter().map(|&fault| Named::new(workshop.netlist, fault)).collect();
}

/// The form whose number of captures comes nearest, at speed if a fault needs that.
fn longest_forms<'a>(workshop: &Workshop<'a>, faults: &[Fault], captures: usize) -> Vec<Form<'a>> {
    let is_timed = faults.iter().any(|fault| fault.kind.family() == Family::Transition);
    let distance =
        |form: &Form| (form.template().is_at_speed() != is_timed, form.template().captures.abs_diff(captures));
    workshop.all_forms().iter().copied().min_by_key(distance).into_iter().collect()
}
