use super::*;
use crate::logic::Trits;
use crate::testing::naive;
use crate::testing::random::{Design, EVERY_FORM, SLOW, seeded};
use crate::*;

fn modelled_kinds() -> Vec<Kind> {
    Kind::all().filter(|&kind| kind != Kind::Erratic).collect()
}

#[test]
fn the_good_chip_agrees_with_the_naive_evaluator() {
    for seed in 0..40 {
        let random = &mut seeded(seed);
        let x_share = if seed % 2 == 0 { 0.0 } else { 0.1 };
        let count = if seed < 2 { 2000 } else { 30 };
        let set = Design::random(random, 25, seed % 4 == 1).patterns(random, count, EVERY_FORM, x_share);
        for pattern in (0..set.len()).map(|position| set.pattern(position)) {
            assert_eq!(pattern.expected, Some(naive::respond(&set, &pattern, &[])), "seed {seed}");
        }
    }
}

#[test]
fn any_mix_of_faults_agrees_with_the_naive_evaluator() {
    let mut failures = 0;
    for seed in 0..400 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 20, seed % 4 == 1);
        let set = design.patterns(random, 24, EVERY_FORM, if seed % 2 == 0 { 0.0 } else { 0.1 });
        let faults = design.faults(random, 1 + seed as usize % 5, &modelled_kinds());
        let expected = naive::failures(&set, &faults);
        assert_eq!(inject(&set, &faults).unwrap(), expected, "seed {seed}");
        failures += expected.len();
    }
    assert!(failures > 1000);
}

/// One machine moves from set to set and probes in between, as a search does.
#[test]
fn moves_and_probes_leave_nothing_behind() {
    for seed in 0..150 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 14, seed % 4 == 1);
        let set = design.patterns(random, 16, EVERY_FORM, if seed % 2 == 0 { 0.0 } else { 0.1 });
        let kinds = if seed % 3 == 0 { modelled_kinds() } else { modelled_kinds()[..4].to_vec() };
        let mut machine = Machine::new(&design.netlist, [&*set]);
        let mut seen: Vec<Vec<Trits>> = set.blocks.iter().map(|block| block.response.clone()).collect();
        for _ in 0..3 {
            let mut faults = design.faults(random, 8, &kinds);
            let probes = faults.split_off(3);
            let injected: Vec<Injected> = faults.iter().map(|&fault| fault.into()).collect();
            machine.set_faults(&injected, |batch, changes| {
                changes.iter().for_each(|&(point, value)| seen[batch][point.index()] = value);
            });
            for probe in probes.into_iter().filter(|probe| probe.kind.family() != Family::Chain) {
                for (batch, block) in set.blocks.iter().enumerate() {
                    let mut values = seen[batch].clone();
                    let Outcome { lanes, changes } = machine.probe(batch, &probe.into());
                    for &(point, value) in changes {
                        values[point.index()] = values[point.index()].replaced(lanes, value);
                    }
                    for (lane, &position) in block.patterns.iter().enumerate() {
                        let naive =
                            naive::respond(&set, &set.pattern(position as usize), &[&faults[..], &[probe]].concat());
                        for (point, &bit) in naive.iter().enumerate() {
                            let is_evidence = !block.response[point].unknown.get(lane);
                            assert!(!is_evidence || values[point].get(lane) == bit, "seed {seed}");
                        }
                    }
                }
            }
        }
    }
}

#[test]
fn a_bridge_into_its_own_cone_is_refused() {
    let random = &mut seeded(1);
    let design = Design::random(random, 10, false);
    let netlist = &design.netlist;
    let gate = netlist.find_site("n18").unwrap();
    let input = netlist.sites_at(netlist.fanin(netlist.place(gate).node())[0])[0];
    let outcome = inject(&design.patterns(random, 4, &[SLOW], 0.0), &[Fault::bridge(input, Kind::Dominant, gate)]);
    assert!(matches!(outcome, Err(FaultError::Loop(..))));
}

#[test]
fn expected_values_that_the_good_chip_contradicts_are_counted_and_masked() {
    let random = &mut seeded(2);
    let set = Design::random(random, 10, false).patterns(random, 3, &[SLOW], 0.0);
    let mut patterns: Vec<Pattern> = (0..3).map(|position| set.pattern(position)).collect();
    let expected = patterns[1].expected.as_mut().unwrap();
    (expected[0], expected[2]) = (Bit::X, expected[2].inverted_if(true));
    let edited = set.with_patterns(&patterns).unwrap();
    assert_eq!((edited.check().compared, edited.check().contradicted), (set.check().compared - 1, 1));
    assert_eq!(edited.check().by_point, [(PointId::new(2), 1)]);
    assert_eq!([0, 2].map(|point| edited.expected(1, PointId::new(point))), [Bit::X; 2]);
    assert_eq!(edited.expected(0, PointId::new(2)), set.expected(0, PointId::new(2)));
}

#[test]
fn a_fault_is_detected_if_the_naive_evaluator_fails() {
    let mut counts = [0; 2];
    for seed in 0..60 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 20, seed % 4 == 1);
        let set = design.patterns(random, 12, EVERY_FORM, if seed % 2 == 0 { 0.0 } else { 0.1 });
        let faults = design.faults(random, 8, &modelled_kinds()[..4]);
        let expected: Vec<bool> = faults.iter().map(|&fault| !naive::failures(&set, &[fault]).is_empty()).collect();
        assert_eq!(detects(&set, &faults), expected, "seed {seed}");
        expected.iter().for_each(|&detected| counts[usize::from(detected)] += 1);
    }
    assert!(counts.iter().all(|&count| count > 50), "{counts:?}");
}
