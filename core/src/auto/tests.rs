use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use rand::Rng;

use super::fallback::fewest;
use super::search::Search;
use crate::die::Die;
use crate::testing::naive;
use crate::testing::random::{BROADSIDE, Design, EVERY_FORM, SKEWED, SLOW, seeded};
use crate::*;

const STUCK: &[Kind] = &[Kind::StuckAt0, Kind::StuckAt1];
const PLAIN: &[Kind] = &[Kind::StuckAt0, Kind::StuckAt1, Kind::SlowToRise, Kind::SlowToFall];

fn diagnosed(set: &Arc<PatternSet>, log: FailLog) -> Diagnosis {
    let options = Options { max_multiplets: 1000, budget: 20_000_000, ..Options::default() };
    diagnose(&[Evidence::new(set.clone(), log)], &options, &Cancel::default()).unwrap()
}

fn every_fault(netlist: &Netlist, kinds: &[Kind]) -> Vec<Fault> {
    let sites = (0..netlist.sites().len()).map(SiteId::new);
    sites.flat_map(|site| kinds.iter().map(move |&kind| Fault::new(site, kind))).collect()
}

fn lists(diagnosis: &Diagnosis, is_wanted: impl Fn(Fault) -> bool) -> bool {
    let defects = diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
    defects.flat_map(|defect| &defect.suspects).any(|&suspect| is_wanted(suspect))
}

/// Whether the naive evaluator agrees with a log wherever both it and the log are known.
fn fits(set: &PatternSet, faults: &[Fault], log: &FailLog) -> bool {
    (0..set.len()).all(|pattern| {
        naive::respond(set, &set.pattern(pattern), faults).into_iter().enumerate().all(|(index, simulated)| {
            let point = PointId::new(index);
            let failed = log.failures.contains(&Failure { pattern, point });
            let seen = set.expected(pattern, point).inverted_if(failed);
            simulated == Bit::X
                || seen == Bit::X
                || simulated == seen
                || !failed && log.cut.is_some_and(|cut| pattern >= cut)
        })
    })
}

#[test]
fn the_multiplets_are_as_small_as_brute_force_finds() {
    let mut sizes = [0; 4];
    for seed in 0..12 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 10, false);
        let set = design.patterns(random, 20, &[SLOW], 0.0);
        let all = every_fault(&design.netlist, STUCK);
        // The log of every single and double fault, so that a die with three is known to need them all or not.
        let mut fewest: HashMap<Vec<Failure>, usize> = HashMap::new();
        for (index, &a) in all.iter().enumerate() {
            for &b in all[..index].iter().filter(|b| b.site != a.site) {
                fewest.entry(inject(&set, &[a, b]).unwrap()).or_insert(2);
            }
        }
        fewest.extend(all.iter().map(|&fault| (inject(&set, &[fault]).unwrap(), 1)));
        for die in 0..24 {
            let failures = naive::failures(&set, &design.faults(random, 2 + die % 2, STUCK));
            if !failures.is_empty() {
                let smallest = fewest.get(&failures).copied().unwrap_or(3);
                let diagnosis = diagnosed(&set, FailLog::new(failures.clone()));
                let best = &diagnosis.multiplets[0];
                // One bridge or broken chain may be likelier than the stuck-at faults. Nothing may be larger.
                let is_stuck = best.first_suspects().iter().all(|fault| STUCK.contains(&fault.kind));
                assert!(best.exact && best.defects.len() <= smallest, "seed {seed}, die {die}: {best:?}");
                if !is_stuck {
                    continue;
                }
                assert_eq!(best.defects.len(), smallest, "seed {seed}, die {die}");
                assert_eq!(naive::failures(&set, &best.first_suspects()), failures);
                sizes[smallest] += 1;
            }
        }
    }
    assert!(sizes[1..].iter().all(|&count| count > 10), "{sizes:?}");
}

