//! Splits text into rows. It finds the format, the delimiter and the header, and numbers the lines.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use csv::{ReaderBuilder, StringRecord};
use serde_json::{Map, Value};

use crate::files::unguarded;
use crate::limits::{PREAMBLE_ROWS_MAX, ROW_BYTES_MAX};
use crate::values::refusal::Refusal;

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_BYTES: u64 = 64 * 1024;
/// Other names for a column, used where the file lacks its proper name.
const ALIASES: [(&str, &str); 3] =
    [("date", "impact_time"), ("impactdate", "impact_time"), ("description", "memo")];

/// The columns that a kind of import knows.
pub type Columns = &'static [&'static str];

pub struct Row {
    pub line: u64,
    /// The row as it was written, which goes into the rejects file if the row is rejected.
    pub raw: Raw,
    /// The values by column, unless the row is malformed. A table's cells are all strings.
    pub fields: Result<Map<String, Value>, Malformed>,
}

/// Why a row cannot be split into fields.
#[derive(Debug)]
pub enum Malformed {
    /// The fault is in the row as a whole, and not in one column.
    Row(String),
    SplitAmount,
}

impl From<Malformed> for Refusal {
    fn from(malformed: Malformed) -> Self {
        match malformed {
            Malformed::Row(fault) => Self::invalid("row", fault),
            Malformed::SplitAmount => {
                Self::invalid("amount", "seems to run on into the next column; put quotes around it")
            }
        }
    }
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

#[derive(Clone)]
pub struct Header {
    pub delimiter: u8,
    pub names: StringRecord,
    /// For each name, the known column that it stands for, if any.
    pub columns: Vec<Option<&'static str>>,
}

pub struct Rows<'a> {
    /// JSON Lines have no header.
    pub header: Option<Header>,
    rows: Box<dyn Iterator<Item = Result<Row>> + 'a>,
}

/// Fails once a row has run on for too long, as one with an unclosed quote does.
struct Bounded<R> {
    text: R,
    bytes_in_row: Rc<Cell<usize>>,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        self.bytes_in_row.set(self.bytes_in_row.get() + count);
        if self.bytes_in_row.get() > ROW_BYTES_MAX {
            Err(io::Error::other(format!(
                "a row is longer than {ROW_BYTES_MAX} bytes; is a quote left open?"
            )))
        } else {
            Ok(count)
        }
    }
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

fn simplified(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase()).collect()
}

fn column(name: &str, known: Columns) -> Option<&'static str> {
    known
        .iter()
        .copied()
        .find(|column| *column == name)
        .or_else(|| known.iter().copied().find(|column| simplified(column) == simplified(name)))
}

fn table<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text)
}

impl<'a> Rows<'a> {
    pub fn new(text: impl Read + 'a, known: Columns) -> Result<Self> {
        let mut text = LineFeeds { text, follows_carriage_return: false };
        let mut sample = Vec::new();
        (&mut text).take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        let found = match sample.trim_ascii_start() {
            [] | [b'{', ..] => None,
            [b'[', ..] => bail!("this is a JSON array; write one object on each line instead"),
            _ => Some(Header::find(&sample, known)?),
        };
        let bytes_in_row = Rc::new(Cell::new(0));
        let text = Bounded { text: Cursor::new(sample).chain(text), bytes_in_row: Rc::clone(&bytes_in_row) };
        let header = found.as_ref().map(|(header, _)| header.clone());
        let rows: Box<dyn Iterator<Item = Result<Option<Row>>>> = match found {
            None => Box::new(json_lines(BufReader::new(text), known).map(|row| Ok(row?))),
            Some((header, skipped)) => Box::new(table_rows(text, header, skipped)),
        };
        Ok(Self {
            header,
            rows: Box::new(rows.inspect(move |_| bytes_in_row.set(0)).filter_map(Result::transpose)),
        })
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        self.rows.next()
    }
}

fn table_rows(text: impl Read, header: Header, skipped: usize) -> impl Iterator<Item = Result<Option<Row>>> {
    let mut reader = table(text.chain(&b"\n"[..]), header.delimiter);
    let mut cells = StringRecord::new();
    let records = std::iter::from_fn(move || {
        let start = reader.position().line();
        let is_read = reader.read_record(&mut cells).with_context(|| format!("line {start}"));
        // The line is counted back from the record's end, since its own position is that of any blank lines
        // before it.
        let line = reader
            .position()
            .line()
            .saturating_sub(1 + cells.as_slice().matches('\n').count() as u64)
            .max(start);
        is_read.map(|is_read| is_read.then(|| (line, compact(&cells)))).transpose()
    });
    records.skip(skipped).map(move |record| {
        let (line, cells) = record?;
        let is_data = cells.iter().any(|cell| !cell.trim_matches([' ', '\t', '\u{a0}', '\u{1a}']).is_empty())
            && cells != header.names;
        Ok(is_data.then(|| Row { line, fields: header.fields(&cells), raw: Raw::Cells(cells) }))
    })
}

/// Copies a record without spare capacity, since an import holds many in memory.
fn compact(cells: &StringRecord) -> StringRecord {
    let mut copy = StringRecord::with_capacity(cells.as_slice().len(), cells.len());
    copy.extend(cells);
    copy
}

