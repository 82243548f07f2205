//! Splits delimited text into rows. It finds the delimiter and the header, and numbers the lines.

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::EMPTY;
use super::doubts::{self, Written};
use super::header::{Header, Likeness, is_blank};
use super::names::Names;
use super::rows::{Raw, Row, Rows};
use crate::limits::{PREAMBLE_ROWS_MAX, ROW_BYTES_MAX};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// Keeps the text of the row that is being read, since the parser does not tell how a cell was quoted. It
/// fails once a row has run on for too long, as one with an unclosed quote does.
struct Recorder<R> {
    text: R,
    kept: Vec<u8>,
    /// How many of the kept bytes belong to rows that are done.
    done: usize,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.kept.drain(..std::mem::take(&mut self.done));
        if self.kept.len() > ROW_BYTES_MAX {
            let fault = format!("a row is longer than {ROW_BYTES_MAX} bytes; is a quote left open?");
            return Err(io::Error::other(fault));
        }
        let count = self.text.read(buffer)?;
        self.kept.extend_from_slice(&buffer[..count]);
        Ok(count)
    }
}

impl<R> Recorder<R> {
    /// Gives the text of the next row, which is shorter than `length` if the file ended first.
    fn row(&mut self, length: u64) -> &[u8] {
        let start = self.done;
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        self.done = self.kept.len().min(start.saturating_add(length));
        &self.kept[start..self.done]
    }
}

fn parser<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text)
}

/// Finds the first row that is surest to be the header, under any delimiter. It gives the delimiter, the row,
/// and the number of rows up to and including it.
fn find_header(sample: &[u8], names: &Names) -> Option<(u8, StringRecord, usize)> {
    let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
        let rows = parser(sample, delimiter).into_records().take(PREAMBLE_ROWS_MAX);
        (1..).zip(rows.map(Result::unwrap_or_default)).filter_map(move |(count, cells)| {
            let rank = (Likeness::of(&cells, names)?, cells.position().map(csv::Position::byte));
            Some((rank, (delimiter, cells, count)))
        })
    });
    candidates.min_by_key(|(rank, _)| *rank).map(|(_, found)| found)
}

/// Reads the table that begins with `sample` and goes on with `rest`.
pub fn rows<'a>(sample: Vec<u8>, rest: impl Read + 'a, mut names: Names) -> Result<Rows<'a>> {
    let is_empty = String::from_utf8_lossy(&sample).split(['\n', ',', ';', '|']).all(is_blank);
    ensure!(!is_empty, EMPTY);
    let (delimiter, cells, mut skipped) =
        find_header(&sample, &names).ok_or_else(|| Header::not_found(names.subject))?;
    let (header, mut ignored) = Header::read(cells, Some(delimiter), &mut names)?;
    let shown = header.clone();
    let text = Recorder { text: Cursor::new(sample).chain(rest), kept: Vec::new(), done: 0 };
    // The added line break ends a last row that has none, so that its line is counted like any other.
    let mut reader = parser(text.chain(&b"\n"[..]), delimiter);
    let mut cells = StringRecord::new();
    let mut above = StringRecord::new();
    let mut next = move || loop {
        let start = reader.position().clone();
        if !reader.read_record(&mut cells).with_context(|| format!("line {}", start.line()))? {
            return Ok(None);
        }
        let end = reader.position().clone();
        let text = reader.get_mut().get_mut().0.row(end.byte() - start.byte());
        if skipped > 0 {
            skipped -= 1;
            continue;
        } else if !header.is_data(&cells) {
            continue;
        }
        // The line is counted back from the record's end, since its own position is that of any blank lines
        // before it.
        let breaks = cells.as_slice().matches('\n').count() as u64;
        let line = end.line().saturating_sub(1 + breaks).max(start.line());
        let written = Written::new(&cells, text, delimiter);
        let fields = doubts::check(&header, &written, &above).map(|()| header.fields(&cells));
        let raw = Raw::Cells(compact(&cells));
        std::mem::swap(&mut cells, &mut above);
        return Ok(Some(Row { line, place: 0, raw, fields, ignored: std::mem::take(&mut ignored) }));
    };
    Ok(Rows { header: Some(shown), rows: Box::new(std::iter::from_fn(move || next().transpose())) })
}

/// Copies a record without spare capacity, since an import holds many in memory.
fn compact(cells: &StringRecord) -> StringRecord {
    let mut copy = StringRecord::with_capacity(cells.as_slice().len(), cells.len());
    copy.extend(cells);
    copy
}
