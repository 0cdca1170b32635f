//! Files as people save them.

use std::io::Write;

use faultline_formats::limits::{ROW_BYTES, UNPACKED_FREE_BYTES};
use faultline_formats::{LogSource, Source, read_logs};

use crate::common::*;

fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let marked = format!("\u{feff}{text}");
    let half = text.len() / 2;
    vec![
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\r\n").into(),
        text.replace('\n', " \t\n\n").into(),
        text.replace(' ', "\u{a0}").into(),
        text.trim_end().into(),
        text.replace('\n', "\x1b[0m\n\x1b[1;32m").into(),
        format!("{text}\x1a").into(),
        [b"# Pr\xfcfung\n", text.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        gzip(&utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        [gzip(&text.as_bytes()[..half]), gzip(&text.as_bytes()[half..])].concat(),
        marked.into(),
    ]
}

#[test]
fn every_encoding_gives_the_log_that_the_example_s_defects_cause() {
    let (clean_design, clean_patterns) = alu();
    let truth = inject(&clean_design, &clean_patterns, &["c3 sa1", "b5->addend5 sa0"]);
    let forms = saved_forms(ALU).into_iter().zip(saved_forms(ALU_PATTERNS)).zip(saved_forms(ALU_DIE));
    for ((netlist, pattern_file), log) in forms {
        let patterns = patterns(&design(netlist).unwrap(), pattern_file).unwrap();
        let resolved = resolve(&patterns, log).unwrap();
        assert_eq!((&resolved.log, &resolved.warnings[..]), (&truth, &[][..]));
    }
}

#[test]
fn line_numbers_survive_any_line_end() {
    for end in ["\n", "\r\n", "\r"] {
        assert_refused(design(["INPUT(a)", "", "OUTPUT(y)", "y = FOO(a)"].join(end)), 4, "unknown gate `FOO`");
    }
}

#[test]
fn what_is_not_text_is_named() {
    let zipped = gzip(ALU.as_bytes());
    assert_refused(design(&zipped[..zipped.len() - 20]), 0, "damaged or cut off");
    assert_refused(design(gzip(&zipped)), 0, "packed twice");
    assert_refused(design(b"PK\x03\x04rest"), 0, "zip archive");
    assert_refused(design(b"INPUT(a)\n\x00\x01"), 2, "not text");
    assert_refused(design(b"I\0N\0P\0"), 1, "If it is UTF-16, it needs a byte-order mark");
    assert_refused(design(b"\xff\xfei\0 \0a\0b"), 1, "is not UTF-8");
}

#[test]
fn a_bad_byte_leaves_the_rest_of_a_file_as_it_is() {
    let netlist = ["INPUT(größe)\nOUTPUT(y)\ny = NOT(größe) # Pr".as_bytes(), b"\xfcfung\n"].concat();
    assert_eq!(design(netlist).unwrap().summary().inputs, ["größe"]);

    let text =
        ["# lot: Lö7\n".as_bytes(), b"# operator: M\xfcller\n# x\xe4: 3\n# patterns: /m\xfc/p.stil\npattern,pin\n"];
    let log = read_logs(Source::new("log", &text.concat())).unwrap().remove(0);
    assert_eq!((log.die.lot.as_deref(), log.die.x), (Some("Lö7"), None));
    assert_eq!(log.tags["operator"], "M\u{fffd}ller");
}

/// `\xe4` and `\xf6` both decode to U+FFFD, so each of these files would join two things that it keeps apart.
#[test]
fn a_bad_byte_in_a_name_is_refused() {
    let cause = "holds a byte that is not UTF-8";
    assert_refused(design(b"INPUT(a)\nOUTPUT(y)\nn\xe4 = NOT(a)\ny = NOT(n\xf6)\n"), 3, cause);
    let verilog = b"module m (input a, output y);\nnot (\\n\xe4 , a);\nnot (y, \\n\xf6 );\nendmodule";
    assert_refused(design(verilog), 2, cause);

    let flip_flop = design("INPUT(a)\nOUTPUT(q)\nq = DFF(a)\n").unwrap();
    assert_refused(patterns(&flip_flop, b"chain k\xe4 q\nslow 0 0\n"), 1, cause);
    let inverter = design("module m (input a, output y); not (y, a); endmodule").unwrap();
    let stil = b"STIL 1.0;\nHeader { Title \"Pr\xfcfung\"; }\nMacroDefs { \"m\xe4\" { }\n\"m\xf6\" { } }\n";
    assert_refused(patterns(&inverter, stil), 3, cause);

    let logs = |bytes: &[u8]| read_logs(Source::new("log", bytes));
    assert_refused(logs(b"pattern,pin,cell\n0,k\xf6,0\n"), 2, cause);
    assert_refused(logs(b"lot,pattern,pin\nL\xe4,0,y\nL\xf6,1,y\n"), 2, cause);
    assert_refused(logs(b"# wafer: W\xe4\npattern,pin\n0,y\n"), 1, cause);
    assert_refused(logs(b"Chip d\xe4 pad y pattern 1 position -1 value 0\n"), 1, cause);
}

#[test]
fn a_bad_byte_does_not_make_a_pass_of_another_word() {
    let (_, patterns) = alu();
    assert!(says_nothing_failed(&resolve(&patterns, b"# result: p\npattern,pin\n").unwrap().log));
    assert!(!says_nothing_failed(&resolve(&patterns, b"# result: p\xe5\npattern,pin\n").unwrap().log));
}

#[test]
fn sizes_are_bounded() {
    let bomb = gzip(&vec![b'\n'; 1 << 20]).repeat(2 * (UNPACKED_FREE_BYTES >> 20));
    assert_refused(read_logs(Source::new("log", &bomb)), 0, "expands more than");
    let long = format!("pattern,pin\n1,{}\n", "a".repeat(ROW_BYTES));
    assert_refused(read_logs(Source::new("log", &long)), 2, "longer than the limit");
}

#[test]
fn messages_hold_no_escape_sequences_and_stay_short() {
    let error = design(format!("\x1b[2J{}", "x".repeat(10_000))).unwrap_err().to_string();
    assert!(!error.contains('\x1b') && error.len() < 300, "{error}");
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::new(1));
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// An archive that holds the same bytes under each name.
fn zip(names: &[&str], bytes: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut output);
    for &name in names {
        let (mut entry, config) =
            archive.new_file(name).compression_method(rawzip::CompressionMethod::DEFLATE).start().unwrap();
        let mut writer = config.wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::default()));
        writer.write_all(bytes).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    output
}

