//! Carries each `defparam` down the hierarchy. One that ends at a cell changes nothing, as `#(...)` on a cell does not.

use rustc_hash::{FxHashMap, FxHashSet};

use super::builder::FlatBuilder;
use super::scope::ModuleScope;
use crate::error::{ReadResult, quote};
use crate::verilog::{Module, NumberLiteral};

/// A defparam that has reached an instance.
pub(super) struct ParameterSetting<'a> {
    /// The instances that are still to pass, then the parameter.
    path: &'a [&'a str],
    value: Option<NumberLiteral>,
}

/// The settings for each instance in a module: the module's own, then those from above, which so have the last word.
pub(super) fn by_instance<'a>(
    builder: &mut FlatBuilder<'a>,
    scope: &ModuleScope<'a>,
    from_above: &[ParameterSetting<'a>],
) -> ReadResult<FxHashMap<&'a str, Vec<ParameterSetting<'a>>>> {
    let module = scope.module;
    let mut settings: FxHashMap<&str, Vec<ParameterSetting>> = FxHashMap::default();
    let mut pass_on = |path: &'a [&'a str], value: Option<NumberLiteral>| {
        builder.spend(4 + value.as_ref().map_or(0, NumberLiteral::stored_bits) / 16, scope)?;
        settings.entry(path[0]).or_default().push(ParameterSetting { path: &path[1..], value });
        ReadResult::Ok(())
    };
    if !module.defparams.is_empty() {
        let instances: FxHashSet<&str> = module.instances.iter().map(|instance| instance.name).collect();
        for defparam in &module.defparams {
            let path = match &defparam.path[..] {
                [own, below @ ..] if *own == module.name && !instances.contains(own) => below,
                path => path,
            };
            if path.len() < 2 || !instances.contains(path[0]) {
                let path = quote(&defparam.path.join("."));
                let cause = format!("the `defparam` of {path} names no instance in {}", quote(module.name));
                return Err(module.error(defparam.at as usize, cause));
            }
            pass_on(path, scope.value(defparam.value))?;
        }
    }
    for setting in from_above.iter().filter(|setting| setting.path.len() > 1) {
        pass_on(setting.path, setting.value.clone())?;
    }
    Ok(settings)
}

/// The settings that end at an instance of this module, each with the position of its parameter.
pub(super) fn overrides(module: &Module, settings: &[ParameterSetting]) -> Vec<(usize, Option<NumberLiteral>)> {
    let find = |setting: &ParameterSetting| {
        let mut names = module.parameters.iter().map(|parameter| module.symbols[parameter.symbol as usize].name);
        Some((names.position(|name| setting.path == [name])?, setting.value.clone()))
    };
    settings.iter().filter_map(find).collect()
}
