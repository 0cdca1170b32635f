//! Random expressions, connections and drivers, which must give the values that Icarus Verilog simulates.

use std::fmt::Write;
use std::process::Command;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::scan_chip::LIBRARY;
use crate::scan_support::{TestRandom, output_of, scratch};
use crate::verilog::{outputs, read};

const MODULES: u64 = 150;
const INPUT_BITS: usize = 6;
const BUSES: usize = 6;
const SHARED_NETS: usize = 4;
const WIDEST: i32 = 7;

#[derive(Clone)]
struct Bus {
    name: String,
    left: i32,
    right: i32,
}

impl Bus {
    fn width(&self) -> i32 {
        (self.left - self.right).abs() + 1
    }
}

struct ModuleWriter {
    random: TestRandom,
    name: String,
    /// The nets and parameters that expressions may name. None is ever X or Z.
    buses: Vec<Bus>,
    body: String,
    submodules: String,
}

impl ModuleWriter {
    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words.choose(&mut self.random).unwrap()
    }

    fn sign(&mut self) -> &'static str {
        self.pick(&["", "signed"])
    }

    fn new_bus(&mut self, name: String) -> Bus {
        let low = self.random.random_range(0..3);
        let high = low + self.random.random_range(0..WIDEST);
        if self.random.random_ratio(1, 4) {
            Bus { name, left: low, right: high }
        } else {
            Bus { name, left: high, right: low }
        }
    }

    fn sized_number(&mut self) -> String {
        let width = self.random.random_range(1..WIDEST);
        let value = self.random.random_range(0..1 << width);
        let sign = self.pick(&["", "s"]);
        match self.random.random_range(0..3) {
            0 => format!("{width}'{sign}b{value:b}"),
            1 => format!("{width}'{sign}h{value:x}"),
            _ => format!("{width}'{sign}d{value}"),
        }
    }

    fn operand(&mut self) -> String {
        let Bus { name, left, right } = self.buses.choose(&mut self.random).unwrap().clone();
        let low = self.random.random_range(left.min(right)..=left.max(right));
        let high = self.random.random_range(low..=left.max(right));
        match self.random.random_range(0..8) {
            0 => self.sized_number(),
            1 => format!("{name}[{low}]"),
            2 if left >= right => format!("{name}[{high}:{low}]"),
            2 => format!("{name}[{low}:{high}]"),
            3 => format!("{name}[{low} +: {}]", high - low + 1),
            _ => name,
        }
    }

    fn expression(&mut self, depth: usize) -> String {
        if depth == 0 {
            return self.operand();
        }
        let [one, two, three] = [(); 3].map(|()| {
            let depth = self.random.random_range(0..depth);
            self.expression(depth)
        });
        match self.random.random_range(0..13) {
            0 | 1 => format!("(~{one})"),
            2 => format!("({}{one})", self.pick(&["&", "|", "^", "~&", "~|", "~^", "!"])),
            3..=5 => format!("({one} {} {two})", self.pick(&["&", "|", "^", "~^"])),
            6 => format!("({one} {} {two})", self.pick(&["==", "!=", "&&", "||"])),
            7 => format!("({one} {} {})", self.pick(&["<<", ">>", ">>>"]), self.random.random_range(0..4)),
            8 => format!("({one} ? {two} : {three})"),
            9 => format!("{{{one}, {two}}}"),
            10 => format!("{{2{{{one}}}}}"),
            11 => format!("({one} ^ (-{}))", self.sized_number()),
            _ => format!("{}({one})", self.pick(&["$signed", "$unsigned"])),
        }
    }

    fn add_parameter(&mut self, name: String) {
        let bus = self.new_bus(name);
        let sign = self.sign();
        let value = self.sized_number();
        writeln!(self.body, "parameter {sign} [{}:{}] {} = {value};", bus.left, bus.right, bus.name).unwrap();
        self.buses.push(bus);
    }

    /// Drives a new bus by an assign, or through a module whose ports have other widths and signs.
    fn add_bus(&mut self, name: String) {
        let bus = self.new_bus(name);
        let name = &bus.name;
        let sign = self.sign();
        writeln!(self.body, "wire {sign} [{}:{}] {name};", bus.left, bus.right).unwrap();
        let statement = match self.random.random_range(0..6) {
            0 | 1 => self.instance(name),
            2 => {
                let number = self.random.random_range(-9..9);
                format!("assign {name} = {} ^ {number};", self.expression(2))
            }
            _ => format!("assign {name} = {};", self.expression(3)),
        };
        writeln!(self.body, "{statement}").unwrap();
        self.buses.push(bus);
    }

    fn instance(&mut self, output: &str) -> String {
        let module = format!("{}_{output}", self.name);
        let ports = [("input", "i"), ("output", "o")].map(|(direction, name)| {
            let Bus { left, right, .. } = self.new_bus(String::new());
            format!("{direction} {} [{left}:{right}] {name}", self.sign())
        });
        writeln!(
            self.submodules,
            "module {module} ({}); parameter K = 0; assign o = i ^ K; endmodule",
            ports.join(", ")
        )
        .unwrap();
        let input = match self.random.random_range(0..3) {
            0 => format!("{{{}}}", self.expression(2)),
            _ => self.operand(),
        };
        let key = self.sized_number();
        match self.random.random_range(0..3) {
            0 => format!("{module} #({key}) u_{output} ({input}, {output});"),
            1 => format!("{module} #(.K({key})) u_{output} (.o({output}), .i({input}));"),
            _ => format!("{module} u_{output} (.i({input}), .o({output})); defparam u_{output}.K = {key};"),
        }
    }

    fn input_bit(&mut self) -> String {
        format!("a[{}]", self.random.random_range(0..INPUT_BITS))
    }

    /// A net with several drivers, which may be assigns from the earlier ones.
    fn add_shared_net(&mut self, index: usize) {
        let kind = self.pick(&["wire", "wire", "wire", "tri0", "tri1"]);
        writeln!(self.body, "{kind} s{index};").unwrap();
        for _ in 0..self.random.random_range(1..4) {
            let strength =
                self.pick(&["", "", "", "(weak0, weak1)", "(pull1, pull0)", "(strong0, highz1)", "(weak0, supply1)"]);
            let [data, enable, other, other_enable] = [(); 4].map(|()| self.input_bit());
            let driver = match self.random.random_range(0..7) {
                0 => format!("not {strength} (s{index}, {data});"),
                1 => format!("{} (s{index});", self.pick(&["pullup", "pulldown", "pullup (weak1)"])),
                2 => format!("assign {strength} s{index} = {enable} ? {data} : {other_enable} ? {other} : 1'bz;"),
                3 | 4 if index > 0 => {
                    // The source may be X, for which Icarus keeps a range of strengths where the two differ.
                    let strength = self.pick(&["", "", "(weak0, weak1)", "(pull1, pull0)"]);
                    format!("assign {strength} s{index} = s{};", self.random.random_range(0..index))
                }
                _ => format!("{} {strength} (s{index}, {data}, {enable});", self.pick(&["bufif0", "bufif1", "notif1"])),
            };
            writeln!(self.body, "{driver}").unwrap();
        }
    }
}

