//! Defects that pass for a stuck-at fault in the first log, or that follow no model.

use rand::Rng;

use super::*;

const SELECTS: usize = 5;
const ENABLES: usize = 14;

/// Random patterns for a gate `victim` beside a decoder, whose outputs `d0` to `d31` hardly any random pattern raises.
/// The two share an input.
fn gate_beside_decoder(random: &mut Random) -> Arc<PatternSet> {
    let mut builder = NetlistBuilder::default();
    let mut named = Vec::new();
    let mut inputs = Vec::new();
    for index in 0..SELECTS + ENABLES + 1 {
        let node = builder.node();
        builder.define_input(node, &format!("i{index}"));
        named.push((format!("i{index}"), node));
        inputs.push(node);
    }
    let inverses: Vec<NodeId> = inputs[..SELECTS].iter().map(|&select| builder.gate(Op::Not, &[select])).collect();
    let mut outputs = vec![("victim".to_owned(), builder.gate(Op::Xor, &[inputs[0], inputs[SELECTS + ENABLES]]))];
    for code in 0..1usize << SELECTS {
        let selects = (0..SELECTS).map(|bit| if code >> bit & 1 == 1 { inputs[bit] } else { inverses[bit] });
        let pins: Vec<NodeId> = selects.chain(inputs[SELECTS..][..ENABLES].iter().copied()).collect();
        outputs.push((format!("d{code}"), builder.gate(Op::And, &pins)));
    }
    for (name, node) in named.iter().chain(&outputs) {
        let net = builder.net(name);
        builder.site(name, Site::driver(*node, net, None));
    }
    for (name, node) in &outputs {
        builder.output(name, *node);
    }
    let netlist = Arc::new(builder.finish().unwrap().0);
    let layout = Arc::new(ScanLayout::new(&netlist, Vec::new(), Vec::new()).unwrap());
    let mut set = PatternSetBuilder::new(netlist, layout);
    for number in 0..40 {
        let bits = inputs.iter().map(|_| random.random::<bool>().into()).collect();
        set.push(&Pattern::new(number, Vec::new(), vec![Frame::new(SLOW[0], bits)])).unwrap();
    }
    Arc::new(set.finish(vec![Template::new(1, vec![(SLOW[0], vec![Drive::Free; inputs.len()])])]))
}

fn session_on(set: &Arc<PatternSet>, fault: Fault, options: &AdaptOptions) -> SessionTrace {
    let log = |set: &PatternSet| FailLog::new(naive::failures(set, &[fault]));
    SessionTrace::new(&[Evidence::new(set.clone(), log(set))], options, |_, set, _| log(set))
}

#[test]
fn a_bridge_to_a_net_that_hardly_ever_changes_is_found() {
    for seed in 0..8 {
        let set = gate_beside_decoder(&mut seeded(seed));
        let kind = ["dom", "and"][seed as usize % 2];
        let bridge = Fault::named(set.netlist(), "victim", kind, Some(&format!("d{}", 4 * seed + 1))).unwrap();
        let run = session_on(&set, bridge, &options(Strategy::Both));
        assert_eq!(answer(&run.steps[0])[0].kind, Kind::StuckAt0, "seed {seed}");
        assert_eq!((run.ending(), answer(run.last())), (Ending::Settled, vec![bridge]), "seed {seed}");
        assert!(run.rounds.len() <= 4, "seed {seed}");
    }
}

