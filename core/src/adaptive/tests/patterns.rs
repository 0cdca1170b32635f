//! The patterns are what their purposes say, and keep within the caller's limits.

use super::*;

/// The true faults among four others.
fn with_candidates(case: &mut FailingDie, strategy: Strategy, kinds: &[Kind]) -> AdaptOptions {
    let mut options = options(strategy);
    options.candidates = case.design.faults(&mut case.random, 4, kinds);
    options.candidates.retain(|other| case.faults.iter().all(|fault| fault.site != other.site));
    options.candidates.extend(&case.faults);
    options
}

#[test]
fn the_point_of_an_so_slat_pattern_depends_on_its_target_alone() {
    let mut decisions = 0;
    for seed in 0..45 {
        let scenario = [STATIC, TIMED, LAUNCHED_BY_SHIFT][seed as usize % 3];
        let Some(mut case) = FailingDie::new(seed, scenario, 2, 8, seed % 5 == 0) else { continue };
        let options = AdaptOptions { max_rounds: 1, ..with_candidates(&mut case, Strategy::SoSlat, scenario.0) };
        let run = case.run(&options);
        let candidates: Vec<Fault> =
            relations::representatives(&run.steps[0].candidates).map(|candidate| candidate.fault).collect();
        for (round, test) in
            run.rounds.iter().flat_map(|round| round.memo.so_slat_tests.iter().map(move |it| (round, it)))
        {
            let set = &round.evidence.patterns;
            let target = test.target.resolve(&case.design.netlist).unwrap();
            let pattern = set.pattern(test.pattern);
            for mask in 0..1 << candidates.len() {
                let faults: Vec<Fault> =
                    (0..candidates.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| candidates[bit]).collect();
                let good = set.expected(test.pattern, PointId::new(test.point));
                let seen = naive::respond(set, &pattern, &faults)[test.point];
                assert!(good != Bit::X && seen == good.inverted_if(faults.contains(&target)), "seed {seed}");
            }
            decisions += 1;
        }
    }
    assert!(decisions > 60, "{decisions}");
}

#[test]
fn mc_ad_patterns_have_three_captures_and_detect_each_candidate_without_each_other() {
    let mut dies = 0;
    for seed in 0..8 {
        let scenarios: [Scenario; 2] = [(STUCK, &[SLOW, SLOW_THRICE]), (TRANSITION, &[BROADSIDE, SLOW, FAST_THRICE])];
        let scenario = scenarios[seed as usize % 2];
        let Some(mut case) = FailingDie::new(seed, scenario, 2, 8, false) else { continue };
        dies += 1;
        let options = AdaptOptions { max_rounds: 1, ..with_candidates(&mut case, Strategy::McAd, scenario.0) };
        let run = case.run(&options);
        let all = case.all_patterns().pop().unwrap();
        let request = run.requests().next().unwrap();
        let applied = &run.rounds[0].evidence.patterns;
        assert!(request.purposes.iter().all(|&purpose| purpose == Purpose::McAd), "seed {seed}");
        assert!(request.patterns.iter().all(|generated| generated.pattern.frames.len() == 3), "seed {seed}");
        let candidates = &run.steps[0].candidates;
        let detections = |set: &PatternSet| -> Vec<Vec<Lanes>> {
            candidates.iter().map(|candidate| distinguishing_lanes(set, &[candidate.fault], &[])).collect()
        };
        let possible = detections(&all);
        let achieved = detections(applied);
        for (quiet, detected) in (0..candidates.len()).flat_map(|a| (0..candidates.len()).map(move |b| (a, b))) {
            let parts = |of: &[Vec<Lanes>]| of[detected].iter().zip(&of[quiet]).any(|(&a, &b)| (a & !b).any());
            let is_excused = candidates[quiet].dominates.contains(&detected);
            assert!(is_excused || parts(&possible) == parts(&achieved), "seed {seed}");
        }
    }
    assert!(dies >= 5, "only {dies} dies");
}

#[test]
fn limits_are_honoured_and_a_tight_one_is_spent_on_splitting() {
    let mut stopped = 0;
    let mut narrowed = PassRate::default();
    for seed in 0..90 {
        let Some(case) = FailingDie::new(seed, [STATIC, TIMED][seed as usize % 2], 2, 4, false) else { continue };
        let strategy = Strategy::ALL[seed as usize % 3];
        let max_rounds = seed as usize % 2;
        let max_patterns = seed as usize % 5;
        let run = case.run(&AdaptOptions { max_rounds, ..options(strategy) });
        assert!(run.rounds.len() <= max_rounds && run.ending() != Ending::PatternLimit, "seed {seed}");
        assert!(max_rounds > 0 || run.ending() == Ending::RoundLimit, "seed {seed}");
        let run = case.run(&AdaptOptions { max_patterns, ..options(strategy) });
        assert!(run.requests().map(|request| request.patterns.len()).sum::<usize>() <= max_patterns, "seed {seed}");
        stopped += usize::from(run.ending() == Ending::PatternLimit);

        let run = case.run(&AdaptOptions { max_patterns: 1, ..options(Strategy::Both) });
        let is_modelled = answer(&run.steps[0]).iter().all(|fault| fault.kind.is_modelled());
        if run.steps[0].multiplets > 1 && is_modelled && run.steps[0].diagnosis.status() == Status::Explained {
            narrowed.add(seed, run.requests().next().unwrap().purposes == [Purpose::Split]);
            assert_eq!(run.ending(), Ending::PatternLimit, "seed {seed}");
        }
    }
    assert!(stopped > 40, "{stopped}");
    narrowed.assert_at_least(100, 40);
}

#[test]
fn the_same_arguments_give_the_same_step_and_a_cancelled_one_gives_none() {
    let case = (0..).find_map(|seed| FailingDie::new(seed, TIMED, 2, 8, false)).unwrap();
    let [a, b] = [(); 2].map(|()| case.run(&options(Strategy::Both)));
    assert_eq!(format!("{:?}", a.steps), format!("{:?}", b.steps));
    let cancel = Cancel::default();
    cancel.cancel();
    assert!(step(std::slice::from_ref(&case.first), &a.rounds, &options(Strategy::Both), &cancel).is_err());
}
