//! The fault dictionary belongs to its pattern set, and no answer shows whether it was there.

use super::*;
use crate::die::Die;
use crate::methods::dictionary::{FaultDictionary, ResponseDictionary};
use crate::methods::gains::GainQuery;
use crate::testing::random::{detected_faults, wide_logic};

/// A die whose failures reach most of the design, on a set that no die has used yet.
fn die_on_a_fresh_set() -> [Evidence; 1] {
    let random = &mut seeded(1);
    let set = wide_logic(random, 10, 100);
    let failures = inject(&set, &detected_faults(random, &set, 8)).unwrap();
    [Evidence::new(set, FailLog::new(failures))]
}

fn dictionary(evidence: &[Evidence], allowance: u64, cancel: &Cancel) -> Option<Arc<ResponseDictionary>> {
    ResponseDictionary::shared(&Die::new(evidence).unwrap(), allowance, cancel)
}

#[test]
fn a_dictionary_is_built_once_counted_in_its_set_and_freed_with_it() {
    let evidence = die_on_a_fresh_set();
    let cancel = Cancel::default();
    let cold_bytes = evidence[0].patterns.bytes();
    let first = dictionary(&evidence, u64::MAX, &cancel).unwrap();
    let warm_bytes = evidence[0].patterns.bytes();
    assert!(warm_bytes > cold_bytes + size_of_val(first.responses.faults()), "{cold_bytes}, {warm_bytes}");

    for _ in 0..3 {
        assert!(!Arc::ptr_eq(&first, &dictionary(&die_on_a_fresh_set(), u64::MAX, &cancel).unwrap()));
    }
    assert!(Arc::ptr_eq(&first, &dictionary(&evidence, u64::MAX, &cancel).unwrap()));
    assert_eq!(evidence[0].patterns.bytes(), warm_bytes);

    drop(evidence);
    assert_eq!(Arc::strong_count(&first), 1);
}

#[test]
fn a_cancelled_build_does_not_keep_the_next_die_from_its_dictionary() {
    let evidence = die_on_a_fresh_set();
    assert!(dictionary(&evidence, u64::MAX, &Cancel::at_work(100)).is_none());
    assert!(dictionary(&evidence, u64::MAX, &Cancel::default()).is_some());
}

#[test]
fn an_answer_is_the_same_whatever_dies_came_before() {
    let cancel = Cancel::default();
    let used = die_on_a_fresh_set();
    let cold_bytes = used[0].patterns.bytes();
    // The set goes from attempts that fail to one that succeeds, and is then asked with too little again.
    let rising = (8..24).map(|power| 1 << power);
    for budget in rising.clone().chain(rising.rev()) {
        let options = Options { method: Method::Weighted, budget, ..Options::default() };
        assert_eq!(diagnose(&used, &options, &cancel), diagnose(&die_on_a_fresh_set(), &options, &cancel), "{budget}");
    }
    assert!(used[0].patterns.bytes() > cold_bytes, "no diagnosis built the dictionary");
}

#[test]
fn the_best_gains_are_those_of_simulating_every_fault() {
    let evidence = die_on_a_fresh_set();
    let mut die = Die::new(&evidence).unwrap();
    let dictionary = FaultDictionary::shared(&die, u64::MAX, &Cancel::default()).unwrap();
    let sites = (0..die.netlist().logic_sites().len()).map(crate::SiteId::new);
    let mut gains = std::collections::BTreeMap::new();
    for fault in sites.flat_map(|site| [false, true].map(|level| Fault::new(site, Kind::stuck_at(level)))) {
        let score = die.score(&fault.into());
        gains.insert(fault, score.fixed - score.broken);
    }
    let highest = *gains.values().max().unwrap();
    for (most_faults, least_gain, range) in [(1, 1, 1), (9, 1, 1000), (9999, 5, 1000), (9999, 1, 3)] {
        let query = GainQuery { most_faults, least_gain, range };
        let mut found: Vec<i64> = dictionary.gains.best(&die, query, |_| true).iter().map(|it| gains[it]).collect();
        let is_full = found.len() == most_faults;
        let floor = if is_full { found[most_faults - 1] } else { least_gain.max(highest / range) };
        // Faults that act alike are listed once, so only the different gains can be compared.
        let expected: std::collections::BTreeSet<i64> = gains.values().copied().filter(|&it| it >= floor).collect();
        found.dedup();
        assert!(found[0] == highest && found.iter().eq(expected.iter().rev()), "{found:?}, {expected:?}");
    }
}
