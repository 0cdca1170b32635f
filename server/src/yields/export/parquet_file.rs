//! Parquet, a row group at a time.

use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::table::{Column, Value, blank_row};
use super::{Encoder, broken};
use crate::error::Result;

/// A row group is written once its values take about this much memory.
const GROUP_BYTES: usize = 16 << 20;

pub(super) struct ParquetFile {
    writer: SerializedFileWriter<Vec<u8>>,
    columns: Vec<Buffer>,
    bytes: usize,
}

/// One column of a row group. Only the list of its own type is used.
#[derive(Default)]
struct Buffer {
    /// For each row, 1 if it has a value.
    present: Vec<i16>,
    texts: Vec<ByteArray>,
    integers: Vec<i64>,
    reals: Vec<f64>,
}

impl ParquetFile {
    pub(super) fn new(columns: &[&Column]) -> Result<Self> {
        let mut fields = String::new();
        blank_row(columns, |values| {
            fields.extend(columns.iter().zip(values).map(|(Column { name, .. }, value)| match value {
                Value::Text(_) => format!("OPTIONAL BYTE_ARRAY {name} (STRING);"),
                Value::Integer(_) => format!("OPTIONAL INT64 {name};"),
                Value::Real(_) => format!("OPTIONAL DOUBLE {name};"),
                Value::Time(_) => format!("OPTIONAL INT64 {name} (TIMESTAMP(MICROS,true));"),
            }));
            Ok(())
        })?;
        let schema = parse_message_type(&format!("message dies {{ {fields} }}")).map_err(broken)?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk);
        let writer = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties.build()));
        Ok(Self {
            writer: writer.map_err(broken)?,
            columns: columns.iter().map(|_| Buffer::default()).collect(),
            bytes: 0,
        })
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        use parquet::column::writer::ColumnWriter::{ByteArrayColumnWriter, DoubleColumnWriter};
        let mut group = self.writer.next_row_group()?;
        for buffer in &mut self.columns {
            let Buffer { present, texts, integers, reals } = std::mem::take(buffer);
            let Some(mut column) = group.next_column()? else { break };
            match column.untyped() {
                ByteArrayColumnWriter(_) => column.typed::<ByteArrayType>().write_batch(&texts, Some(&present), None),
                DoubleColumnWriter(_) => column.typed::<DoubleType>().write_batch(&reals, Some(&present), None),
                _ => column.typed::<Int64Type>().write_batch(&integers, Some(&present), None),
            }?;
            column.close()?;
        }
        self.bytes = 0;
        group.close().map(drop)
    }
}

impl Encoder for ParquetFile {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for (buffer, value) in self.columns.iter_mut().zip(values) {
            let present = match *value {
                Value::Text(ref text) if text.is_empty() => None,
                Value::Text(ref text) => {
                    // A die's rows repeat most of their text, and a clone shares its bytes.
                    let repeated = buffer.texts.last().filter(|last| last.data() == text.as_bytes()).cloned();
                    self.bytes += size_of::<ByteArray>() + if repeated.is_some() { 0 } else { text.len() };
                    buffer.texts.push(repeated.unwrap_or_else(|| ByteArray::from(&**text)));
                    Some(())
                }
                Value::Integer(number) => number.map(|number| buffer.integers.push(number)),
                Value::Real(number) => number.map(|number| buffer.reals.push(number)),
                Value::Time(micros) => Some(micros as i64).map(|micros| buffer.integers.push(micros)),
            };
            buffer.present.push(i16::from(present.is_some()));
            self.bytes += 10;
        }
        if self.bytes >= GROUP_BYTES { self.write_group().map_err(broken) } else { Ok(()) }
    }

    fn take(&mut self, last: bool) -> Result<Vec<u8>> {
        if last {
            if self.bytes > 0 {
                self.write_group().map_err(broken)?;
            }
            self.writer.finish().map_err(broken)?;
        }
        // The writer counts its own offsets, so what it has written can be taken away.
        Ok(std::mem::take(self.writer.inner_mut()))
    }
}
