//! Sessions end with an answer that predicts the die.

use super::*;

#[test]
fn every_strategy_settles_a_single_fault() {
    let mut dies = 0;
    for seed in 0..180 {
        let scenario = [STATIC, TIMED, LAUNCHED_BY_SHIFT][seed as usize % 3];
        let Some(case) = FailingDie::new(seed, scenario, 1, 4, seed % 5 == 0) else { continue };
        dies += 1;
        let run = case.run(&options(Strategy::ALL[seed as usize / 3 % 3]));
        assert_eq!((run.ending(), run.last().multiplets), (Ending::Settled, 1), "seed {seed}");
        assert!(case.is_predicted_by(run.last()), "seed {seed}");
        assert!(seed % 5 == 0 || suspects(run.last()).contains(&case.faults[0]), "seed {seed}");
    }
    assert!(dies >= 120, "only {dies} dies");
}

/// No session can rule out every larger set of faults, so a few of these crowded dies may fool it.
#[test]
fn every_strategy_settles_several_faults() {
    for &strategy in Strategy::ALL {
        let mut settled = PassRate::default();
        let mut predicted = PassRate::default();
        for seed in 0..120 {
            let scenario = [STATIC, TIMED, LAUNCHED_BY_SHIFT][seed as usize % 3];
            let Some(case) = FailingDie::new(seed, scenario, 2 + seed as usize % 2, 8, seed % 5 == 0) else { continue };
            let run = case.run(&options(strategy));
            settled.add(seed, run.ending() == Ending::Settled);
            predicted.add(seed, case.is_predicted_by(run.last()));
        }
        settled.assert_at_least(95, 80);
        predicted.assert_at_least(95, 80);
    }
}

#[test]
fn a_true_fault_that_the_candidates_lack_is_recovered() {
    let mut recovered = PassRate::default();
    for seed in 0..90 {
        let Some(mut case) = FailingDie::new(seed, STATIC, 2, 12, false) else { continue };
        let missing = case.faults[0];
        let all = case.all_patterns();
        let mut options = options(Strategy::ALL[seed as usize % 3]);
        options.candidates = case.design.faults(&mut case.random, 5, STUCK);
        options.candidates.retain(|&fault| can_distinguish(&all, &[fault], &[missing]));
        options.candidates.push(case.faults[1]);
        if can_distinguish(&all, &case.faults, &case.faults[1..]) {
            let run = case.run(&options);
            let is_new = |candidate: &Candidate| !options.candidates.contains(&candidate.fault);
            let has_grown = run.last().candidates.iter().any(is_new);
            recovered.add(seed, run.ending() == Ending::Settled && case.is_predicted_by(run.last()) && has_grown);
        }
    }
    recovered.assert_at_least(95, 60);
}

#[test]
fn two_faults_that_imitate_one_are_found_out() {
    let mut found_out = PassRate::default();
    let mut from_list = PassRate::default();
    for seed in 0..500 {
        let Some(case) = FailingDie::new(seed, [STATIC, TIMED][seed as usize % 2], 2, 8, false) else { continue };
        let first = diagnose(std::slice::from_ref(&case.first), &Options::default(), &Cancel::default()).unwrap();
        let [defect] = &first.multiplets[0].defects[..] else { continue };
        let all = case.all_patterns();
        if defect.suspects.iter().all(|&suspect| can_distinguish(&all, &case.faults, &[suspect])) {
            let mut options = options(Strategy::Both);
            // Two faults on one net or one cell can do just what an open or a defect inside that cell does.
            let is_found_out = |run: SessionTrace| run.ends_on_no_model() || case.is_predicted_by(run.last());
            found_out.add(seed, is_found_out(case.run(&options)));
            options.candidates = [&case.faults[..], &defect.suspects[..1]].concat();
            from_list.add(seed, is_found_out(case.run(&options)));
        }
    }
    found_out.assert_at_least(100, 20);
    from_list.assert_at_least(100, 20);
}