#[test]
fn a_defect_lists_just_the_suspects_that_can_stand_in() {
    let mut checked = 0;
    for seed in 0..40 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 12, seed % 8 == 1);
        let forms = [&[SLOW][..], &[BROADSIDE], &[SKEWED], &EVERY_FORM[1..]][seed as usize / 2 % 4];
        let set = design.patterns(random, 12, forms, if seed % 2 == 0 { 0.0 } else { 0.05 });
        let mut log = FailLog::new(naive::failures(&set, &design.faults(random, 2, PLAIN)));
        if seed % 3 == 0 {
            log.failures.retain(|failure| failure.pattern < 8);
            log.cut = Some(8);
        }
        let diagnosis = diagnosed(&set, log.clone());
        assert_eq!(diagnosis.status() == Status::Explained, !log.failures.is_empty(), "seed {seed}");
        for multiplet in diagnosis
            .multiplets
            .iter()
            .take(1)
            .filter(|best| best.first_suspects().iter().all(|fault| PLAIN.contains(&fault.kind)))
        {
            for (index, defect) in multiplet.defects.iter().enumerate() {
                let mut faults = multiplet.first_suspects();
                let family = faults.swap_remove(index).kind.family();
                let is_vacant = |fault: &Fault| {
                    faults.iter().all(|other| other.site != fault.site || other.kind.family() == Family::Transition)
                };
                let candidates = every_fault(&design.netlist, PLAIN)
                    .into_iter()
                    .filter(|fault| fault.kind.family() == family)
                    .filter(is_vacant);
                let fitting: BTreeSet<Fault> =
                    candidates.filter(|&fault| fits(&set, &[&faults[..], &[fault]].concat(), &log)).collect();
                let equals = defect.suspects.iter().copied().filter(|fault| fault.kind.family() == family);
                assert_eq!(equals.collect::<BTreeSet<_>>(), fitting, "seed {seed}");
                checked += 1;
            }
        }
    }
    assert!(checked > 25);
}

#[test]
fn every_exact_claim_holds_whatever_the_defects() {
    let kinds: Vec<Kind> = Kind::all().filter(|&kind| kind != Kind::Erratic).collect();
    let mut explained = 0;
    for seed in 0..40 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 16, false);
        let set = design.patterns(random, 30, if seed % 2 == 0 { &[SLOW] } else { EVERY_FORM }, 0.0);
        let log = FailLog::new(naive::failures(&set, &design.faults(random, 1 + seed as usize / 30, &kinds)));
        let diagnosis = diagnosed(&set, log.clone());
        explained += usize::from(log.failures.is_empty() || diagnosis.multiplets.iter().any(|found| found.exact));
        for multiplet in diagnosis.multiplets.iter().filter(|multiplet| multiplet.exact).take(3) {
            for (index, defect) in multiplet.defects.iter().enumerate() {
                for &suspect in defect.suspects.iter().take(5) {
                    let mut faults = multiplet.first_suspects();
                    faults[index] = suspect;
                    assert!(
                        faults.iter().any(|fault| fault.kind == Kind::Erratic) || fits(&set, &faults, &log),
                        "seed {seed}"
                    );
                }
            }
        }
    }
    assert!(explained >= 38, "{explained}");
}

/// The share of dies with one defect of these kinds, and plenty of failures, whose answer passes a test.
fn share_right(kinds: &[Kind], forms: &[&[Timing]], is_right: impl Fn(Fault, &Diagnosis) -> bool) -> f64 {
    let mut right = 0;
    let mut dies = 0;
    for seed in 0..40 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 30, false);
        let set = design.patterns(random, 250, forms, 0.0);
        let fault = design.faults(random, 1, kinds)[0];
        let failures = inject(&set, &[fault]).unwrap();
        if failures.len() >= 30 {
            dies += 1;
            right += u32::from(is_right(fault, &diagnosed(&set, FailLog::new(failures))));
        }
    }
    assert!(dies >= 10);
    f64::from(right) / f64::from(dies)
}

fn is_named_alone(fault: Fault, diagnosis: &Diagnosis) -> bool {
    diagnosis.status() == Status::Explained
        && diagnosis.multiplets[0].defects.len() == 1
        && lists(diagnosis, |suspect| suspect == fault)
}

#[test]
fn a_bridge_is_named_with_its_aggressor() {
    assert!(share_right(&[Kind::Dominant, Kind::WiredAnd, Kind::WiredOr], &[SLOW], is_named_alone) >= 0.85);
}

#[test]
fn a_chain_defect_of_any_kind_is_placed() {
    let kinds: Vec<Kind> = Kind::all().filter(|kind| kind.family() == Family::Chain).collect();
    assert!(share_right(&kinds, &[&[], SLOW], is_named_alone) >= 0.9);
}

#[test]
fn an_erratic_site_is_not_dressed_up_as_a_crowd_of_faults() {
    let is_right = |fault: Fault, diagnosis: &Diagnosis| {
        let [defect] = &diagnosis.multiplets[0].defects[..] else { return false };
        defect.suspects.contains(&fault) && defect.behaviour.as_ref().is_some_and(|words| words.contains("activations"))
    };
    assert!(share_right(&[Kind::Erratic], &[SLOW], is_right) >= 0.9);
}

