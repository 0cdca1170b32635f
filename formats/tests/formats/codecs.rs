//! Codecs of random sizes and wiring are learnt, and dies behind them diagnosed, against a simulator of their own.

use faultline_core::{Cancel, Evidence, Options, Status, diagnose, inject};
use faultline_formats::{Design, InputError, Patterns, Source, read_fault};

use crate::codec_chip::{CodecChip, Compactor, Decompressor, LIBRARY};
use crate::common::{assert_refused, patterns, resolve};
use crate::scan_support::{diagnosis, random_patterns, suspects, written};

const LOAD_PROCEDURE_LINE: u32 = 14;

fn read(chip: &CodecChip) -> (Design, Result<Patterns, InputError>) {
    let verilog = chip.verilog();
    let design = Design::read(&[Source::new("chip.v", &verilog)], &[Source::new("cells.lib", &LIBRARY)], None).unwrap();
    let patterns = patterns(&design, chip.stil());
    (design, patterns)
}

/// Calls `check` on a few chips with each pair of a decompressor and a compactor.
fn on_every_codec(check: impl Fn(&str, &CodecChip, &Design, &Patterns)) {
    let decompressors = [(Decompressor::Linear, "linear"), (Decompressor::Multiplexers, "multiplexers")];
    let compactors =
        [(Compactor::Xor, "XOR"), (Compactor::Pipelined, "pipeline"), (Compactor::Convolutional, "convolutional")];
    let mut seeds = 0..;
    for (decompressor, first_word) in decompressors {
        for (compactor, second_word) in compactors {
            for seed in seeds.by_ref().take(3) {
                let context = format!("{decompressor:?}, {compactor:?}, seed {seed}");
                let chip = CodecChip::new(seed, decompressor, compactor);
                let (design, patterns) = read(&chip);
                let patterns = patterns.unwrap_or_else(|error| panic!("{context}: {error}"));
                let found = patterns.scan_features();
                assert!(found[0].contains(first_word) && found[1].contains(second_word), "{context}: {found:?}");
                check(&context, &chip, &design, &patterns);
            }
        }
    }
}

#[test]
fn the_chains_are_found_and_every_expected_value_is_predicted() {
    on_every_codec(|context, chip, design, patterns| {
        let check = patterns.check();
        assert_eq!((check.compared, check.mismatches), (chip.compared_values(), 0), "{context}: {check:?}");
        let lengths: Vec<usize> = patterns.set().layout().chains().iter().map(|chain| chain.cells.len()).collect();
        assert_eq!(lengths, vec![chip.chains[0].len(); chip.chains.len()], "{context}");
        let generated = random_patterns(patterns, 4);
        assert!(!generated.is_empty(), "{context}");
        written(design, patterns, &generated);
    });
}

#[test]
fn a_stuck_net_or_scan_cell_gives_the_same_log_and_is_found_from_it() {
    on_every_codec(|context, chip, design, patterns| {
        let nets = chip.logic_nets.iter().step_by(61).map(|net| (net, format!("u_{net}/Y sa")));
        let cells = chip.chains.iter().flatten().step_by(23).map(|cell| (cell, format!("u_{cell}/Q chain")));
        let mut failing_dies = 0;
        for ((net, name), level) in nets.chain(cells).zip([false, true].into_iter().cycle()) {
            let Some(text) = chip.fail_log((net, level)) else { continue };
            failing_dies += 1;
            let name = format!("{name}{}", u8::from(level));
            let fault = read_fault(design, &name).unwrap();
            let mut log = resolve(patterns, text).unwrap_or_else(|error| panic!("{context}: {error}")).log;
            let mut simulated = inject(patterns.set(), &[fault]).unwrap();
            log.failures.sort();
            simulated.sort();
            assert_eq!(simulated, log.failures, "{context}: {name}");
            let found = diagnosis(patterns, log);
            let mut defects = found.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
            assert_eq!(found.status(), Status::Explained, "{context}: {name}");
            let listed = suspects(design, &found);
            assert!(defects.any(|defect| defect.suspects.contains(&fault)), "{context}: {name}: {listed:?}");
        }
        assert!(failing_dies >= 2, "{context}");
    });
}

#[test]
fn a_structure_that_cannot_be_learnt_is_named_with_its_place() {
    let cases = [
        (Decompressor::Linear, Compactor::Misr, "signature register (MISR) at `u_stage"),
        (Decompressor::Linear, Compactor::NotLinear, "`so0` is behind a compactor that is not linear"),
        (Decompressor::NeverReset, Compactor::Xor, "the decompressor's register `u_ring"),
    ];
    for (decompressor, compactor, cause) in cases {
        assert_refused(read(&CodecChip::new(1, decompressor, compactor)).1.map(drop), LOAD_PROCEDURE_LINE, cause);
    }
}

#[test]
fn a_stuck_gate_of_the_codec_is_found() {
    let codecs = [(Decompressor::Linear, Compactor::Convolutional), (Decompressor::Multiplexers, Compactor::Pipelined)];
    for (decompressor, compactor) in codecs {
        let chip = CodecChip::new(1, decompressor, compactor);
        let (design, patterns) = read(&chip);
        let patterns = patterns.unwrap();
        let mut options = Options::default();
        options.budget = 3_000_000;
        let mut failing_dies = 0;
        for (net, level) in chip.codec_nets().step_by(5).zip([false, true].into_iter().cycle()) {
            let Some(text) = chip.fail_log((net, level)) else { continue };
            failing_dies += 1;
            let evidence = Evidence::new(patterns.set().clone(), resolve(&patterns, text).unwrap().log);
            let listed = suspects(&design, &diagnose(&[evidence], &options, &Cancel::default()).unwrap());
            // A gate in front of one chain is a pin of that chain, so either kind names it.
            let is_listed =
                ["sa", "chain"].iter().any(|kind| listed.contains(&format!("u_{net}/Y {kind}{}", u8::from(level))));
            assert!(is_listed, "{decompressor:?}, {net} at {level}: {listed:?}");
        }
        assert!(failing_dies >= 4, "{decompressor:?}");
    }
}

#[test]
fn a_scan_out_whose_chains_the_shift_does_not_clock_is_refused() {
    let chip = CodecChip::new(1, Decompressor::Linear, Compactor::Xor);
    let gate = "INV u_not_se (.A(se), .Y(not_se)); AND2 u_gate (.A(clk), .B(not_se), .Y(capture_clk)); endmodule";
    let mut verilog = chip.verilog().replace("endmodule", gate);
    for cell in chip.chains.iter().skip(1).step_by(2).flatten() {
        verilog = verilog.replace(&format!("u_{cell} (.CK(clk)"), &format!("u_{cell} (.CK(capture_clk)"));
    }
    let design = Design::read(&[Source::new("chip.v", &verilog)], &[Source::new("cells.lib", &LIBRARY)], None).unwrap();
    let cause = "the scan-out `so1` shows only registers that the shift does not clock";
    assert_refused(patterns(&design, chip.stil()).map(drop), LOAD_PROCEDURE_LINE, cause);
}