const SMALL_LOG: &str = "pattern,pin\n1,y\n2,y\n";
/// What `xz` makes of it, and of 1 MiB of line ends.
const SMALL_LOG_XZ: &str = "\
    fd377a585a000004e6d6b4460200210116000000742fe5a30100137061747465726e2c70696e0a312c790a322c790a00fc9e230e75e05c8a\
    00012c14f80a6d031fb6f37d010000000004595a";
const LINE_ENDS_XZ: &str = "\
    fd377a585a000004e6d6b4460200210116000000742fe5a3efffff00d95d00056ffbbffea3b15ee5f83fb2aa2655f868704170150f8dfd1e\
    4c1b8a42b719f4691871ae66238a8a4d2fa30dd97fa6e38c231153e05918c5758ae277f8b6947f0c6ac0de744964e2e95c53b204d8f7440c\
    ab5f0d6d46e9e5c37688b79657acb64de1691d6ffb4b88106c42cb883f5c008fd04eaf262894711f3d8f24e1709ea7235fec28cb85d19598\
    8a7e2a91f22775f719c006984d98fdd8afd5900fc42553f8f591363105a5b0ee6fc1704d470cd19111aaad601dbaceb127185c5986e96652\
    58bee976ac59e4e55b0508f9c7daadfcfb522af7e495250000000000e5f14479b82718ab0001f5018080400079977f47b1c467fb02000000\
    0004595a";

#[test]
fn bzip2_xz_and_zip_are_unpacked_and_never_read_in_part() {
    let rows = |bytes: &[u8]| read_logs(Source::new("log", bytes)).map(|logs| logs[0].rows());
    let text = SMALL_LOG.as_bytes();
    let in_folder = zip(&["logs/die.csv", "__MACOSX/logs/._die.csv"], text);
    for packed in [bzip2(text), from_hex(SMALL_LOG_XZ), in_folder] {
        assert_eq!(rows(&packed), Ok(2));
        for length in 8..packed.len() {
            assert_refused(rows(&packed[..length]), 0, "damaged or cut off");
        }
        assert_refused(rows(&gzip(&packed)), 0, "packed twice");
    }
    assert_eq!(rows(&[bzip2(text), bzip2(b"3,y\n")].concat()), Ok(3));
    assert_refused(rows(&zip(&["a.csv", "b.csv"], text)), 0, "several files, such as `a.csv` and `b.csv`");
    assert_refused(rows(&zip(&["xl/a.xml", "xl/b.xml", "[Content_Types].xml"], text)), 0, "workbook");
}

#[test]
fn every_packing_has_the_same_limits() {
    let line_ends = from_hex(LINE_ENDS_XZ);
    let bomb = line_ends.repeat(2 * (UNPACKED_FREE_BYTES >> 20));
    assert_refused(read_logs(Source::new("log", &bomb)), 0, "the xz data expands more than");
    let text = vec![b'\n'; 1 << 17];
    for packed in [line_ends, bzip2(&text), zip(&["log"], &text)] {
        let source = LogSource { file: Source::new("log", &packed), memory_bytes: Some(100_000) };
        assert!(read_logs(source).unwrap_err().is_over_memory());
    }
}
