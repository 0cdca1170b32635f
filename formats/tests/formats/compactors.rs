//! Many faults behind one 32:1 compactor, on the circuits of ../shared/data.

use std::sync::Arc;

use faultline_core::campaign::{Recipe, SimulatedDie};
use faultline_core::{Cancel, Diagnosis, Family, Method, Options, diagnose};
use faultline_formats::{Design, Patterns, Source};

use crate::common::{bytes, shared};
use crate::scan_support::random_patterns;

fn diagnosed(circuit: &str, kinds: &str, faults: usize, dies: u64) -> Vec<(SimulatedDie, Diagnosis)> {
    let netlist = bytes(shared().join(format!("data/bench/iscas89/{circuit}.bench")));
    let design = Design::read(&[Source::new(circuit, &netlist)], &[], None).unwrap();
    let blank = Patterns::full_scan(&design, 32, 32).unwrap();
    let template = blank.set().templates().iter().position(|it| it.is_at_speed() == (kinds == "transition")).unwrap();
    let generated = random_patterns(&blank, 200);
    let patterns = generated.iter().filter(|it| it.template == template).map(|it| &it.pattern);
    let set = [Arc::new(blank.set().with_patterns(patterns).unwrap())];
    let mut recipe = Recipe::default();
    let mut options = Options::default();
    let cancel = Cancel::default();
    recipe.kinds = kinds.parse().unwrap();
    recipe.defects = faults;
    options.budget = 40_000_000;
    let one = |number| {
        let die = recipe.draw(&set, None, number, &cancel).unwrap();
        let diagnosis = diagnose(&die.evidence, &options, &cancel).unwrap();
        (die, diagnosis)
    };
    (0..dies).map(one).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn twenty_faults_are_found() {
    for (die, diagnosis) in diagnosed("s13207", "transition", 20, 2) {
        let figures = die.judge(Method::Auto, &diagnosis, 0.0).figures();
        assert!(figures.exact == 1.0 && figures.found >= 0.9, "{figures:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_saturated_compactor_is_not_explained_away_by_erratic_sites_or_unknown_bits() {
    for kinds in ["stuck", "transition"] {
        let mut top_hits = 0.0;
        for (die, diagnosis) in diagnosed("s9234", kinds, 32, 3) {
            let families = diagnosis.multiplets[0].first_suspects().into_iter().map(|fault| fault.kind.family());
            let free = families.filter(|family| matches!(family, Family::Erratic | Family::Chain)).count();
            let figures = die.judge(Method::Auto, &diagnosis, 0.0).figures();
            // Fewer faults can give the very same log, and nothing tells those from the real ones.
            assert!(free <= 2 && (figures.misled == 0.0 || figures.exact == 1.0), "{kinds}: {free} free, {figures:?}");
            top_hits += figures.top_hit;
        }
        assert!(top_hits >= 2.0, "{kinds}");
    }
}
