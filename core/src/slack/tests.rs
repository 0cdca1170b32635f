//! A circuit small enough to time by hand: `y` follows `a XOR b`, 4 ns after `a` and 2 ns after `b`.

use std::sync::Arc;

use super::*;
use crate::*;

const SUSPECTS: [&str; 3] = ["b", "xor", "a"];

/// Pattern `0bABab` goes from AB to ab at speed.
fn two_paths() -> (Arc<PatternSet>, Options) {
    let mut builder = NetlistBuilder::default();
    let [a, b] = ["a", "b"].map(|name| {
        let node = builder.node();
        builder.define_input(node, name);
        node
    });
    let slow = builder.gate(Op::Buf, &[a]);
    let fast = builder.gate(Op::Buf, &[b]);
    let xor = builder.gate(Op::Xor, &[slow, fast]);
    let y = builder.gate(Op::Buf, &[xor]);
    builder.output("y", y);
    for (name, node) in [("a", a), ("b", b), ("slow", slow), ("fast", fast), ("xor", xor), ("y", y)] {
        let net = builder.net(name);
        builder.site(name, Site::driver(node, net, None));
    }
    let netlist = Arc::new(builder.finish().unwrap().0);
    let mut delays = DelaysBuilder::new(&netlist);
    for (name, time) in [("slow", 3.0), ("fast", 1.0), ("y", 1.0)] {
        let arc = CellArc { delay: RiseFall { rise: time, fall: time }, ..CellArc::default() };
        delays.arc(netlist.find_site(name).unwrap(), arc, &[]);
    }
    let options = Options { delays: Some(Arc::new(delays.finish())), clock_period: Some(5.0), ..Options::default() };
    let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
    let mut set = PatternSetBuilder::new(netlist, layout);
    for number in 0..16 {
        let inputs = |bits: u64| vec![Bit::from(bits & 2 != 0), Bit::from(bits & 1 != 0)];
        let launch = Frame::new(Timing::new(false, false), inputs(number >> 2));
        let capture = Frame::new(Timing::new(true, true), inputs(number));
        set.push(&Pattern::new(number, Vec::new(), vec![launch, capture])).unwrap();
    }
    (Arc::new(set.finish(Vec::new())), options)
}

/// The log of a die that fails where the inputs that switch, as `0bab`, are one of these.
fn failing_when(set: &PatternSet, switching: &[usize]) -> FailLog {
    let point = set.layout().output_point(OutputId::new(0), 0);
    let patterns = (0..16).filter(|pattern| switching.contains(&(pattern >> 2 ^ pattern & 3)));
    FailLog::new(patterns.map(|pattern| Failure { pattern, point }).collect())
}

/// A defect with three equally likely suspects.
fn undecided(set: &PatternSet, mechanism: Mechanism) -> Defect {
    let suspects = SUSPECTS.map(|name| Fault::new(set.netlist().find_site(name).unwrap(), Kind::Erratic)).into();
    let details = vec![SuspectDetail { share: 0.3, mechanism, ..SuspectDetail::default() }; 3];
    Defect { suspects, details, confidence: 0.9, ..Defect::default() }
}

fn ranked(set: &Arc<PatternSet>, log: FailLog, options: &Options) -> Vec<(String, SuspectDetail)> {
    ranked_as(Mechanism::Late { rising: true, falling: true }, set, log, options)
}

/// The suspects of such a defect, after the pass.
fn ranked_as(
    mechanism: Mechanism,
    set: &Arc<PatternSet>,
    log: FailLog,
    options: &Options,
) -> Vec<(String, SuspectDetail)> {
    let netlist = set.netlist();
    let defects = vec![undecided(set, mechanism)];
    let ranking = Ranked::in_order(defects[0].suspects.iter().map(|&fault| (fault, 30.0)));
    let multiplets = vec![Multiplet { defects, ..Multiplet::default() }];
    let mut diagnosis = Diagnosis { multiplets, ranking, ..Diagnosis::default() };
    rank_late_suspects(&mut diagnosis, &[Evidence::new(set.clone(), log)], options, &Cancel::default());

    let defect = diagnosis.multiplets.remove(0).defects.remove(0);
    assert!((defect.details.iter().map(|detail| detail.share).sum::<f64>() - 0.9).abs() < 1e-9);
    assert!(diagnosis.ranking.iter().any(|ranked| ranked.rank == 1 && ranked.fault == defect.suspects[0]));
    defect.suspects.iter().map(|fault| netlist.site_name(fault.site).to_owned()).zip(defect.details).collect()
}

