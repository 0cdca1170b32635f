//! Each rule, with numbers that make it a fault of the naive evaluator's, or on a circuit worked out by hand.

use std::sync::Arc;

use rand::Rng;

use super::bridge::{Bridge, BridgedNet};
use super::cell::{CellLogic, Short, StuckOpen};
use super::droop::{Droop, StarvedGate};
use super::intermittent::Intermittent;
use super::late::LateSite;
use super::open::{Aggressor, Open};
use super::rule::{Receiver, Rule};
use super::*;
use crate::delays::{LateEdges, Lateness};
use crate::testing::naive;
use crate::testing::random::{Design, EVERY_FORM, seeded};
use crate::*;

fn failures(set: &Arc<PatternSet>, faults: &[Fault], rule: impl Rule + 'static) -> Vec<Failure> {
    let defect = PhysicalDefect::new(PhysicalKind::Open, vec![SiteId::new(0)], rule);
    failures_of(std::slice::from_ref(set), 0, faults, &[defect]).unwrap()
}

#[test]
fn at_their_extremes_the_rules_are_textbook_faults_also_beside_others() {
    let mut failing = 0;
    for seed in 0..60 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 30, false);
        let set = design.patterns(random, 30, EVERY_FORM, 0.0);
        let netlist = &design.netlist;
        let mut faults = design.faults(random, 1, &[Kind::Dominant]);
        let bridge = faults[0];
        faults.extend(design.faults(random, 1, &[Kind::StuckAt0, Kind::SlowToRise, Kind::WiredOr, Kind::Chain1]));
        let nodes = |fault: Fault| Vec::from_iter(fault.ends().map(|site| netlist.place(site).node()));
        let shares_node = nodes(faults[1]).iter().any(|node| nodes(bridge).contains(node));
        if shares_node || inject(&set, &faults).is_err() {
            continue;
        }
        let others = &faults[1..];
        let with = |fault: Fault| naive::failures(&set, &[fault, others[0]]);
        let place = netlist.place(bridge.site);
        let aggressor = netlist.place(bridge.other.unwrap());
        let receivers = |place| vec![Receiver { place, threshold: 0.5 }];

        let aggressors = vec![Aggressor { place: aggressor, coupling: 0.9 }];
        assert_eq!(failures(&set, others, Open { floating: receivers(place), trapped: 0.0, aggressors }), with(bridge));

        let net = |place: Place| BridgedNet {
            driver: place.node(),
            pull_up: 100.0,
            pull_down: 1.0,
            receivers: receivers(place),
        };
        let wired = Fault::bridge(bridge.site, Kind::WiredAnd, bridge.other.unwrap());
        if inject(&set, &[wired, others[0]]).is_ok() {
            assert_eq!(
                failures(&set, others, Bridge { nets: [net(place), net(aggressor)], resistance: 0.0 }),
                with(wired)
            );
        }
        let too_weak = Bridge { nets: [net(place), net(aggressor)], resistance: 1000.0 };
        assert_eq!(failures(&set, others, too_weak), naive::failures(&set, others));

        let level = random.random();
        let always = Intermittent { place, level, rate: 1.0, burst: 1, seed };
        let stuck = with(Fault::new(bridge.site, Kind::stuck_at(level)));
        assert_eq!(failures(&set, others, always), stuck);
        failing += usize::from(stuck != naive::failures(&set, others));
    }
    assert!(failing > 10);
}

/// `y = NAND(a, b)` and `z = NOT(b)`, with every pair of input values at speed. Pattern `0bABab` goes from AB to ab.
fn two_gates() -> Arc<PatternSet> {
    let mut builder = NetlistBuilder::default();
    let [a, b] = ["a", "b"].map(|name| {
        let node = builder.node();
        builder.define_input(node, name);
        node
    });
    let y = builder.gate(Op::Nand, &[a, b]);
    let z = builder.gate(Op::Not, &[b]);
    for (name, node) in [("a", a), ("b", b), ("y", y), ("z", z)] {
        let net = builder.net(name);
        builder.site(name, Site::driver(node, net, None));
    }
    builder.output("y", y);
    builder.output("z", z);
    let netlist = Arc::new(builder.finish().unwrap().0);
    let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
    let mut set = PatternSetBuilder::new(netlist, layout);
    for number in 0..16 {
        let inputs = |bits: u64| vec![Bit::from(bits & 2 != 0), Bit::from(bits & 1 != 0)];
        let launch = Frame::new(Timing::new(false, false), inputs(number >> 2));
        let capture = Frame::new(Timing::new(true, true), inputs(number));
        set.push(&Pattern::new(number, Vec::new(), vec![launch, capture])).unwrap();
    }
    Arc::new(set.finish(Vec::new()))
}

