//! The dominance collapse, against what every pattern detects.

use super::*;

/// The die's fault, and up to five stuck-at faults that no pattern detects without it.
fn with_dominated_candidates(case: &FailingDie, all: &PatternSet) -> Vec<Fault> {
    let detecting = |fault: Fault| distinguishing_lanes(all, &[fault], &[]);
    let own = detecting(case.faults[0]);
    let is_dominated = |&fault: &Fault| {
        let other = detecting(fault);
        other != own && other.iter().any(|it| it.any()) && other.iter().zip(&own).all(|(&a, &b)| !(a & !b).any())
    };
    let sites = (0..case.design.netlist.sites().len()).map(SiteId::new);
    let faults = sites.flat_map(|site| STUCK.iter().map(move |&kind| Fault::new(site, kind)));
    case.faults.iter().copied().chain(faults.filter(is_dominated).take(5)).collect()
}

#[test]
fn a_candidate_that_a_present_one_dominates_is_never_left_undecided() {
    let mut collapsed = 0;
    for seed in 0..120 {
        let Some(case) = FailingDie::new(seed, (STUCK, &[SLOW]), 1, 8, false) else { continue };
        let all = case.all_patterns().remove(0);
        let candidates = with_dominated_candidates(&case, &all);
        let run = case.run(&AdaptOptions { candidates: candidates.clone(), ..options(Strategy::SoSlat) });
        for step in &run.steps {
            let verdicts: Vec<Verdict> = step.candidates[..candidates.len()].iter().map(|it| it.verdict).collect();
            assert!(verdicts[0] != Verdict::Present || !verdicts.contains(&Verdict::Undecided), "seed {seed}");
            for (position, _) in step.candidates.iter().enumerate().filter(|(_, it)| it.verdict == Verdict::Dominated) {
                let stands_for_it = |it: &Candidate| it.verdict == Verdict::Present && it.dominates.contains(&position);
                assert!(step.candidates.iter().any(stands_for_it), "seed {seed}");
                collapsed += 1;
            }
        }
        // Splitting patterns still decide each of them before the session settles.
        assert!(run.last().candidates.iter().all(|it| it.verdict != Verdict::Dominated), "seed {seed}");
    }
    assert!(collapsed >= 5, "{collapsed}");
}

#[test]
fn dominated_multiplets_count_as_one_after_mc_ad_and_are_still_split() {
    let mut collapsed = 0;
    for seed in 0..90 {
        let Some(mut case) = FailingDie::new(seed, (STUCK, &[SLOW]), 1, 2, false) else { continue };
        let all = case.all_patterns().remove(0);
        let mut candidates = with_dominated_candidates(&case, &all);
        candidates.retain(|&fault| naive::failures(&case.first.patterns, &[fault]) == case.first.log.failures);
        let Some(&dominated) = candidates.get(1) else { continue };
        case.faults = vec![dominated];
        // The tester logs nothing of the MC-AD round, so only the collapse can lower the count.
        let run = case.run_with(&AdaptOptions { candidates, ..options(Strategy::McAd) }, |round, set, _| match round {
            0 => FailLog { cut: Some(0), ..FailLog::default() },
            _ => FailLog::new(naive::failures(set, &case.faults)),
        });
        collapsed += usize::from(run.steps[1].multiplets < run.steps[0].multiplets);
        assert!(run.steps[1].multiplets >= 1 && suspects(&run.steps[1]).contains(&dominated), "seed {seed}");
        assert!(run.ending() == Ending::Settled && case.is_predicted_by(run.last()), "seed {seed}");
    }
    assert!(collapsed >= 7, "{collapsed}");
}
