//! A die's indexed fact, as the statistics take it.

use faultline_core::DieVerdict;
use faultline_core::volume::{AnswerStatus, DefectRecord, DieRecord, SuspectRecord};

use crate::error::{Error, Result};
use crate::ids::OwnedId;
use crate::schema::{DiagnosisStatus, DieFact, NAMES_PER_SUSPECT, PackedDefect};

pub(crate) fn die_record(fact: &DieFact) -> Result<DieRecord<'_>> {
    let status = match fact.summary.status {
        DiagnosisStatus::Queued | DiagnosisStatus::Running => AnswerStatus::Pending,
        DiagnosisStatus::Passing => AnswerStatus::Passing,
        DiagnosisStatus::Explained => AnswerStatus::Explained,
        DiagnosisStatus::Partial => AnswerStatus::Partial,
        DiagnosisStatus::Error | DiagnosisStatus::Cancelled | DiagnosisStatus::Unset => AnswerStatus::Unanswered,
    };
    // Only the engine passes a die, so one with no failing row is undecided until it has.
    let verdict = if status == AnswerStatus::Passing {
        DieVerdict::Passed
    } else if fact.is_failing {
        DieVerdict::Failed
    } else {
        DieVerdict::Unknown
    };
    let mut defects = Vec::with_capacity(fact.defects.len());
    for packed in &fact.defects {
        defects.push(unpack(fact, packed)?);
    }
    let die = &fact.summary.die;
    Ok(DieRecord {
        design_id: fact.summary.id.design_part(),
        arrival_micros: fact.summary.sequence,
        lot: &die.lot,
        wafer: &die.wafer,
        x: die.x,
        y: die.y,
        verdict,
        status,
        pattern_sets: &fact.pattern_sets,
        defects,
    })
}

fn unpack<'a>(fact: &'a DieFact, packed: &PackedDefect) -> Result<DefectRecord<'a>> {
    let (name_numbers, _) = packed.names.as_chunks::<NAMES_PER_SUSPECT>();
    let mut suspects = Vec::with_capacity(name_numbers.len());
    for (position, numbers) in name_numbers.iter().enumerate() {
        let share =
            packed.part_bits.get(position).map_or(1.0 / name_numbers.len() as f64, |&bits| f64::from_bits(bits));
        let [site, kind, other, instance, module, cell_type, chain] = numbers.map(|number| fact.name(number));
        // A kind from a later release must not be counted as some other kind, nor left out in silence.
        let kind = kind
            .parse()
            .map_err(|error| Error::Internal(format!("cannot count diagnosis {}: {error}", fact.summary.id)))?;
        suspects.push(SuspectRecord { site, kind, other, instance, module, cell_type, chain, share });
    }
    Ok(DefectRecord { confidence: packed.confidence, suspects })
}