#[test]
fn candidates_are_decided_without_a_first_log() {
    let mut dies = 0;
    for seed in 0..45 {
        let Some(mut case) = FailingDie::new(seed, [STATIC, TIMED][seed as usize % 2], 2, 16, false) else { continue };
        dies += 1;
        case.first.log = FailLog { cut: Some(0), ..FailLog::default() };
        let mut options = options(Strategy::ALL[seed as usize % 3]);
        options.candidates = [case.design.faults(&mut case.random, 4, STUCK), case.faults.clone()].concat();
        let run = case.run(&options);
        assert!(run.steps[0].candidates.iter().all(|candidate| candidate.verdict != Verdict::Present), "seed {seed}");
        assert_eq!(run.ending(), Ending::Settled, "seed {seed}");
        assert!(case.is_predicted_by(run.last()), "seed {seed}");
    }
    assert!(dies >= 30, "only {dies} dies");
}

#[test]
fn aggressors_and_neighbouring_cells_are_told_apart() {
    // Chain tests alone say which chain is broken, and not where.
    let scenarios: [(Scenario, usize); 2] = [((BRIDGES, &[SLOW, SLOW_TWICE]), 24), ((STUCK_CELLS, &[&[], SLOW]), 4)];
    for (scenario @ (kinds, _), patterns) in scenarios {
        let mut narrowed = 0;
        let mut predicted = PassRate::default();
        for seed in 0..80 {
            let Some(case) = FailingDie::new(seed, scenario, 1, patterns, false) else { continue };
            let run = case.run(&options(Strategy::Both));
            if suspects(&run.steps[0]).contains(&case.faults[0]) {
                let all = case.all_patterns();
                let is_alike =
                    |defect: &Defect| testable_suspects(defect).all(|it| !can_distinguish(&all, &case.faults, &[it]));
                let best = &run.last().diagnosis.multiplets[0];
                predicted.add(seed, run.ending() == Ending::Settled && best.defects.iter().all(is_alike));
                narrowed += usize::from(suspects(run.last()).len() < suspects(&run.steps[0]).len());
            }
        }
        predicted.assert_at_least(95, 25);
        assert!(narrowed >= 10, "{kinds:?}: {narrowed}");
    }
}

#[test]
fn a_die_with_a_slow_log_and_an_at_speed_one_gets_patterns_for_both() {
    let mut predicted = PassRate::default();
    let mut slow_first = PassRate::default();
    for seed in 0..30 {
        let Some(mut case) = FailingDie::new(seed, (TRANSITION, &[BROADSIDE]), 1, 8, false) else { continue };
        let slow = case.design.patterns(&mut case.random, 4, &[SLOW], 0.0);
        let is_seen =
            |stuck: &Fault| stuck.site != case.faults[0].site && !naive::failures(&slow, &[*stuck]).is_empty();
        let Some(stuck) = case.design.faults(&mut case.random, 20, STUCK).into_iter().find(is_seen) else { continue };
        case.faults.push(stuck);
        let log = |set: &PatternSet| FailLog::new(naive::failures(set, &case.faults));
        let first = [&case.first.patterns, &slow].map(|set| Evidence::new(set.clone(), log(set)));
        let run = SessionTrace::new(&first, &options(Strategy::Both), |_, set, _| log(set));
        slow_first.add(seed, run.requests().next().unwrap().set == 1);
        predicted.add(seed, run.ending() == Ending::Settled && case.is_predicted_by(run.last()));
    }
    predicted.assert_at_least(90, 20);
    slow_first.assert_at_least(80, 20);
}

#[test]
fn an_erratic_die_ends_unsettled() {
    let mut unsettled = PassRate::default();
    let mut located = PassRate::default();
    for seed in 0..60 {
        let Some(mut case) = FailingDie::new(seed, (STUCK, &[SLOW]), 1, 24, false) else { continue };
        case.faults = vec![Fault::new(case.faults[0].site, Kind::Erratic)];
        let log = |set: &PatternSet| FailLog::new(inject(set, &case.faults).unwrap());
        case.first.log = log(&case.first.patterns);
        let run = case.run_with(&options(Strategy::ALL[seed as usize % 3]), |_, set, _| log(set));
        assert!(matches!(run.ending(), Ending::Settled | Ending::Exhausted), "seed {seed}: {:?}", run.ending());
        if case.first.log.failures.len() > 3 {
            unsettled.add(seed, run.ending() == Ending::Exhausted);
            located.add(seed, suspects(run.last()).iter().any(|suspect| suspect.site == case.faults[0].site));
        }
    }
    unsettled.assert_at_least(90, 30);
    located.assert_at_least(90, 30);
}