/// Numbers and reads the lines of a file or of a request's body. A blank line gives `None`.
pub fn json_lines(text: impl BufRead, known: Columns) -> impl Iterator<Item = io::Result<Option<Row>>> {
    (1..).zip(text.lines()).map(move |(line, text)| Ok(json_row(line, text?, known)))
}

/// Reads one line of JSON Lines. A blank line is no row.
pub fn json_row(line: u64, text: String, known: Columns) -> Option<Row> {
    let fields = match serde_json::from_str::<Map<String, Value>>(&text) {
        _ if text.trim().is_empty() => return None,
        _ if text.contains(char::REPLACEMENT_CHARACTER) => Err(Malformed::Row(UNDECODABLE.to_owned())),
        Ok(object) => Ok(object
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(name, value)| (column(&name, known).map_or(name, str::to_owned), value))
            .collect()),
        Err(error) => Err(Malformed::Row(format!("is not a JSON object (at character {})", error.column()))),
    };
    Some(Row { line, fields, raw: Raw::Json(text) })
}

const UNDECODABLE: &str = "has characters that cannot be decoded; save the file again, or pass --encoding";

impl Header {
    /// Finds the first row that names two known columns, under any delimiter, and counts the rows up to and
    /// including it.
    fn find(sample: &[u8], known: Columns) -> Result<(Self, usize)> {
        let candidates = DELIMITERS.into_iter().filter_map(|delimiter| {
            let rows = (1..).zip(
                table(sample, delimiter)
                    .into_records()
                    .take(PREAMBLE_ROWS_MAX)
                    .map(Result::unwrap_or_default),
            );
            let mut headers = rows.map(|(count, names)| {
                (
                    Self {
                        delimiter,
                        columns: names.iter().map(|name| column(name, known)).collect(),
                        names,
                    },
                    count,
                )
            });
            headers.find(|(header, _)| header.columns.iter().flatten().count() >= 2)
        });
        let found = candidates.min_by_key(|(header, _)| header.names.position().map(csv::Position::byte));
        let (mut header, count) =
            found.with_context(|| format!("no header was found; the columns are {}", known.join(", ")))?;
        header.check(known)?;
        Ok((header, count))
    }

    fn check(&mut self, known: Columns) -> Result<()> {
        for (index, name) in self.names.iter().enumerate() {
            let missing = || known.iter().copied().filter(|column| !self.columns.contains(&Some(column)));
            match self.columns[index] {
                Some(column) if self.columns[..index].contains(&Some(column)) => {
                    bail!("the header has the column {column} twice")
                }
                Some(_) => {}
                None => {
                    // Ignoring a misspelt column would lose its values without a word.
                    if let Some(meant) = missing().find(|column| {
                        column.len() > 4
                            && strsim::damerau_levenshtein(&simplified(column), &simplified(name)) <= 1
                    }) {
                        bail!("the header has an unknown column {name:?}; is it meant to be {meant}?");
                    }
                    self.columns[index] =
                        missing().find(|column| ALIASES.contains(&(&simplified(name), column)));
                }
            }
        }
        Ok(())
    }

    pub fn ignored(&self) -> Vec<&str> {
        self.names
            .iter()
            .zip(&self.columns)
            .filter(|(name, column)| column.is_none() && !["", "error"].contains(&name.trim()))
            .map(|(name, _)| name)
            .collect()
    }

    fn fields(&self, cells: &StringRecord) -> Result<Map<String, Value>, Malformed> {
        let delimiter = char::from(self.delimiter);
        let width =
            self.names.len() - self.names.iter().rev().take_while(|name| name.trim().is_empty()).count();
        let after_amount = self
            .columns
            .iter()
            .position(|column| *column == Some("amount"))
            .and_then(|at| cells.get(at).zip(cells.get(at + 1)));
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let is_cut_in_two = |(amount, next): (&str, &str)| {
            !amount.is_empty()
                && !amount.contains('.')
                && next
                    .split_once('.')
                    .is_some_and(|(whole, cents)| whole.len() == 3 && is_digits(whole) && is_digits(cents))
        };
        if cells.as_slice().contains(char::REPLACEMENT_CHARACTER) {
            return Err(Malformed::Row(UNDECODABLE.to_owned()));
        } else if cells.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
            return Err(Malformed::Row(format!(
                "has more cells than the header; put quotes around a value that contains {delimiter:?}"
            )));
        } else if delimiter == ',' && after_amount.is_some_and(is_cut_in_two) {
            return Err(Malformed::SplitAmount);
        } else if cells
            .iter()
            .any(|cell| cell.contains('\n') && cell.matches(delimiter).count() + 2 >= width.max(4))
        {
            return Err(Malformed::Row(
                "seems to have swallowed the rows after it; is a quote left open?".to_owned(),
            ));
        }
        let named = self
            .columns
            .iter()
            .zip(cells)
            .filter_map(|(column, cell)| Some(((*column)?, unguarded(cell.trim()))));
        Ok(named
            .filter(|(_, cell)| !cell.is_empty())
            .map(|(column, cell)| (column.to_owned(), cell.into()))
            .collect())
    }
}