/// `y = a AND b AND c`, seen on an output of its own and through an inverter, with 40 patterns of each input value.
fn and_gate() -> Arc<PatternSet> {
    let mut builder = NetlistBuilder::default();
    let inputs = ["a", "b", "c"].map(|name| {
        let node = builder.node();
        let net = builder.net(name);
        builder.define_input(node, name);
        builder.site(name, Site::driver(node, net, None));
        builder.output(name, node);
        node
    });
    let gate = builder.gate(Op::And, &inputs);
    let net = builder.net("y");
    let cell = builder.instance("g", "AND3", "");
    builder.site("y", Site::driver(gate, net, Some(cell)));
    builder.output("y", gate);
    let netlist = Arc::new(builder.finish().unwrap().0);
    let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
    let mut set = PatternSetBuilder::new(netlist, layout);
    for number in 0..320u64 {
        let inputs = [4, 2, 1].map(|bit| Bit::from(number & bit != 0));
        set.push(&Pattern::new(number, Vec::new(), vec![Frame::new(SLOW[0], inputs.into())])).unwrap();
    }
    Arc::new(set.finish(Vec::new()))
}

fn and_gate_failing(patterns: impl Iterator<Item = usize>) -> Diagnosis {
    diagnosed(&and_gate(), FailLog::new(patterns.map(|pattern| Failure { pattern, point: PointId::new(3) }).collect()))
}

#[test]
fn a_cell_defect_lists_the_input_values_that_fail() {
    let diagnosis = and_gate_failing((0..320).filter(|pattern| [0b010, 0b101].contains(&(pattern % 8))));
    let [defect] = &diagnosis.multiplets[0].defects[..] else { panic!("{diagnosis:?}") };
    let cell = defect.cell.as_ref().unwrap();
    assert_eq!((cell.failing.join(" "), cell.passing.join(" ")), ("010 101".into(), "000 001 011 100 110 111".into()));
    assert_eq!(defect.behaviour.as_deref(), Some("a defect inside the cell: like stuck-at-1 in 80 of 280 activations"));
}

#[test]
fn an_intermittent_fault_is_erratic_and_a_lost_row_is_noise() {
    let activations = || (0..320).filter(|pattern| pattern % 8 == 7);
    let intermittent = and_gate_failing(activations().filter(|pattern| pattern % 3 != 0));
    let defect = &intermittent.multiplets[0].defects[0];
    assert_eq!(
        (defect.behaviour.as_deref(), &defect.cell),
        (Some("an intermittent: like stuck-at-0 in 27 of 40 activations"), &None)
    );

    let noisy = and_gate_failing(activations().skip(1));
    assert_eq!((noisy.status(), noisy.ranking[0].fault.kind), (Status::Partial, Kind::StuckAt0));
    assert_eq!(noisy.multiplets[0].counts, Counts { tfsf: 39, tfsp: 0, tpsf: 1 });
    assert!(noisy.multiplets.iter().all(|multiplet| !multiplet.exact), "{noisy:?}");
}

#[test]
fn an_unknown_observation_neither_passes_nor_fails() {
    let at = |pattern| Failure { pattern, point: PointId::new(3) };
    let failures = (15..320).step_by(8).map(at).collect();
    // The fault would fail the first of these and pass the second.
    let log = FailLog { failures, unknown: vec![at(7), at(300)], ..FailLog::default() };
    let best = &diagnosed(&and_gate(), log).multiplets[0];
    assert_eq!((best.exact, best.counts), (true, Counts { tfsf: 39, tfsp: 0, tpsf: 0 }));
    assert_eq!(best.first_suspects()[0].kind, Kind::StuckAt0);
}

