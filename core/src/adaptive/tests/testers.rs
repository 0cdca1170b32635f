//! Testers and dies that do not behave like the simulator.

use rand::Rng;

use super::*;

/// Adds a failure to a log, or takes it away.
fn toggle(log: &mut FailLog, failure: Failure) {
    match log.failures.iter().position(|&known| known == failure) {
        Some(index) => _ = log.failures.remove(index),
        None => log.failures.push(failure),
    }
}

#[test]
fn a_hazard_at_a_point_that_was_not_chosen_does_no_harm() {
    let mut hazards = 0;
    for seed in 0..40 {
        let Some(case) = FailingDie::new(seed, [TIMED, LAUNCHED_BY_SHIFT][seed as usize % 2], 2, 8, false) else {
            continue;
        };
        let options = options([Strategy::SoSlat, Strategy::Both][seed as usize / 2 % 2]);
        let noisy = case.run_with(&options, |_, set, request| {
            let mut log = FailLog::new(naive::failures(set, &case.faults));
            let is_promised =
                |pattern: usize| options.strategy == Strategy::SoSlat || request.purposes[pattern] == Purpose::SoSlat;
            for pattern in (0..set.len()).filter(|&pattern| set.timings(pattern).len() > 1 && is_promised(pattern)) {
                for point in
                    (0..set.layout().point_count(1)).filter(|&at| !request.memo.watched.contains(&(pattern, at)))
                {
                    toggle(&mut log, Failure { pattern, point: PointId::new(point) });
                    hazards += 1;
                }
            }
            log
        });
        let clean = case.run(&options);
        assert_eq!((noisy.ending(), suspects(noisy.last())), (clean.ending(), suspects(clean.last())), "seed {seed}");
    }
    assert!(hazards > 200, "{hazards}");
}

#[test]
fn repeats_catch_a_delay_that_depends_on_the_pattern() {
    let mut caught = [PassRate::default(), PassRate::default()];
    for seed in 0..60 {
        let Some(mut case) = FailingDie::new(seed, TIMED, 1, 64, false) else { continue };
        // The delay shows only while two other signals are alike, as crosstalk might have it.
        let fault = case.faults[0];
        let cell = seed as usize % 5;
        let log = |set: &PatternSet| {
            let acts = |pattern: Pattern| pattern.load[cell] == pattern.frames[0].inputs[seed as usize % 4];
            FailLog::new(
                naive::failures(set, &[fault]).into_iter().filter(|it| acts(set.pattern(it.pattern))).collect(),
            )
        };
        case.first.log = log(&case.first.patterns);
        if case.first.log.failures.is_empty() {
            continue;
        }
        for (repeats, caught) in [1, 12].into_iter().zip(&mut caught) {
            let options =
                AdaptOptions { repeats, max_rounds: 1, candidates: vec![fault], ..quick_options(Strategy::SoSlat) };
            let run = case.run_with(&options, |_, set, _| log(set));
            let round = &run.rounds[0];
            let own =
                round.memo.so_slat_tests.iter().filter(|it| it.target.resolve(&case.design.netlist) == Some(fault));
            let patterns: Vec<Pattern> =
                own.map(|it| Pattern { number: 0, ..round.evidence.patterns.pattern(it.pattern) }).collect();
            assert!(patterns.iter().enumerate().all(|(at, pattern)| !patterns[..at].contains(pattern)), "seed {seed}");
            if !patterns.is_empty()
                && !run
                    .last()
                    .diagnosis
                    .multiplets
                    .first()
                    .is_some_and(|best| best.exact && answer(run.last())[0].kind != Kind::Erratic)
            {
                caught.add(seed, run.last().candidates[0].verdict == Verdict::Present);
            }
        }
    }
    caught[1].assert_at_least(95, 20);
    assert!(caught[0].wrong.len() > caught[1].wrong.len() + 3, "{caught:?}");
}

#[test]
fn a_swapped_die_is_inconsistent() {
    let mut noticed = PassRate::default();
    for seed in 0..90 {
        let scenario = [STATIC, TIMED][seed as usize % 2];
        let Some(mut case) = FailingDie::new(seed, scenario, 2, 16, false) else { continue };
        let other = case.design.faults(&mut case.random, seed as usize / 2 % 3, scenario.0);
        let failures = naive::failures(&case.first.patterns, &other);
        // A die that shares failures with the first cannot be sure to be told from it by one pattern.
        if failures.iter().all(|failure| !case.first.log.failures.contains(failure)) {
            let options = quick_options(Strategy::ALL[seed as usize / 6 % 3]);
            let run = case.run_with(&options, |_, set, _| FailLog::new(naive::failures(set, &other)));
            let is_noticed = matches!(run.ending(), Ending::Inconsistent(reason) if reason.contains("same pattern"));
            noticed.add(seed, is_noticed && run.last().diagnosis.multiplets.is_empty());
        }
    }
    noticed.assert_at_least(100, 40);
}

