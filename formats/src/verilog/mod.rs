//! Structural Verilog, from text to modules. Nothing is evaluated here: widths may depend on parameters.

mod ast;
mod expression;
mod lexer;
mod number;
mod parser;
mod strength;

pub(crate) use self::ast::*;
pub(crate) use self::number::{BitLevel, INTEGER_BITS, NumberLiteral};
pub(crate) use self::strength::{DriveStrength, Strength};
use crate::error::{InputError, Warning};
use crate::source::Text;

/// The modules of some files. A macro that one file defines holds in those after it.
pub(crate) fn parse<'a>(files: &'a [Text<'a>], warnings: &mut Vec<Warning>) -> Result<Vec<Module<'a>>, InputError> {
    let mut modules = Vec::new();
    let mut macros = lexer::Macros::default();
    for file in files {
        let mut parser = parser::VerilogParser::new(lexer::VerilogLexer::new(file, &mut macros))?;
        while let Some(module) = parser.next_module()? {
            modules.push(module);
        }
        let missing = parser
            .lexer
            .includes
            .iter()
            .find(|(name, _)| !files.iter().any(|file| crate::words::names_same_file(file.name, name)));
        if let Some(&(name, at)) = missing {
            let cause = format!(
                "the included file {} was not given: add it as another netlist file if it is needed",
                crate::error::quote(name)
            );
            warnings.push(file.error(file.line_at(at), cause));
        }
    }
    Ok(modules)
}