#[test]
fn a_gross_defect_gets_its_largest_parts_and_no_long_search() {
    const WIRES: usize = 100;
    let mut builder = NetlistBuilder::default();
    for name in (0..WIRES).map(|wire| format!("w{wire}")) {
        let node = builder.node();
        let net = builder.net(&name);
        builder.define_input(node, &name);
        builder.site(&name, Site::driver(node, net, None));
        builder.output(&name, node);
    }
    let netlist = Arc::new(builder.finish().unwrap().0);
    let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
    let mut set = PatternSetBuilder::new(netlist.clone(), layout);
    let random = &mut seeded(1);
    for number in 0..64 {
        let inputs = (0..WIRES).map(|_| random.random::<bool>().into()).collect();
        set.push(&Pattern::new(number, Vec::new(), vec![Frame::new(SLOW[0], inputs)])).unwrap();
    }
    let set = Arc::new(set.finish(Vec::new()));
    let diagnosis = diagnosed(&set, FailLog::new(inject(&set, &every_fault(&netlist, &STUCK[..1])).unwrap()));
    let best = &diagnosis.multiplets[0];
    assert_eq!((best.exact, best.defects.len(), best.counts.tpsf), (false, 64, 0));
    assert!(diagnosis.work < 1_000_000, "{}", diagnosis.work);
}

#[test]
fn a_stray_failure_is_listed_as_unexplained() {
    let stray = Failure { pattern: 2, point: PointId::new(0) };
    let stuck = (0..320).filter(|pattern| pattern % 8 == 7).map(|pattern| Failure { pattern, point: PointId::new(3) });
    let diagnosis = diagnosed(&and_gate(), FailLog::new(stuck.chain([stray]).collect()));
    assert_eq!((diagnosis.status(), diagnosis.multiplets[0].first_suspects().len()), (Status::Partial, 1));
    assert_eq!(diagnosis.multiplets[0].unexplained, [LoggedFailure { evidence: 0, failure: stray }]);
}

#[test]
fn sat_alone_finds_the_fewest_faults_of_a_pool() {
    let options = Options::default();
    let cancel = Cancel::default();
    for seed in 0..25 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 14, false);
        let set = design.patterns(random, 20, &EVERY_FORM[1..], 0.0);
        let faults = design.faults(random, 3, PLAIN);
        let evidence = [Evidence::new(set.clone(), FailLog::new(naive::failures(&set, &faults)))];
        let mut pool = every_fault(&design.netlist, PLAIN);
        pool.retain(|fault| faults.contains(fault) || random.random_bool(0.3));
        let mut search = Search::new(Die::new(&evidence).unwrap(), &options, &cancel);
        let chosen = fewest(&mut search.evaluator(), &[], &pool, 3).unwrap().faults();
        assert_eq!(naive::failures(&set, &chosen), evidence[0].log.failures, "seed {seed}");
        let is_single = pool.iter().any(|&fault| inject(&set, &[fault]).unwrap() == evidence[0].log.failures);
        assert!(!is_single || chosen.len() <= 1, "seed {seed}");
    }
}

#[test]
fn the_order_of_the_rows_does_not_matter() {
    let random = &mut seeded(3);
    let design = Design::random(random, 30, false);
    let set = design.patterns(random, 300, &[SLOW], 0.0);
    let failures = inject(&set, &design.faults(random, 4, STUCK)).unwrap();
    let forwards = diagnosed(&set, FailLog::new(failures.clone()));
    assert_eq!(forwards.status(), Status::Explained);
    assert_eq!(forwards, diagnosed(&set, FailLog::new(failures.iter().rev().chain(&failures).copied().collect())));
}

#[test]
fn cancelling_in_mid_search_stops_the_work_at_once() {
    // No small set of defects explains failures at random, so the search goes through its stages to the budget's end.
    let random = &mut seeded(3);
    let set = Design::random(random, 60, false).patterns(random, 100, &[SLOW], 0.0);
    let mut failures = Vec::new();
    for pattern in 0..set.len() {
        let points = (0..set.layout().point_count(1)).map(PointId::new);
        failures.extend(points.filter(|_| random.random_bool(0.2)).map(|point| Failure { pattern, point }));
    }
    let evidence = [Evidence::new(set, FailLog::new(failures))];
    let options = Options { budget: 4_000_000, ..Options::default() };
    let work_with = |cancel: &Cancel| Search::new(Die::new(&evidence).unwrap(), &options, cancel).run(&[]).work;
    let uncancelled = work_with(&Cancel::default());
    assert!(uncancelled > 1_000_000, "the die is too easy: {uncancelled}");

    for tenths in 1..10 {
        let moment = uncancelled / 10 * tenths;
        let work = work_with(&Cancel::at_work(moment));
        assert!((moment..moment + uncancelled / 50).contains(&work), "cancelled at {moment}, stopped at {work}");
    }
    assert_eq!(diagnose(&evidence, &options, &Cancel::at_work(uncancelled / 2)), Err(Cancelled));
}
