use std::collections::BTreeSet;
use std::sync::Arc;

use super::*;
use crate::testing::naive;
use crate::testing::random::{Design, EVERY_FORM, SLOW, seeded};
use crate::*;

fn sets(templates: &[&[Timing]]) -> Vec<Arc<PatternSet>> {
    let random = &mut seeded(3);
    let design = Design::random(random, 80, false);
    vec![design.patterns(random, 60, templates, 0.0), design.patterns(random, 20, templates, 0.0)]
}

fn draw(recipe: &Recipe, sets: &[Arc<PatternSet>], number: u64) -> SimulatedDie {
    recipe.draw(sets, None, number, &Cancel::default()).unwrap()
}

#[test]
fn drawing_and_judging_can_be_cancelled() {
    let sets = sets(&[SLOW]);
    let recipe = Recipe::default();
    let cancel = Cancel::default();
    let die = draw(&recipe, &sets, 0);
    let diagnosis = diagnose(&die.evidence, &Options::default(), &cancel).unwrap();
    let judged = || die.judge_unless_cancelled(Method::Auto, &diagnosis, 0.0, &cancel).map(|it| it.figures().exact);
    assert_eq!(judged(), Ok(1.0));
    cancel.cancel();
    assert_eq!(judged(), Err(Cancelled));
    assert_eq!(recipe.draw(&sets, None, 0, &cancel).err(), Some(CampaignError::Cancelled(Cancelled)));
}

#[test]
fn every_kind_is_drawn_detected_and_logged_as_the_naive_evaluator_says() {
    let sets = sets(EVERY_FORM);
    for kind in Kind::all() {
        let recipe = Recipe { kinds: kind.name().parse().unwrap(), clustered: kind.is_wired(), ..Recipe::default() };
        let die = draw(&recipe, &sets, 0);
        assert!(die.faults.len() == 2 && die.faults.iter().all(|fault| fault.kind == kind));
        assert_eq!(die.faults, draw(&recipe, &sets, 0).faults);
        for item in die.evidence.iter().filter(|_| kind != Kind::Erratic) {
            assert_eq!(item.log.failures, naive::failures(&item.patterns, &die.faults), "{kind}");
            assert_eq!(item.log.failures, naive::failures(&item.patterns, &die.shown), "{kind}");
        }
    }
}

#[test]
fn the_tester_drops_flips_and_stops_as_told() {
    let sets = sets(&[SLOW]);
    let recipe = Recipe { dropped: 0.2, flipped: 0.1, failing_patterns: Some(10), ..Recipe::default() };
    let mut real = 0;
    let mut kept = 0;
    let mut invented = 0;
    for die in (0..60).map(|number| draw(&recipe, &sets, number)) {
        let log = &die.evidence[0].log;
        let truth = &die.faithful[0].log;
        let patterns = truth.failures.chunk_by(|a, b| a.pattern == b.pattern).count();
        assert!(patterns <= 10 && (patterns == 10) == log.cut.is_some());
        assert!(log.failures.iter().all(|failure| log.cut.is_none_or(|cut| failure.pattern < cut)));
        let shared = log.failures.iter().filter(|failure| truth.failures.contains(failure)).count();
        (real, kept, invented) = (real + truth.failures.len(), kept + shared, invented + log.failures.len() - shared);
    }
    let share = |rows: usize| rows as f64 / real as f64;
    assert!((share(kept) - 0.8).abs() < 0.05 && (share(invented) - 0.1).abs() < 0.03);
}

#[test]
fn impossible_recipes_say_why() {
    let refusal = |recipe: Recipe| recipe.draw(&sets(&[SLOW]), None, 0, &Cancel::default()).unwrap_err().to_string();
    assert!(refusal(Recipe { kinds: "transition".parse().unwrap(), ..Recipe::default() }).contains("at speed"));
    assert!(refusal(Recipe { defects: 20, clustered: true, ..Recipe::default() }).contains("cluster"));
    assert!(refusal(Recipe { dropped: f64::NAN, ..Recipe::default() }).contains("dropped"));
    assert!("stuck,short".parse::<Kinds>().unwrap_err().to_string().contains("`short`"));
    assert!(refusal(Recipe { kinds: "open,delay".parse().unwrap(), ..Recipe::default() }).contains("at speed"));
}

