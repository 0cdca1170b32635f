use rand::seq::SliceRandom;

use super::climb::{Climb, pattern_from_bits, run_climbs};
use super::*;
use crate::testing::naive;
use crate::testing::random::{BROADSIDE, Design, SKEWED, seeded};
use crate::*;

const TRANSITIONS: &[Kind] = &[Kind::SlowToRise, Kind::SlowToFall];

#[test]
fn the_search_takes_the_steps_of_the_paper() {
    let mut gains = 0;
    for seed in 0..12 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 25, false);
        let set = design.patterns(random, 1, &[[BROADSIDE, SKEWED][seed as usize % 2]], 0.0);
        let template = Columns::new(&set, 0);
        let faults = design.faults(random, 9, TRANSITIONS);
        let die = &faults[..4];
        let candidates = &faults[1..];
        let sigma = |bits: &[bool]| {
            let test = pattern_from_bits(&template, bits).pattern;
            let seen = naive::respond(&set, &test, die);
            let score =
                |fault: Fault| naive::respond(&set, &test, &[fault]).iter().zip(&seen).filter(|(a, b)| a == b).count();
            candidates.iter().map(|&fault| score(fault) as i64 * if die.contains(&fault) { 1 } else { -1 }).sum::<i64>()
        };
        let mut climbs = Vec::new();
        let mut expected = Vec::new();
        for _ in 0..seed + 1 {
            let mut bits: Vec<bool> = (0..template.width()).map(|_| random.random()).collect();
            let mut order: Vec<usize> = (0..3 * bits.len()).map(|step| step % bits.len()).collect();
            order.shuffle(random);
            climbs.push(Climb { bits: bits.clone(), untried: order.clone() });
            let mut best = sigma(&bits);
            for bit in order.into_iter().rev() {
                bits[bit] ^= true;
                let changed = sigma(&bits);
                gains += usize::from(changed > best);
                bits[bit] ^= changed < best;
                best = best.max(changed);
            }
            expected.push(bits);
        }
        run_climbs(&template, &mut climbs, die, candidates, &Cancel::default()).unwrap();
        assert!(climbs.iter().map(|climb| &climb.bits).eq(&expected), "seed {seed}");
    }
    assert!(gains > 20, "{gains}");
}

#[test]
fn the_reported_figures_are_those_of_the_larger_set() {
    let random = &mut seeded(3);
    let set = Design::random(random, 60, false).patterns(random, 30, &[BROADSIDE, SKEWED], 0.0);
    let options = SharpenOptions { max_added: Some(5), ..Default::default() };
    let run = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| sharpen(&set, &options, &Cancel::default()).unwrap())
    };
    let result = run(1);
    assert_eq!(result, run(3));
    assert_eq!(result.added.iter().map(|new| new.pattern.number).collect::<Vec<_>>(), [30, 31, 32, 33, 34]);
    let total = |figure: fn(&SharpenedDie) -> usize| result.trained.iter().map(figure).sum::<usize>();
    assert!(total(|die| die.after.candidates) < total(|die| die.before.candidates));
    assert!(result.trained.iter().all(|die| die.before.is_large()));
    let trained: Vec<Fault> = result.trained.iter().flat_map(|die| die.faults.clone()).collect();
    assert!(result.unseen.iter().flat_map(|die| &die.faults).all(|fault| !trained.contains(fault)));

    let all: Vec<Pattern> =
        (0..30).map(|old| set.pattern(old)).chain(result.added.iter().map(|new| new.pattern.clone())).collect();
    let faults = FaultList::new(set.netlist(), Family::Transition).classes;
    let joined =
        ResponseDictionary::new(&Arc::new(set.with_patterns(&all).unwrap()), faults, &Cancel::default()).unwrap();
    for die in result.trained.iter().chain(&result.unseen) {
        assert_eq!(joined.diagnose(&die.faults).sharpness, die.after);
    }
}

#[test]
fn the_published_procedure_keeps_only_tests_that_help_the_die_at_hand() {
    let random = &mut seeded(3);
    let set = Design::random(random, 60, false).patterns(random, 30, &[BROADSIDE, SKEWED], 0.0);
    let served = sharpen_as_published(&set, 6, 0, &Cancel::default()).unwrap();
    assert!(served.len() == 6 && served.iter().any(|die| die.tests > 0), "{served:?}");
    for die in served {
        assert!(die.before.is_large() && die.after.candidates + die.tests <= die.before.candidates, "{die:?}");
        assert!(die.tests > 0 || die.after == die.before, "{die:?}");
    }
}

#[test]
fn the_figures_are_those_of_the_papers_second_table() {
    // Defect 4 of s382: four faults, all among its nine candidates.
    let sharpness = Sharpness { faults: 4, candidates: 9, found: 4 };
    assert_eq!([sharpness.excess(), sharpness.resolution(), sharpness.precision()], [2.25, 4.0 / 9.0, 1.0]);
    assert!(sharpness.is_large() && !Sharpness { candidates: 8, ..sharpness }.is_large());
}
