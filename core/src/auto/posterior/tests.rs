//! Logs worked out by hand for each mechanism, and properties of the answers for simulated physical defects.

use std::sync::Arc;

use rand::Rng;
use rustc_hash::FxHashMap;

use crate::campaign::{Recipe, SimulatedDie, Tally};
use crate::testing::naive;
use crate::testing::random::{BROADSIDE, Design, SLOW, seeded};
use crate::*;

const INPUTS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

/// A circuit of the inputs `a` to `h` under 256 random patterns. A gate is its output net, its kind and its inputs.
struct Circuit {
    set: Arc<PatternSet>,
    outputs: Vec<&'static str>,
}

impl Circuit {
    fn new(gates: &[(&str, Op, &[&str])], outputs: &[&'static str], timings: &[Timing]) -> Circuit {
        let mut builder = NetlistBuilder::default();
        let mut nets: FxHashMap<&str, (NodeId, NetId)> = FxHashMap::default();
        for name in INPUTS {
            let node = builder.node();
            let net = builder.net(name);
            builder.define_input(node, name);
            builder.site(name, Site::driver(node, net, None));
            nets.insert(name, (node, net));
        }
        for &(name, op, inputs) in gates {
            let node = builder.gate(op, &Vec::from_iter(inputs.iter().map(|input| nets[input].0)));
            let net = builder.net(name);
            let cell = Some(builder.instance(name, "GATE", ""));
            builder.site(name, Site::driver(node, net, cell));
            for (pin, input) in inputs.iter().enumerate() {
                builder.site(&format!("{input}->{name}"), Site::reader(Place::branch(node, pin), nets[input].1, cell));
            }
            nets.insert(name, (node, net));
        }
        outputs.iter().for_each(|name| _ = builder.output(name, nets[name].0));
        let netlist = Arc::new(builder.finish().unwrap().0);
        let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
        let mut set = PatternSetBuilder::new(netlist, layout);
        let random = &mut seeded(1);
        for number in 0..256 {
            let frame = |&timing: &Timing| Frame::new(timing, INPUTS.map(|_| random.random::<bool>().into()).into());
            set.push(&Pattern::new(number, Vec::new(), timings.iter().map(frame).collect())).unwrap();
        }
        Circuit { set: Arc::new(set.finish(Vec::new())), outputs: outputs.to_vec() }
    }

    /// The one defect of the answer for a die. `failing` gets the inputs of each frame, and names the failing outputs.
    fn only_defect(&self, mut failing: impl FnMut(&[Vec<bool>]) -> Vec<&'static str>) -> (Defect, bool) {
        let mut failures = Vec::new();
        for pattern in 0..self.set.len() {
            let levels = |frame: &Frame| frame.inputs.iter().map(|&bit| bit == Bit::One).collect();
            for name in failing(&Vec::from_iter(self.set.pattern(pattern).frames.iter().map(levels))) {
                let point = PointId::new(self.outputs.iter().position(|&output| output == name).unwrap());
                failures.push(Failure { pattern, point });
            }
        }
        let count = failures.len() as u64;
        let evidence = [Evidence::new(self.set.clone(), FailLog::new(failures))];
        let diagnosis = diagnose(&evidence, &Options::default(), &Cancel::default()).unwrap();
        let best = &diagnosis.multiplets[0];
        let [defect] = &best.defects[..] else { panic!("{best:?}") };
        assert_eq!(best.counts, Counts { tfsf: count, tfsp: 0, tpsf: 0 });
        assert!(defect.confidence > 0.95 && defect.explains.len() as u64 == count, "{defect:?}");
        (defect.clone(), best.exact)
    }

    fn site(&self, name: &str) -> SiteId {
        self.set.netlist().find_site(name).unwrap()
    }
}

/// `n` is seen on `y0` to `y3`, and `m` on `z0` and `z1`.
fn two_nets() -> Circuit {
    let gates: [(&str, Op, &[&str]); 8] = [
        ("n", Op::Xor, &["a", "g"]),
        ("m", Op::Xor, &["b", "h"]),
        ("y0", Op::Xor, &["n", "c"]),
        ("y1", Op::Xor, &["n", "d"]),
        ("y2", Op::Xor, &["n", "e"]),
        ("y3", Op::Xor, &["n", "f"]),
        ("z0", Op::Xor, &["m", "c"]),
        ("z1", Op::Xor, &["m", "f"]),
    ];
    Circuit::new(&gates, &["y0", "y1", "y2", "y3", "z0", "z1"], SLOW)
}

#[test]
fn an_open_of_two_branches_is_one_defect_that_names_them() {
    let circuit = two_nets();
    let random = &mut seeded(2);
    let (defect, is_exact) = circuit.only_defect(|_| if random.random() { vec!["y0", "y2"] } else { Vec::new() });
    assert_eq!(defect.suspects[0], Fault::new(circuit.site("n"), Kind::Erratic));
    assert_eq!(
        defect.details[0].mechanism,
        Mechanism::Open { receivers: ["n->y0", "n->y2"].map(|it| circuit.site(it)).into() }
    );
    assert_eq!(defect.behaviour.as_deref(), Some("an open that leaves n->y0 and n->y2 floating"));
    assert!(!is_exact, "no values of the whole net give this log");
}

#[test]
fn a_resistive_bridge_is_one_defect_with_both_nets() {
    let circuit = two_nets();
    let (defect, _) = circuit.only_defect(|frames| match [frames[0][0] ^ frames[0][6], frames[0][1] ^ frames[0][7]] {
        [true, false] => vec!["y0", "y1", "y3"],
        [false, true] => vec!["y1", "z0"],
        _ => Vec::new(),
    });
    let mut nets: Vec<SiteId> = defect.suspects[0].ends().collect();
    nets.sort();
    assert_eq!(nets, ["n", "m"].map(|it| circuit.site(it)));
    let receivers = ["n->y0", "n->y1", "n->y3", "m->z0"].map(|it| circuit.site(it)).into();
    assert_eq!(defect.details[0].mechanism, Mechanism::ResistiveBridge { receivers });
}

#[test]
fn a_late_site_is_named_though_its_short_path_passes() {
    let gates: [(&str, Op, &[&str]); 8] = [
        ("n", Op::Buf, &["a"]),
        ("short", Op::Not, &["n"]),
        ("p1", Op::Not, &["n"]),
        ("p2", Op::Not, &["p1"]),
        ("long", Op::Not, &["p2"]),
        ("q1", Op::Not, &["n"]),
        ("q2", Op::Not, &["q1"]),
        ("other", Op::Not, &["q2"]),
    ];
    // A frame may follow the one that is at speed, as a clock's trailing edge does.
    for timings in [BROADSIDE, &[BROADSIDE[0], BROADSIDE[1], Timing::new(false, false)]] {
        let circuit = Circuit::new(&gates, &["short", "long", "other"], timings);
        let (defect, is_exact) =
            circuit.only_defect(|frames| if frames[0][0] != frames[1][0] { vec!["long", "other"] } else { Vec::new() });
        assert!(defect.suspects.contains(&Fault::new(circuit.site("n"), Kind::Erratic)) && !is_exact, "{defect:?}");
        assert_eq!(defect.details[0].mechanism, Mechanism::Late { rising: true, falling: true });
    }
}

#[test]
fn a_stuck_open_transistor_is_told_from_a_slow_pin_by_the_inputs_that_show_it() {
    let circuit = Circuit::new(&[("y", Op::Xor, &["a", "b", "c"])], &["y"], BROADSIDE);
    let output = |inputs: &[bool]| inputs[0] ^ inputs[1] ^ inputs[2];
    let keeps_old = |frames: &[Vec<bool>]| frames[1][..3] == [true, false, false] && !output(&frames[0]);
    let (defect, is_exact) = circuit.only_defect(|frames| if keeps_old(frames) { vec!["y"] } else { Vec::new() });
    assert_eq!((defect.suspects[0].site, &defect.details[0].mechanism), (circuit.site("y"), &Mechanism::StuckOpen));
    assert_eq!((defect.cell.unwrap().failing, is_exact), (vec!["100".to_owned()], true));
}

#[test]
fn a_site_that_is_right_in_fewer_patterns_has_the_larger_share() {
    // `y` shows `n` in half of the patterns. An intermittent at `y` would have had twice the tries.
    let circuit = Circuit::new(&[("n", Op::Not, &["a"]), ("y", Op::Or, &["n", "b"])], &["y"], SLOW);
    let random = &mut seeded(3);
    let mut fails = |inputs: &[bool]| !inputs[0] && !inputs[1] && random.random_bool(0.6);
    let (defect, is_exact) = circuit.only_defect(|frames| if fails(&frames[0]) { vec!["y"] } else { Vec::new() });
    assert!(is_exact && defect.suspects.iter().all(|suspect| suspect.site != circuit.site("y")), "{defect:?}");
    let rates = defect.details.iter().filter_map(|detail| match detail.mechanism {
        Mechanism::Intermittent { rate, .. } => Some(rate),
        _ => None,
    });
    assert!(rates.clone().count() > 0 && rates.into_iter().all(|rate| (0.45..0.75).contains(&rate)), "{defect:?}");
}

/// Dies with one physical defect of any kind, and their answers.
fn physical_dies(timings: &[Timing], seeds: std::ops::Range<u64>) -> Vec<(SimulatedDie, Diagnosis)> {
    let recipe = Recipe { kinds: "physical".parse().unwrap(), defects: 1, ..Recipe::default() };
    let options = Options { budget: 4_000_000, ..Options::default() };
    let mut dies = Vec::new();
    for seed in seeds {
        let random = &mut seeded(seed);
        let sets = [Design::random(random, 60, false).patterns(random, 120, &[timings], 0.0)];
        for number in 0..5 {
            if let Ok(die) = recipe.draw(&sets, None, number + 5 * seed, &Cancel::default()) {
                let diagnosis = diagnose(&die.evidence, &options, &Cancel::default()).unwrap();
                dies.push((die, diagnosis));
            }
        }
    }
    dies
}

#[test]
fn confidence_is_the_sum_of_the_shares_and_is_borne_out() {
    let mut tally = Tally::default();
    for (die, diagnosis) in [physical_dies(SLOW, 0..12), physical_dies(BROADSIDE, 12..20)].concat() {
        tally += &die.judge(Method::Auto, &diagnosis, 0.0);
        for defect in diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects) {
            let sum: f64 = defect.details.iter().map(|detail| detail.share).sum();
            assert!(defect.details.len() == defect.suspects.len() && (sum - defect.confidence).abs() < 1e-9);
            assert!((0.0..=1.0).contains(&defect.confidence));
        }
    }
    let figures = tally.figures();
    assert!(figures.dies >= 80 && figures.located >= 0.88 && figures.misled <= 0.1, "{figures:?}");
}

#[test]
fn every_erratic_suspect_of_an_exact_answer_has_values_that_give_the_log() {
    let mut checked = 0;
    for (die, diagnosis) in physical_dies(SLOW, 20..32) {
        let Evidence { patterns: set, log } = &die.evidence[0];
        for multiplet in diagnosis.multiplets.iter().filter(|it| it.exact && it.defects.len() == 1) {
            for suspect in multiplet.defects[0].suspects.iter().filter(|suspect| suspect.kind == Kind::Erratic) {
                let if_held =
                    [false, true].map(|level| naive::failures(set, &[Fault::new(suspect.site, Kind::stuck_at(level))]));
                for pattern in 0..set.len() {
                    let rows = |failures: &[Failure]| {
                        Vec::from_iter(failures.iter().copied().filter(|it| it.pattern == pattern))
                    };
                    assert!(
                        if_held.iter().any(|held| rows(held) == rows(&log.failures)),
                        "{suspect:?} in {multiplet:?}"
                    );
                }
                checked += 1;
            }
        }
    }
    assert!(checked > 40, "{checked}");
}