/// The range must hold these slacks, and may be wider by the allowance for errors.
#[track_caller]
fn assert_range(detail: &SuspectDetail, least: f64, most: Option<f64>) {
    let range = detail.extra_delay.unwrap();
    assert!((least - 0.9..=least).contains(&range.least), "{range:?}");
    assert_eq!(range.most.is_some(), most.is_some(), "{range:?}");
    assert!(range.most.zip(most).is_none_or(|(found, most)| (most..most + 0.9).contains(&found)), "{range:?}");
}

#[test]
fn the_range_lies_between_the_slack_of_the_failing_and_the_passing_paths() {
    let (set, options) = two_paths();
    let [(first, at_a), (second, at_xor), (_, at_b)] = &ranked(&set, failing_when(&set, &[0b10, 0b11]), &options)[..]
    else {
        panic!("three suspects")
    };
    assert_eq!([first, second], ["a", "xor"]);
    assert_range(at_a, 1.0, None);
    assert_range(at_xor, 1.0, Some(3.0));
    assert!(at_b.extra_delay.is_none() && at_b.share < 0.02);
}

#[test]
fn a_site_on_both_failing_paths_comes_first_and_the_longest_path_stands_in_for_the_period() {
    let (set, mut options) = two_paths();
    for (stated, period) in [(Some(5.0), 5.0), (None, 4.0)] {
        options.clock_period = stated;
        let (name, detail) = ranked(&set, failing_when(&set, &[0b10, 0b01]), &options).remove(0);
        assert!(name == "xor" && detail.share > 0.85);
        assert_range(&detail, period - 2.0, None);
        let range = detail.extra_delay.unwrap();
        assert_eq!((range.clock_period, range.is_period_stated), (period, stated.is_some()));
    }
}

#[test]
fn patterns_past_a_cut_set_no_bound_and_a_log_that_no_delay_fits_changes_nothing() {
    let (set, options) = two_paths();
    let mut log = failing_when(&set, &[0b10]);
    log.cut = Some(0);
    let suspects = ranked(&set, log, &options);
    assert_range(&suspects.iter().find(|(name, _)| name == "xor").unwrap().1, 1.0, None);

    let unfit = ranked(&set, failing_when(&set, &[0b00]), &options);
    assert!(unfit.iter().map(|(name, _)| name).eq(SUSPECTS));
    assert!(unfit.iter().all(|(_, detail)| detail.share == 0.3 && detail.extra_delay.is_none()));
}

#[test]
fn an_intermittent_becomes_a_late_site_only_if_slack_tells_its_failures() {
    let (set, options) = two_paths();
    let intermittent = Mechanism::Intermittent { level: false, rate: 0.2 };
    // These are the patterns in which `a` rises.
    let mut log = failing_when(&set, &[0b10, 0b11]);
    log.failures.retain(|failure| failure.pattern & 0b10 != 0);
    let (name, detail) = ranked_as(intermittent.clone(), &set, log.clone(), &options).remove(0);
    assert_eq!((name.as_str(), &detail.mechanism), ("a", &Mechanism::Late { rising: true, falling: false }));
    assert!(detail.share > 0.8);
    assert_range(&detail, 1.0, None);

    log.failures.truncate(2);
    let unchanged = SuspectDetail { share: 0.3, mechanism: intermittent.clone(), ..SuspectDetail::default() };
    assert!(ranked_as(intermittent, &set, log, &options).iter().all(|(_, detail)| *detail == unchanged));
}

#[test]
fn an_exact_multiplet_of_several_defects_keeps_its_first_suspects() {
    let (set, options) = two_paths();
    let evidence = [Evidence::new(set.clone(), failing_when(&set, &[0b10, 0b01]))];
    for (exact, first) in [(true, "b"), (false, "xor")] {
        let defects = vec![undecided(&set, Mechanism::Late { rising: true, falling: true }); 2];
        let multiplets = vec![Multiplet { exact, defects, ..Multiplet::default() }];
        let mut diagnosis = Diagnosis { multiplets, ..Diagnosis::default() };
        rank_late_suspects(&mut diagnosis, &evidence, &options, &Cancel::default());
        assert!(
            diagnosis.multiplets[0].first_suspects().iter().all(|fault| set.netlist().site_name(fault.site) == first)
        );
    }
}
