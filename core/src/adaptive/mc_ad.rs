//! MC-AD patterns: multiple captures, anti-detecting.
//! Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern Generation", section IV.
//!
//! The anti-detecting tests of a candidate do not detect it and between them detect each of the others. Unlike in the
//! paper, a pattern serves every candidate that it does not detect, which takes fewer patterns.
//! [`super::multiplets`] turns the responses into constraints.

use super::forms::Scope;
use super::memo::Named;
use super::plan::{Demand, Plan};
use super::types::{Candidate, Purpose};
use super::workshop::{Goal, Workshop};
use crate::fault::{Family, Fault};

/// Plans anti-detecting tests for the candidates at these positions, which lead their classes.
pub(super) fn plan(workshop: &mut Workshop, plan: &mut Plan, candidates: &[Candidate], own: &[usize], captures: usize) {
    let good = workshop.die([]);
    let dies: Vec<_> = candidates.iter().map(|candidate| workshop.die([candidate.fault])).collect();
    let mut goals: Vec<Goal> = Vec::new();
    for &detected in own {
        let quiet = own.iter().filter(|&&quiet| quiet != detected && !candidates[quiet].dominates.contains(&detected));
        goals.extend(quiet.map(|&quiet| dies[quiet]).chain([good]).map(|quiet| Goal::FailOnly(dies[detected], quiet)));
    }
    let describe = |workshop: &Workshop, goal: Goal| {
        let [detected, quiet] =
            goal.dies().map(|die| workshop.faults(die).first().map(|fault| fault.text(workshop.netlist)));
        let quiet = quiet.map(|quiet| format!(" and not {quiet}")).unwrap_or_default();
        format!("MC-AD: detects {}{quiet}", detected.unwrap_or_default())
    };
    let faults: Vec<Fault> = own.iter().map(|&index| candidates[index].fault).collect();
    let is_timed = faults.iter().any(|fault| fault.kind.family() == Family::Transition);
    if let Some(scope) = workshop.forms.nearest(captures, is_timed).map(Scope::Only) {
        let demands: Vec<Demand> = goals.iter().map(|&goal| (goal, 1)).collect();
        workshop.pursue(&goals, scope);
        plan.cover(workshop, (&demands, scope), (Purpose::McAd, usize::MAX), describe);
    }
    plan.memo.anti_detected = faults.iter().map(|&fault| Named::new(workshop.netlist, fault)).collect();
}
