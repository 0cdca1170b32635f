//! The options of a diagnosis, from a request to the engine.

use faultline_core::{Method, Options};

use crate::catalogue::LoadedDesign;
use crate::error::{Error, Result};
use crate::schema::DiagnosisOptions;
use crate::settings::Settings;

const MAX_MULTIPLETS: u32 = 1000;

/// Checks a request's options and fills in those that it leaves at zero, so that equal options give equal ids.
pub(crate) fn fill_defaults(asked: DiagnosisOptions, settings: &Settings) -> Result<DiagnosisOptions> {
    let defaults = Options::default();
    if asked.budget > settings.max_budget {
        return Err(Error::Invalid(format!("the budget is over this server's limit of {}", settings.max_budget)));
    }
    if asked.max_multiplets > MAX_MULTIPLETS {
        return Err(Error::Invalid(format!("at most {MAX_MULTIPLETS} multiplets can be listed")));
    }
    let method = if asked.method.is_empty() { defaults.method } else { method(&asked.method)? };
    Ok(DiagnosisOptions {
        method: method.name().into(),
        budget: if asked.budget == 0 { settings.budget } else { asked.budget },
        max_multiplets: if asked.max_multiplets == 0 { defaults.max_multiplets as u32 } else { asked.max_multiplets },
    })
}

/// `stored` must have its defaults filled in.
pub(crate) fn engine_options(stored: &DiagnosisOptions, design: &LoadedDesign) -> Result<Options> {
    let mut options = Options::default();
    options.method = method(&stored.method)?;
    options.budget = stored.budget;
    options.max_multiplets = stored.max_multiplets as usize;
    options.neighbours = design.neighbours.clone();
    options.delays = design.delays.clone();
    options.clock_period = design.clock_period;
    options.layout = design.layout.clone();
    options.cells = design.cells.clone();
    Ok(options)
}

fn method(name: &str) -> Result<Method> {
    name.parse::<Method>().map_err(Error::invalid)
}