fn failing_patterns(set: &Arc<PatternSet>, output: &str, rule: impl Rule + 'static) -> Vec<usize> {
    let on_output = failures(set, &[], rule).into_iter().filter(|failure| set.point_name(failure.point).0 == output);
    on_output.map(|failure| failure.pattern).collect()
}

#[test]
fn a_nand_gate_fails_as_its_transistors_say() {
    let set = two_gates();
    let cell = || CellLogic::behind(set.netlist(), set.netlist().find_site("y").unwrap()).unwrap();
    // The pull-up of a is open: y floats at ab = 01, and is wrong if it was low before.
    assert_eq!(failing_patterns(&set, "y", StuckOpen { cell: cell(), input: 0, conducts_at: false }), [0b1101]);
    let pull_down = StuckOpen { cell: cell(), input: 0, conducts_at: true };
    assert_eq!(failing_patterns(&set, "y", pull_down), [0b0011, 0b0111, 0b1011]);

    let ending_in = |ends: &[usize]| Vec::from_iter((0..16).filter(|pattern| ends.contains(&(pattern & 3))));
    let inputs_shorted = Short { cell: cell(), input: 0, other_input: Some(1), high_wins: true };
    assert_eq!(failing_patterns(&set, "y", inputs_shorted), ending_in(&[0b01, 0b10]));
    let output_shorted = Short { cell: cell(), input: 0, other_input: None, high_wins: false };
    assert_eq!(failing_patterns(&set, "y", output_shorted), ending_in(&[0b00, 0b01]));
}

#[test]
fn a_droop_fails_its_gates_only_when_they_draw_together() {
    let set = two_gates();
    let node = |name| set.netlist().place(set.netlist().find_site(name).unwrap()).node();
    let droop = || {
        let gates = ["y", "z"].map(|name| StarvedGate { node: node(name), current: 0.5, margin: 0.7 });
        Droop { rail: true, gates: gates.into() }
    };
    let with_b_low = Vec::from_iter((0..16).step_by(2));
    assert_eq!(failing_patterns(&set, "y", droop()), with_b_low);
    assert_eq!(failing_patterns(&set, "z", droop()), with_b_low);
}

#[test]
fn a_small_delay_fails_only_the_path_whose_slack_it_passes() {
    let set = two_gates();
    let netlist = set.netlist();
    let site = |name| netlist.find_site(name).unwrap();
    let mut builder = DelaysBuilder::new(netlist);
    for (name, time) in [("y", 3.0), ("z", 1.0)] {
        builder.arc(site(name), CellArc { delay: RiseFall { rise: time, fall: time }, ..CellArc::default() }, &[]);
    }
    let delays = Arc::new(builder.finish());
    let late = |extra| {
        let lateness = Lateness { place: netlist.place(site("b")), edges: LateEdges::Rising, extra };
        LateSite { site: site("b"), lateness, delays: delays.clone(), period: 4.0 }
    };
    assert_eq!(failures(&set, &[], late(0.9)), []);
    assert_eq!(failing_patterns(&set, "y", late(1.1)), [0b0011, 0b1011]);
    assert_eq!(failing_patterns(&set, "z", late(2.9)), []);
    assert_eq!(failures(&set, &[], late(3.1)), naive::failures(&set, &[Fault::new(site("b"), Kind::SlowToRise)]));
}

#[test]
fn an_intermittent_acts_at_its_rate_in_bursts() {
    let random = &mut seeded(1);
    let set = crate::testing::random::wide_logic(random, 2, 4000);
    let place = Place::stem(set.netlist().outputs()[0]);
    let acts = |level| failing_patterns(&set, "o0", Intermittent { place, level, rate: 0.3, burst: 4, seed: 7 });
    let mut patterns = [acts(false), acts(true)].concat();
    patterns.sort_unstable();
    assert!((1050..1350).contains(&patterns.len()), "{}", patterns.len());
    assert!(patterns.chunks(4).all(|burst| burst[0] % 4 == 0 && burst[3] == burst[0] + 3));
}
