//! A large routed design, made of copies of a block side by side.
//!
//! The first copy has the design's ports, so that the block's own patterns test it. The others' ports are left open.

use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use flate2::Compression;
use flate2::write::GzEncoder;

pub(crate) struct Tiling {
    pub(crate) copies: usize,
    /// The distance between copies, in the DEF file's units.
    pub(crate) step: i64,
}

/// A word of a DEF section, by what changes in it from one copy to the next.
enum DefWord<'a> {
    Same(&'a str),
    Name(&'a str),
    X(i64),
    Y(i64),
    Port(&'a str),
}

impl Tiling {
    /// A top module that holds the copies. `block` is the text of the block's netlist, a statement a line.
    pub(crate) fn netlist(&self, block: &str) -> Result<String> {
        let header = block.split_once("module ").and_then(|(_, rest)| rest.split_once(';'));
        let (name, ports) = header.and_then(|(header, _)| header.split_once('(')).context("the block has no module")?;
        let declares_port =
            |line: &&str| ["input ", "output ", "inout "].iter().any(|it| line.trim_start().starts_with(it));
        let declarations: String = block.lines().filter(declares_port).collect();
        let others: String = (1..self.copies).map(|copy| format!("{name} t{copy} ();\n")).collect();
        Ok(format!("module tiled ({ports};\n{declarations}\n{name} t0 ({ports};\n{others}endmodule\n"))
    }

    /// The gzipped DEF file of the copies, and its size once unpacked.
    pub(crate) fn def(&self, block: &str) -> Result<(Vec<u8>, usize)> {
        let mut file = BufWriter::new(GzEncoder::new(Vec::new(), Compression::fast()));
        let mut size = 0;
        let mut rest = block;
        for section in ["COMPONENTS", "SPECIALNETS", "NETS"] {
            let missing = || format!("the block has no {section}");
            let (before, after) = rest.split_once(&format!("\n{section} ")).with_context(missing)?;
            let (count, after) = after.split_once(" ;").with_context(missing)?;
            let (body, after) = after.split_once(&format!("END {section}")).with_context(missing)?;
            let before: Vec<&str> = before.lines().filter(|line| !line.starts_with("DIEAREA")).collect();
            write!(file, "{}\n{section} {} ;", before.join("\n"), count.parse::<usize>()? * self.copies)?;
            let words = def_words(body);
            for copy in 0..self.copies {
                let text = self.copy_of(&words, copy)?;
                size += text.len();
                file.write_all(&text)?;
            }
            write!(file, "END {section}")?;
            rest = after;
        }
        file.write_all(rest.as_bytes())?;
        Ok((file.into_inner()?.finish()?, size))
    }

    fn copy_of(&self, words: &[DefWord], copy: usize) -> Result<Vec<u8>> {
        let columns = self.copies.isqrt();
        let [left, bottom] = [copy % columns, copy / columns].map(|place| place as i64 * self.step);
        let mut text = Vec::new();
        for word in words {
            match word {
                DefWord::Same(word) => text.extend(word.as_bytes()),
                DefWord::Name(name) => write!(text, "t{copy}/{name}")?,
                DefWord::X(x) => write!(text, "{}", x + left)?,
                DefWord::Y(y) => write!(text, "{}", y + bottom)?,
                DefWord::Port(port) if copy == 0 => write!(text, "( PIN {port} )")?,
                DefWord::Port(_) => {}
            }
            text.push(b' ');
        }
        Ok(text)
    }
}

fn def_words(section: &str) -> Vec<DefWord<'_>> {
    let words: Vec<&str> = section.lines().flat_map(|line| line.split_whitespace().chain(["\n"])).collect();
    let mut found = Vec::new();
    let mut rest = &words[..];
    while let Some(&first) = rest.first() {
        let taken = match *rest {
            ["-", name, ..] => vec![DefWord::Same("-"), DefWord::Name(name)],
            ["(", "PIN", port, ")", ..] => {
                found.push(DefWord::Port(port));
                rest = &rest[4..];
                continue;
            }
            // A patch is measured from the point before it.
            ["RECT", "(", ..] => vec![DefWord::Same("RECT"), DefWord::Same("(")],
            ["(", x, y, ..] if x == "*" || x.parse::<i64>().is_ok() => {
                vec![
                    DefWord::Same("("),
                    x.parse().map_or(DefWord::Same(x), DefWord::X),
                    y.parse().map_or(DefWord::Same(y), DefWord::Y),
                ]
            }
            ["(", cell, ..] => vec![DefWord::Same("("), DefWord::Name(cell)],
            _ => vec![DefWord::Same(first)],
        };
        rest = &rest[taken.len()..];
        found.extend(taken);
    }
    found
}