#[test]
fn one_flaky_answer_never_settles_a_wrong_one() {
    // A false answer to the one pattern that splits two suspects looks just like a true one. So every suspect that only
    // one pattern speaks against has to get another.
    let mut noticed = 0;
    let mut harmless = PassRate::default();
    for seed in 0..96 {
        let Some(case) = FailingDie::new(seed, [STATIC, TIMED][seed as usize % 2], 1, 8, false) else { continue };
        let random = &mut seeded(seed);
        let run = case.run_with(&quick_options(Strategy::ALL[seed as usize % 3]), |round, set, _| {
            let mut log = FailLog::new(naive::failures(set, &case.faults));
            let pattern = random.random_range(0..set.len());
            let point = PointId::new(random.random_range(0..set.layout().point_count(1)));
            match (round, log.failures.first().copied()) {
                (0, Some(lost)) if seed % 4 < 2 => log.failures.retain(|failure| failure.pattern != lost.pattern),
                (0, _) => toggle(&mut log, Failure { pattern, point }),
                _ => {}
            }
            log
        });
        let is_noticed = run.ending() != Ending::Settled;
        noticed += usize::from(is_noticed);
        harmless.add(seed, is_noticed || case.is_predicted_by(run.last()));
    }
    println!("{noticed} noticed");
    harmless.assert_at_least(100, 80);
    assert!(noticed > 60, "{noticed}");
}

#[test]
fn rounds_that_were_not_logged_settle_nothing() {
    let mut dies = 0;
    for seed in 0..24 {
        let Some(case) = FailingDie::new(seed, STATIC, 2, 16, false) else { continue };
        dies += 1;
        let options = AdaptOptions { max_rounds: 4, ..options(Strategy::ALL[seed as usize % 3]) };
        let run = case.run_with(&options, |_, _, _| FailLog { cut: Some(0), ..FailLog::default() });
        assert_ne!(run.ending(), Ending::Settled, "seed {seed}");
    }
    assert!(dies >= 16, "only {dies} dies");
}

/// The first rows of a log, with no word of whether there were more.
fn first_rows(mut failures: Vec<Failure>, rows: usize) -> FailLog {
    failures.truncate(rows);
    FailLog { end_is_unstated: !failures.is_empty(), failures, ..FailLog::default() }
}

#[test]
fn a_first_log_that_is_cut_in_silence_is_read_as_cut() {
    let mut right = PassRate::default();
    for seed in 0..30 {
        let Some(mut case) = FailingDie::new(seed, STATIC, 1, 200, false) else { continue };
        if case.first.log.failures.len() < 40 {
            continue;
        }
        case.first.log = first_rows(case.first.log.failures.clone(), 20);
        let run = case
            .run_with(&options(Strategy::Both), |_, set, _| first_rows(naive::failures(set, &case.faults), usize::MAX));
        let diagnosis = &run.last().diagnosis;
        let cut_logs: Vec<usize> = diagnosis.assumed_cuts.iter().map(|cut| cut.evidence).collect();
        assert_eq!(diagnosis.status(), Status::Partial, "seed {seed}");
        right.add(seed, cut_logs == [0] && run.ending() == Ending::Settled && case.is_predicted_by(run.last()));
    }
    right.assert_at_least(100, 10);
}

#[test]
fn a_round_that_is_cut_in_silence_contradicts_nothing() {
    let mut right = PassRate::default();
    for seed in 0..30 {
        let Some(case) = FailingDie::new(seed, STATIC, 1, 200, false) else { continue };
        if case.first.log.failures.len() < 40 {
            continue;
        }
        // The round repeats the first patterns, so each row that it lacks would be a contradiction.
        let log = first_rows(case.first.log.failures.clone(), 20);
        let round = Round::new(Evidence::new(case.first.patterns.clone(), log), RequestRecord::default());
        let step =
            step(std::slice::from_ref(&case.first), &[round], &options(Strategy::Both), &Cancel::default()).unwrap();
        let cut_logs: Vec<usize> = step.diagnosis.assumed_cuts.iter().map(|cut| cut.evidence).collect();
        right.add(seed, cut_logs == [1] && case.is_predicted_by(&step));
    }
    right.assert_at_least(100, 10);
}

#[test]
fn a_failing_die_with_no_usable_row_is_neither_passing_nor_settled() {
    let mut case = (0..).find_map(|seed| FailingDie::new(seed, STATIC, 1, 16, false)).unwrap();
    case.first.log = FailLog { unusable_rows: 3, ..FailLog::default() };
    let run = case.run_with(&options(Strategy::Both), |_, _, _| FailLog::default());
    assert_eq!((run.last().diagnosis.status(), run.ending()), (Status::NoEvidence, Ending::Exhausted));
}