#[test]
fn a_stuck_at_fault_is_seen_once_with_each_net_raised_or_only_with_its_neighbours() {
    let set = gate_beside_decoder(&mut seeded(0));
    let netlist = set.netlist();
    let site = |name: &str| netlist.find_site(name).unwrap();
    let stuck = Fault::new(site("victim"), Kind::StuckAt0);
    let bridges_ruled_out = |options: &AdaptOptions| -> Vec<usize> {
        let run = session_on(&set, stuck, options);
        assert_eq!((run.ending(), answer(run.last()), run.rounds.len()), (Ending::Settled, vec![stuck], 1));
        let Evidence { patterns, log } = &run.rounds[0].evidence;
        assert!(patterns.len() < 64, "{}", patterns.len());
        let bridge = |code: usize| Fault::bridge(stuck.site, Kind::Dominant, site(&format!("d{code}")));
        (0..1 << SELECTS).filter(|&code| naive::failures(patterns, &[bridge(code)]) != log.failures).collect()
    };
    let mut options = options(Strategy::Both);
    assert_eq!(bridges_ruled_out(&options).len(), 1 << SELECTS);
    options.diagnosis.neighbours = Some(Arc::new(Neighbours::new([(stuck.site, site("d7"))])));
    let ruled_out = bridges_ruled_out(&options);
    assert!(ruled_out.contains(&7) && ruled_out.len() < 8, "{ruled_out:?}");
}

#[test]
fn a_cell_that_is_wrong_for_some_inputs_does_not_settle_as_a_stuck_at_fault() {
    let mut found_out = PassRate::default();
    for seed in 0..150 {
        let Some(mut case) = FailingDie::new(seed, (STUCK, &[SLOW]), 1, 4, false) else { continue };
        let netlist = case.design.netlist.clone();
        let fault = case.faults[0];
        let place = netlist.place(fault.site);
        let &[first_input, _, ..] = netlist.fanin(place.node()) else { continue };
        // The output is stuck only while the cell's first input is 1.
        let log = |set: &PatternSet| {
            let acts = |failure: &Failure| {
                let (block, lane) = set.locate(failure.pattern);
                set.blocks[block].good(first_input.index()).get(lane) == Bit::One
            };
            FailLog::new(naive::failures(set, &[fault]).into_iter().filter(acts).collect())
        };
        let passes_for_stuck = log(&case.first.patterns) == case.first.log;
        let all = case.all_patterns().remove(0);
        let true_log = log(&all);
        if place.pin().is_some() || !passes_for_stuck || true_log.failures == naive::failures(&all, &[fault]) {
            continue;
        }
        case.first.log = log(&case.first.patterns);
        let run = case.run_with(&options(Strategy::Both), |_, set, _| log(set));
        let is_settled_rightly = || naive::failures(&all, &answer(run.last())) == true_log.failures;
        found_out.add(seed, run.ending() == Ending::Exhausted || is_settled_rightly());
    }
    found_out.assert_at_least(100, 5);
}

#[test]
fn an_intermittent_defect_ends_located() {
    let mut located = PassRate::default();
    let mut named = PassRate::default();
    let mut rated = PassRate::default();
    for seed in 0..60 {
        let Some(mut case) = FailingDie::new(seed, (STUCK, &[SLOW]), 1, 32, false) else { continue };
        let fault = case.faults[0];
        let rate = [0.25, 0.5, 0.8][seed as usize % 3];
        let random = &mut seeded(seed);
        let mut log = |set: &PatternSet| {
            let acts: Vec<bool> = (0..set.len()).map(|_| random.random_bool(rate)).collect();
            FailLog::new(naive::failures(set, &[fault]).into_iter().filter(|it| acts[it.pattern]).collect())
        };
        case.first.log = log(&case.first.patterns);
        if case.first.log.failures.is_empty() {
            continue;
        }
        let run = case.run_with(&options(Strategy::ALL[seed as usize / 3 % 3]), |_, set, _| log(set));
        assert_eq!(run.ending(), Ending::Exhausted, "seed {seed}");
        let defects = &run.last().diagnosis.multiplets[0].defects;
        located.add(seed, defects.len() == 1 && defects[0].suspects.iter().any(|suspect| suspect.site == fault.site));
        let says_so = defects[0].behaviour.as_ref().is_some_and(|words| words.contains("intermittent"));
        named.add(seed, says_so);
        let is_near = |found: f64| (found - rate).abs() < 0.2;
        rated.add(
            seed,
            matches!(defects[0].details[0].mechanism, Mechanism::Intermittent { rate, .. } if is_near(rate)),
        );
    }
    located.assert_at_least(90, 40);
    named.assert_at_least(90, 40);
    rated.assert_at_least(70, 40);
}
