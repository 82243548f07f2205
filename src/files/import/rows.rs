//! The rows of a file, whatever its format.

use std::io::{self, BufReader, Cursor, Read};

use anyhow::Result;
use csv::StringRecord;
use serde_json::{Map, Value};

use super::header::Header;
use super::names::Names;
use super::{json, table};
use crate::values::refusal::Refusal;

const SAMPLE_BYTES: u64 = 64 * 1024;

pub struct Row {
    /// The line on which the row begins.
    pub line: u64,
    /// How many rows begin before it on that line, as they may in an envelope.
    pub place: u64,
    /// The row as it was written, which goes into the rejects file if the row is rejected.
    pub raw: Raw,
    /// The values by column, as they are spelled, unless the row is malformed.
    pub fields: Result<Map<String, Value>, Malformed>,
    /// The names that are ignored, and that no earlier row had.
    pub ignored: Vec<String>,
}

/// Why a row cannot be split into fields.
#[derive(Debug)]
pub enum Malformed {
    /// The fault is in the row as a whole, and not in one column.
    Row(String),
    Column(Refusal),
    /// The file ends inside the row, or may do so.
    CutShort(String),
}

pub enum Raw {
    Cells(StringRecord),
    Json(String),
}

impl Raw {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Cells(cells) => cells.as_slice().len() + cells.len(),
            Self::Json(text) => text.len(),
        }
    }
}

pub struct Rows<'a> {
    /// JSON has no header.
    pub header: Option<Header>,
    pub(super) rows: Box<dyn Iterator<Item = Result<Row>> + 'a>,
}

/// Makes every kind of line ending a line feed, so that lines are counted as an editor counts them.
struct LineFeeds<R> {
    text: R,
    follows_carriage_return: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(buffer)?;
            let mut kept = 0;
            for index in 0..count {
                let byte = buffer[index];
                if !(std::mem::replace(&mut self.follows_carriage_return, byte == b'\r') && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}

impl<'a> Rows<'a> {
    /// Reads decoded text as JSON or as a table, by how it begins.
    pub fn of_text(text: impl Read + 'a, names: Names) -> Result<Self> {
        let mut text = LineFeeds { text, follows_carriage_return: false };
        let mut sample = Vec::new();
        (&mut text).take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        if let [] | [b'{' | b'[', ..] = sample.trim_ascii_start() {
            return Self::of_json(Cursor::new(sample).chain(text), names);
        }
        table::rows(sample, text, names)
    }

    pub fn of_json(text: impl Read + 'a, names: Names) -> Result<Self> {
        Ok(Self { header: None, rows: Box::new(json::rows(BufReader::new(text), names)?) })
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        self.rows.next()
    }
}