/// The module `m` and its seed, whose output `y` shows all of its nets, with the modules that it uses.
fn random_module(seed: u64) -> String {
    let input = Bus { name: "a".into(), left: INPUT_BITS as i32 - 1, right: 0 };
    let mut writer = ModuleWriter {
        random: TestRandom::seed_from_u64(seed),
        name: format!("m{seed}"),
        buses: vec![input],
        body: String::new(),
        submodules: String::new(),
    };
    writer.add_parameter("P".into());
    (0..BUSES).for_each(|index| writer.add_bus(format!("w{index}")));
    (0..SHARED_NETS).for_each(|index| writer.add_shared_net(index));
    let shared = (0..SHARED_NETS).map(|index| format!("s{index}"));
    let shown: Vec<String> = writer.buses.iter().map(|bus| bus.name.clone()).chain(shared).collect();
    let width = writer.buses.iter().map(Bus::width).sum::<i32>() + SHARED_NETS as i32;
    let ModuleWriter { name, body, submodules, .. } = writer;
    let ports = format!("input [{INPUT_BITS}-1:0] a, output [{width}-1:0] y");
    format!("{submodules}module {name} ({ports});\n{body}assign y = {{{}}};\nendmodule\n", shown.join(", "))
}

#[test]
#[ignore = "needs iverilog"]
fn random_modules_give_the_values_that_icarus_simulates() {
    let modules: Vec<String> = (0..MODULES).map(random_module).collect();
    let instances: String = (0..MODULES).map(|seed| format!("m{seed} u{seed} (.a(a));\n")).collect();
    let displays: String = (0..MODULES).map(|seed| format!("$display(\"%b\", u{seed}.y);\n")).collect();
    let bench = format!(
        "module bench; reg [{INPUT_BITS}-1:0] a; integer i;\n{instances}
         initial for (i = 0; i < 1 << {INPUT_BITS}; i = i + 1) begin a = i; #1;\n{displays} end endmodule\n"
    );
    let folder = scratch("verilog-against-icarus");
    std::fs::write(folder.join("all.v"), modules.concat() + &bench).unwrap();
    output_of(Command::new("iverilog").current_dir(&folder).args(["-gstrict-expr-width", "-o", "all.vvp", "all.v"]));
    let simulated = output_of(Command::new("vvp").current_dir(&folder).arg("all.vvp")).replace(['x', 'z'], "X");
    assert_eq!(simulated.lines().count(), modules.len() << INPUT_BITS);

    let inputs: Vec<String> = (0..1 << INPUT_BITS).map(|value| format!("{value:0INPUT_BITS$b}")).collect();
    for (index, module) in modules.iter().enumerate() {
        let design = read(module, LIBRARY).unwrap_or_else(|error| panic!("{error}\n{module}"));
        let ours = outputs(&design, &inputs.join(" "));
        for (ours, theirs) in ours.split(' ').zip(simulated.lines().skip(index).step_by(modules.len())) {
            assert_eq!(ours, theirs, "\n{module}");
        }
    }
}
