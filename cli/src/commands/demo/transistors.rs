//! The transistors of the demo's cells, in static CMOS, as SPICE.

use std::fmt::Write;

/// A cell's name, its inputs and its stages. The stage `n=A B|C` drives the node `n` with `!(A&B | C)`.
const CELLS: [(&str, &str, &[&str]); 13] = [
    ("INV", "A", &["Y=A"]),
    ("BUF", "A", &["n=A", "Y=n"]),
    ("AND2", "A B", &["n=A B", "Y=n"]),
    ("OR2", "A B", &["n=A|B", "Y=n"]),
    ("NAND2", "A B", &["Y=A B"]),
    ("NOR2", "A B", &["Y=A|B"]),
    ("XOR2", "A B", &["n=A|B", "Y=A B|n"]),
    ("XNOR2", "A B", &["n=A B", "Y=A n|B n"]),
    ("NAND3", "A B C", &["Y=A B C"]),
    ("AOI21", "A B C", &["Y=A B|C"]),
    ("OAI21", "A B C", &["Y=A C|B C"]),
    ("AOI22", "A B C D", &["Y=A B|C D"]),
    ("MUX2", "A B S", &["sb=S", "n=A sb|B S", "Y=n"]),
];

pub(super) fn spice() -> String {
    let mut text = String::from("* The transistors of a made-up library.\n");
    for (name, inputs, stages) in CELLS {
        let _ = writeln!(text, ".subckt {name} {inputs} Y VDD VSS");
        for (number, transistor) in stages.iter().flat_map(|stage| stage_transistors(stage)).enumerate() {
            let _ = writeln!(text, "M{number} {transistor}");
        }
        text += ".ends\n";
    }
    text
}

/// Each product is a series of transistors to ground, and one rung of transistors side by side on the way to the supply.
fn stage_transistors(stage: &str) -> Vec<String> {
    let (output, function) = stage.split_once('=').expect("a stage names its node");
    let products: Vec<Vec<&str>> = function.split('|').map(|product| product.split(' ').collect()).collect();
    let node = |series: &str, place: usize, length: usize, rail: &str| match place {
        0 => output.to_owned(),
        _ if place == length => rail.to_owned(),
        _ => format!("{output}_{series}{place}"),
    };
    let mut transistors = Vec::new();
    for (rung, gates) in products.iter().enumerate() {
        let [below, above] = [rung, rung + 1].map(|place| node("p", place, products.len(), "VDD"));
        for (place, gate) in gates.iter().enumerate() {
            let [drain, source] = [place, place + 1].map(|place| node(&format!("n{rung}"), place, gates.len(), "VSS"));
            transistors.push(format!("{drain} {gate} {source} VSS nmos w=0.6u l=0.15u"));
            transistors.push(format!("{below} {gate} {above} VDD pmos w=1u l=0.15u"));
        }
    }
    transistors
}
