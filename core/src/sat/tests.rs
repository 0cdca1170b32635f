use rand::Rng;

use super::*;
use crate::testing::naive;
use crate::testing::random::{Design, EVERY_FORM, seeded};
use crate::*;

/// Faults with select lines, of which a random half are switched on.
fn selected(design: &Design, seed: u64, encoder: &mut Encoder) -> (Vec<(Fault, Lit)>, Vec<Fault>, Vec<Lit>) {
    let random = &mut seeded(seed);
    let kinds: Vec<Kind> = Kind::all().filter(|&kind| kind != Kind::Erratic).collect();
    let lines: Vec<_> =
        design.faults(random, 5, &kinds).into_iter().map(|fault| (fault, encoder.formula.fresh())).collect();
    let on: Vec<bool> = lines.iter().map(|_| random.random()).collect();
    let present = lines.iter().zip(&on).filter(|(_, on)| **on).map(|(line, _)| line.0).collect();
    let assumptions = lines.iter().zip(&on).map(|(line, on)| line.1.negated_if(!on)).collect();
    (lines, present, assumptions)
}

#[test]
fn applied_patterns_agree_with_the_naive_evaluator() {
    for seed in 0..200 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 20, seed % 4 == 1);
        let set = design.patterns(random, 8, EVERY_FORM, if seed % 2 == 0 { 0.0 } else { 0.1 });
        let mut encoder = Encoder::new(&design.netlist, &Cancel::default());
        let (lines, present, assumptions) = selected(&design, seed, &mut encoder);
        for position in 0..set.len() {
            let (block, lane) = set.locate(position);
            let good = encoder.good_chip(Stimulus::Applied { block: &set.blocks[block], layout: set.layout(), lane });
            let chip = encoder.faulty_chip(good, lines.clone());
            let expected = naive::respond(&set, &set.pattern(position), &present);
            let signals: Vec<_> =
                (0..expected.len()).map(|point| encoder.observed(chip, PointId::new(point))).collect();
            let Verdict::Sat(model) = encoder.formula.solve(&assumptions, 1000) else { panic!("seed {seed}") };
            assert_eq!(signals.iter().map(|signal| signal.value(model)).collect::<Vec<_>>(), expected, "seed {seed}");
        }
    }
}

#[test]
fn a_pattern_that_the_solver_chooses_does_what_the_formula_says() {
    let mut detected = 0;
    for seed in 0..200 {
        let random = &mut seeded(seed);
        let design = Design::random(random, 20, seed % 4 == 1);
        let set = design.patterns(random, 1, EVERY_FORM, 0.0);
        let template = seed as usize % set.templates().len();
        let mut encoder = Encoder::new(&design.netlist, &Cancel::default());
        let (lines, present, mut assumptions) = selected(&design, seed, &mut encoder);
        let good = encoder.good_chip(Stimulus::open(&set, template));
        let chip = encoder.faulty_chip(good, lines);
        let points = encoder.defects(chip).points().to_vec();
        let differences: Vec<Lit> = points.iter().map(|&point| encoder.differ_at(good, chip, point)).collect();
        assumptions.push(encoder.formula.any(differences.iter().copied()));
        encoder.formula.solve(&assumptions, 10_000);
        let model = encoder.formula.model();
        let mut fill = || {
            let choose = |source| {
                model.and_then(|model| encoder.stimulus(good).chosen(source, model)).unwrap_or_else(|| random.random())
            };
            fill_template(&set, &set.templates()[template], choose)
        };
        let patterns: Vec<Pattern> = (0..if model.is_some() { 1 } else { 50 }).map(|_| fill()).collect();
        let failures = naive::failures(&set.with_patterns(&patterns).unwrap(), &present);
        let claimed =
            points.iter().zip(&differences).filter(|(_, differs)| model.is_some_and(|model| model.holds(**differs)));
        assert!(failures.iter().map(|failure| &failure.point).eq(claimed.map(|(point, _)| point)), "seed {seed}");
        detected += usize::from(model.is_some());
    }
    assert!((100..200).contains(&detected));
}

#[test]
fn a_count_allows_just_that_many() {
    let mut formula = Formula::new(&Cancel::default());
    let lits: Vec<Lit> = (0..7).map(|_| formula.fresh()).collect();
    let more_than = formula.count(&lits, 4);
    for (set, bound) in (0..128u32).flat_map(|set| (0..4).map(move |bound| (set, bound))) {
        let mut assumptions: Vec<Lit> = (0..7).map(|bit| lits[bit].negated_if(set >> bit & 1 == 0)).collect();
        assumptions.push(!more_than[bound]);
        assert_eq!(matches!(formula.solve(&assumptions, 1000), Verdict::Sat(_)), set.count_ones() as usize <= bound);
    }
}

#[test]
fn cancelling_stops_the_solver() {
    let cancel = Cancel::default();
    let mut formula = Formula::new(&cancel);
    // Thirteen pigeons in twelve holes would take hours.
    let seats: Vec<Vec<Lit>> = (0..13).map(|_| (0..12).map(|_| formula.fresh()).collect()).collect();
    for (pigeon, own) in seats.iter().enumerate() {
        formula.require(own.iter().copied());
        for other in &seats[..pigeon] {
            own.iter().zip(other).for_each(|(&a, &b)| formula.require([!a, !b]));
        }
    }
    assert!(matches!(formula.solve(&[], 100), Verdict::Unknown));
    assert!(formula.take_work() > 100 * 1000);
    cancel.cancel();
    assert!(matches!(formula.solve(&[], u64::MAX), Verdict::Unknown));
}
