//! A campaign's figures, for people.

use std::iter::{once, repeat_n};

use faultline_client::v1 as pb;
use faultline_core::Method;

use crate::output::Align::{Left, Right};
use crate::output::{TextTable, count};

struct FigureRow {
    name: &'static str,
    decimals: usize,
    value: fn(&pb::MethodFigures) -> f64,
}

const FIGURE_ROWS: [FigureRow; 18] = [
    FigureRow { name: "exact", decimals: 3, value: |method| method.exact },
    FigureRow { name: "smallest", decimals: 3, value: |method| method.smallest },
    FigureRow { name: "top_hit", decimals: 3, value: |method| method.top_hit },
    FigureRow { name: "found", decimals: 3, value: |method| method.found },
    FigureRow { name: "located", decimals: 3, value: |method| method.located },
    FigureRow { name: "clean", decimals: 3, value: |method| method.clean },
    FigureRow { name: "misled", decimals: 3, value: |method| method.misled },
    FigureRow { name: "suspects", decimals: 2, value: |method| method.suspects },
    FigureRow { name: "false_claims", decimals: 0, value: |method| method.false_claims.into() },
    FigureRow { name: "accuracy", decimals: 3, value: |method| method.accuracy },
    FigureRow { name: "resolution", decimals: 2, value: |method| method.resolution },
    FigureRow { name: "candidates", decimals: 1, value: |method| method.candidates },
    FigureRow { name: "excess", decimals: 2, value: |method| method.excess },
    FigureRow { name: "candidate_resolution", decimals: 3, value: |method| method.candidate_resolution },
    FigureRow { name: "precision", decimals: 3, value: |method| method.precision },
    FigureRow { name: "budget_spent", decimals: 3, value: |method| method.budget_spent },
    FigureRow { name: "seconds", decimals: 4, value: |method| method.seconds },
    FigureRow { name: "slowest_seconds", decimals: 4, value: |method| method.slowest_seconds },
];

pub(super) fn lines(request: &pb::RunCampaignRequest, methods: &[pb::MethodFigures]) -> Vec<String> {
    let dies = count(request.dies, "simulated die");
    let defects = count(request.faults, "defect");
    let mut lines =
        vec![format!("{dies} with {defects} each ({}), seed {}", request.kinds, request.seed), String::new()];
    lines.extend(figures(methods));
    let auto = methods.iter().find(|figures| figures.method == Method::Auto.name());
    if let Some(auto) = auto.filter(|auto| !auto.calibration.is_empty()) {
        lines.push(String::new());
        lines.push("Of the defects that auto reported at each confidence, the share that is real:".into());
        lines.extend(calibration(&auto.calibration));
    }
    lines
}

/// A column for each method.
fn figures(methods: &[pb::MethodFigures]) -> Vec<String> {
    let mut table = TextTable::new(once(Left).chain(repeat_n(Right, methods.len())));
    table.add_row(once("").chain(methods.iter().map(|figures| figures.method.as_str())));
    for row in &FIGURE_ROWS {
        let values = methods.iter().map(|method| format!("{:.*}", row.decimals, (row.value)(method)));
        table.add_row(once(row.name.to_owned()).chain(values));
    }
    table.lines()
}

/// How often `auto` was right, against the confidence that it stated.
fn calibration(bins: &[pb::ConfidenceBin]) -> Vec<String> {
    let mut table = TextTable::new([Left, Right, Right, Right]);
    table.add_row(["confidence", "defects", "mean confidence", "real"]);
    for bin in bins {
        let span = format!("{:.2} to {:.2}", bin.from, bin.to);
        let real = format!("{:.3} ± {:.3}", bin.right, bin.margin);
        table.add_row([span, bin.defects.to_string(), format!("{:.3}", bin.stated), real]);
    }
    table.lines()
}
