//! What is called proved holds for every pattern.

use super::super::collapsing::collapse;
use super::super::fitting_sets::fitting_sets;
use super::*;
use crate::budget::Budget;
use crate::die::Die;
use crate::testing::random::EVERY_FORM;

const MIXED: &[Kind] = &[Kind::StuckAt0, Kind::StuckAt1, Kind::SlowToRise, Kind::SlowToFall];

fn every_fault(case: &FailingDie, kinds: &[Kind]) -> Vec<Fault> {
    let sites = (0..case.design.netlist.sites().len()).map(SiteId::new);
    sites.flat_map(|site| kinds.iter().map(move |&kind| Fault::new(site, kind))).collect()
}

#[test]
fn suspects_that_are_proved_equivalent_answer_every_pattern_alike() {
    let scenarios: [Scenario; 6] = [
        (STUCK, &[SLOW, SLOW_THRICE]),
        (TRANSITION, &[BROADSIDE, SLOW, FAST_THRICE]),
        (MIXED, &[SKEWED, BROADSIDE, SLOW]),
        (BRIDGES, &[SLOW, SLOW_TWICE]),
        (STUCK_CELLS, &[SLOW, SLOW_TWICE]),
        STATIC,
    ];
    let mut swaps = 0;
    for seed in 0..72 {
        let scenario = scenarios[seed as usize % 6];
        let faults = 1 + seed as usize / 6 % 2;
        let Some(case) = FailingDie::new(seed, scenario, faults, 12, seed % 5 == 0) else { continue };
        let run = case.run(&options(Strategy::Both));
        let all = case.all_patterns();
        for multiplet in [&run.steps[0], run.last()].into_iter().flat_map(|step| step.diagnosis.multiplets.first()) {
            let firsts = multiplet.first_suspects();
            let is_modelled = firsts.iter().all(|fault| fault.kind != Kind::Erratic);
            for (index, defect) in multiplet.defects.iter().enumerate().filter(|_| is_modelled) {
                let with = |suspect: Fault| [&firsts[..index], &[suspect], &firsts[index + 1..]].concat();
                for suspect in testable_suspects(defect).skip(1).filter(|_| defect.proved_equivalent) {
                    assert!(!can_distinguish(&all, &firsts, &with(suspect)), "seed {seed}");
                    swaps += 1;
                }
            }
        }
    }
    assert!(swaps > 100, "{swaps}");
}

#[test]
fn the_classes_and_the_dominance_matrix_are_those_of_exhaustive_enumeration() {
    let mut equivalent_pairs = 0;
    let mut dominated = 0;
    for seed in 0..24 {
        let scenario = [STATIC, TIMED, LAUNCHED_BY_SHIFT][seed as usize % 3];
        let has_x = seed % 4 == 3;
        let Some(case) = FailingDie::new(seed, scenario, 1, 4, has_x) else { continue };
        let mut options = AdaptOptions { max_rounds: 0, ..AdaptOptions::default() };
        // The last sites lie near the outputs, where faults are both detectable and related.
        options.candidates = every_fault(&case, scenario.0).into_iter().rev().skip(10).take(16).collect();
        let run = case.run(&options);
        let all = case.all_patterns();
        // The diagnosis may add faults of another family, whose dominance covers other templates.
        let candidates = &run.last().candidates[..options.candidates.len()];
        let detections: Vec<Vec<Lanes>> =
            candidates.iter().map(|it| distinguishing_lanes(&all[0], &[it.fault], &[])).collect();
        for (over, own) in candidates.iter().enumerate() {
            for (under, other) in candidates.iter().enumerate().filter(|other| other.0 != over) {
                let escapes = detections[under].iter().zip(&detections[over]).any(|(&a, &b)| (a & !b).any());
                assert_eq!(own.dominates.contains(&under), !escapes, "seed {seed}: {own:?}, {other:?}");
                dominated += usize::from(!escapes && own.class != other.class);
                if under < over && (own.class == other.class || !has_x && detections[under] == detections[over]) {
                    assert_eq!(
                        own.class != other.class,
                        can_distinguish(&all, &[own.fault], &[other.fault]),
                        "seed {seed}"
                    );
                    equivalent_pairs += 1;
                }
            }
        }
    }
    assert!(equivalent_pairs > 50 && dominated > 50, "{equivalent_pairs}, {dominated}");
}

#[test]
fn dies_whose_faults_collapse_alike_answer_alike() {
    let kinds: Vec<Kind> = Kind::all().filter(|&kind| kind != Kind::Erratic).collect();
    let mut equivalent_pairs = 0;
    for seed in 0..40 {
        let Some(mut case) = FailingDie::new(seed, STATIC, 1, 4, seed % 2 == 0) else { continue };
        let set = case.design.patterns(&mut case.random, 64, EVERY_FORM, 0.05);
        let others = case.design.faults(&mut case.random, 6, &kinds);
        let mut by_collapsed = std::collections::HashMap::new();
        for fault in every_fault(&case, MIXED) {
            let faults = [&others[..], &[fault]].concat();
            let response = respond(&set, &faults);
            if let Some(earlier) = by_collapsed.insert(collapse(&case.design.netlist, &faults), response.clone()) {
                assert!(earlier == response, "seed {seed}: {fault:?}");
                equivalent_pairs += 1;
            }
        }
    }
    assert!(equivalent_pairs > 1000, "{equivalent_pairs}");
}

#[test]
fn the_sets_that_fit_are_those_of_brute_force() {
    let mut several = 0;
    for seed in 0..60 {
        let scenario = [STATIC, TIMED][seed as usize % 2];
        let Some(mut case) = FailingDie::new(seed, scenario, 2, 3, false) else { continue };
        let evidence = std::slice::from_ref(&case.first);
        let mut classes = std::collections::HashSet::new();
        let ranking = diagnose(evidence, &Options::default(), &Cancel::default()).unwrap().ranking;
        let mut faults = case.faults.clone();
        faults.extend(ranking.iter().map(|ranked| ranked.fault).filter(|fault| scenario.0.contains(&fault.kind)));
        faults.extend(case.design.faults(&mut case.random, 4, scenario.0));
        faults.retain(|&fault| classes.insert(collapse(&case.design.netlist, &[fault])));
        faults.truncate(8);
        faults.sort_unstable();
        let members = |mask: usize| -> Vec<Fault> {
            (0..faults.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| faults[bit]).collect()
        };
        let fits = |&mask: &usize| {
            let set = members(mask);
            set.iter().all(|&a| set.iter().all(|&b| a == b || !a.excludes(b)))
                && inject(&case.first.patterns, &set).unwrap() == case.first.log.failures
        };
        let fitting: Vec<usize> = (0..1 << faults.len()).filter(fits).collect();
        let least = fitting.iter().filter(|&&mask| fitting.iter().all(|&other| other == mask || other & !mask != 0));
        let mut expected: Vec<Vec<Fault>> = least.map(|&mask| members(mask)).collect();
        let mut found = fitting_sets(&mut Die::new(evidence).unwrap(), &faults, Budget::unlimited(&Cancel::default()));
        found.sets.iter_mut().for_each(|set| set.sort_unstable());
        found.sets.sort();
        expected.sort();
        assert_eq!((found.sets, found.is_incomplete), (expected.clone(), false), "seed {seed}");
        several += usize::from(expected.len() > 1);
    }
    assert!(several > 10, "{several}");
}
