//! What looking for bridges, erratic sites and broken chains costs a die that has none.

use anyhow::Result;
use faultline_core::campaign::{Recipe, Tally};
use faultline_core::{Cancel, Method, Options, diagnose};

use crate::support::{Circuit, Clocking, cpu_timed, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The dies for each circuit and number of faults
    #[arg(long, default_value_t = 50)]
    dies: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    table(
        "Dies with 1 to 4 plain faults: a search for those alone, and one for every kind, in turn on each die",
        "circuit | faults | exact | found | CPU ms a die | speed lost (target 20% at most)",
    );
    for name in ["s5378", "s13207", "s38417"] {
        for (kinds, clocking) in [("stuck", Clocking::Slow), ("transition", Clocking::Broadside)] {
            let set = Circuit::named(name)?.random_patterns(256, clocking, 1)?;
            let (mut recipe, mut tallies) = (Recipe::default(), [Tally::default(), Tally::default()]);
            for number in 0..4 * args.dies {
                (recipe.kinds, recipe.defects) = (kinds.parse()?, 1 + number as usize % 4);
                let die = recipe.draw(std::slice::from_ref(&set), None, number, &Cancel::default())?;
                // The second search finds the caches warm, so they take turns at going first.
                for all_kinds in [number / 4 % 2 == 0, number / 4 % 2 == 1] {
                    let mut options = Options::default();
                    options.plain_only = !all_kinds;
                    let (diagnosis, seconds) = cpu_timed(|| diagnose(&die.evidence, &options, &Cancel::default()));
                    tallies[usize::from(all_kinds)] += &die.judge(Method::Auto, &diagnosis?, seconds);
                }
            }
            let [plain, all] = tallies.map(|tally| tally.figures());
            println!(
                "| {name} | {kinds} | {:.3}, {:.3} | {:.3}, {:.3} | {:.2}, {:.2} | {:.0}% |",
                plain.exact,
                all.exact,
                plain.found,
                all.found,
                1e3 * plain.seconds,
                1e3 * all.seconds,
                100.0 * (1.0 - plain.seconds / all.seconds)
            );
        }
    }
    Ok(())
}