#[test]
fn the_truth_scores_in_full_and_a_false_claim_is_caught() {
    let sets = sets(&[SLOW]);
    let die = (0..).map(|number| draw(&Recipe::default(), &sets, number)).find(|die| die.shown.len() == 2).unwrap();
    let claim = |faults: &[Fault]| {
        let defect = |&fault: &Fault| Defect { suspects: vec![fault], confidence: 0.95, ..Defect::default() };
        let multiplet = Multiplet { exact: true, defects: faults.iter().map(defect).collect(), ..Multiplet::default() };
        let ranking = Ranked::in_order(faults.iter().map(|&fault| (fault, 1.0)));
        die.judge(Method::Auto, &Diagnosis { multiplets: vec![multiplet], ranking, ..Diagnosis::default() }, 1.0)
    };
    let mut tally = claim(&die.faults);
    let Figures { exact, smallest, top_hit, found, located, suspects, accuracy, resolution, .. } = tally.figures();
    assert_eq!([exact, smallest, top_hit, found, located, suspects, accuracy, resolution], [1.0; 8]);
    assert_eq!(tally.figures().false_claims, 0);

    let half = claim(&die.faults[..1]).figures();
    assert_eq!((half.exact, half.found, half.precision, half.false_claims), (0.0, 0.5, 0.5, 3));
    let erratic: Vec<Fault> = die.faults.iter().map(|fault| Fault::new(fault.site, Kind::Erratic)).collect();
    let vague = claim(&erratic).figures();
    assert_eq!((vague.exact, vague.found, vague.located, vague.false_claims), (0.0, 0.0, 1.0, 0));

    let elsewhere = (0..).map(SiteId::new).find(|&site| die.faults.iter().all(|fault| fault.site != site)).unwrap();
    tally += &claim(&[Fault::new(elsewhere, Kind::StuckAt0)]);
    let [bin] = tally.figures().calibration[..] else { panic!("one bin") };
    assert_eq!((bin.from, bin.defects, bin.right), (0.9, 3, 2.0 / 3.0));
    // Wilson's 95% interval for 2 of 3 starts at 0.208.
    assert!((bin.right - bin.margin - 0.208).abs() < 0.001);
    assert_eq!((tally.figures().clean, tally.figures().misled), (0.5, 0.5));
    assert_eq!((half.clean, half.misled, vague.clean), (0.0, 0.0, 1.0));
}

#[test]
fn physical_defects_are_drawn_again_alike_and_judged_by_place() {
    let sets = sets(EVERY_FORM);
    for kind in PhysicalKind::ALL {
        let recipe = Recipe { kinds: kind.name().parse().unwrap(), defects: 1, ..Recipe::default() };
        let die = draw(&recipe, &sets, 0);
        assert_eq!(die.evidence[0].log, draw(&recipe, &sets, 0).evidence[0].log);
        let [defect] = &die.physical[..] else { panic!("one defect") };
        assert!(defect.kind == kind && die.faults.is_empty() && die.places() == [defect.places.clone()]);

        let claim = |sites: &[SiteId]| {
            let at = |&site: &SiteId| vec![Fault::new(site, Kind::Erratic)];
            let defects = sites.iter().map(|site| Defect { suspects: at(site), confidence: 0.9, ..Defect::default() });
            let multiplets = vec![Multiplet { defects: defects.collect(), ..Multiplet::default() }];
            let figures = die.judge(Method::Auto, &Diagnosis { multiplets, ..Diagnosis::default() }, 0.0).figures();
            [figures.located, figures.clean, figures.misled]
        };
        let right = *defect.places.last().unwrap();
        let wrong = (0..).map(SiteId::new).find(|site| !defect.places.contains(site)).unwrap();
        assert_eq!(claim(&[right]), [1.0, 1.0, 0.0]);
        assert_eq!(claim(&[right, defect.site]), [1.0, 0.0, 0.0]);
        assert_eq!(claim(&[right, wrong]), [1.0, 0.0, 1.0]);
        assert_eq!(claim(&[wrong]), [0.0, 0.0, 1.0]);
    }
}

#[test]
fn the_physical_group_has_the_kinds_that_the_patterns_can_show() {
    let recipe = Recipe { kinds: "Physical, stuck".parse().unwrap(), ..Recipe::default() };
    for (forms, kind_count) in [(&[SLOW][..], 5), (EVERY_FORM, 7)] {
        let sets = sets(forms);
        let dies: Vec<SimulatedDie> = (0..60).map(|number| draw(&recipe, &sets, number)).collect();
        let kinds = BTreeSet::from_iter(dies.iter().flat_map(|die| &die.physical).map(|defect| defect.kind));
        assert_eq!(kinds.len(), kind_count);
        assert!(dies.iter().all(|die| die.places().len() == 2) && dies.iter().any(|die| die.faults.len() == 1));
    }
}
