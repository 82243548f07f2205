//! The figures of a case, and their table, with a column for each binary.

use std::time::Duration;

pub struct Figures {
    binary: String,
    rows: Vec<Figure>,
}

struct Figure {
    name: String,
    text: String,
    per_second: Option<u128>,
}

impl Figures {
    pub fn of(binary: &str) -> Self {
        Self { binary: binary.to_owned(), rows: Vec::new() }
    }

    pub fn add(&mut self, name: impl Into<String>, text: String) {
        self.rows.push(Figure { name: name.into(), text, per_second: None });
    }

    /// Adds a figure whose rate is compared between the binaries.
    pub fn add_rate(&mut self, name: impl Into<String>, per_second: u128, text: String) {
        self.rows.push(Figure { name: name.into(), text, per_second: Some(per_second) });
    }
}

/// Prints the table. Its last columns divide the first binary's rates by those of each other one.
pub fn print(columns: &[Figures]) {
    // A binary that failed has only the first of the rows.
    let Some(longest) = columns.iter().max_by_key(|column| column.rows.len()) else { return };
    let (first, others) = (&columns[0], &columns[1..]);
    let mut heading = vec![String::new()];
    heading.extend(columns.iter().map(|column| column.binary.clone()));
    heading.extend(others.iter().map(|other| format!("{} / {}", first.binary, other.binary)));
    let mut lines = vec![heading];
    for (row, figure) in longest.rows.iter().enumerate() {
        let text = |column: &Figures| column.rows.get(row).map_or("failed", |it| &it.text).to_owned();
        let rate = |column: &Figures| column.rows.get(row)?.per_second;
        let times = |other| Some(ratio(rate(first)?, rate(other)?));
        let mut line = vec![figure.name.clone()];
        line.extend(columns.iter().map(text));
        line.extend(others.iter().map(|other| times(other).unwrap_or_default()));
        lines.push(line);
    }
    print_aligned(&lines);
}

fn print_aligned(lines: &[Vec<String>]) {
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    for line in lines {
        let padded = line.iter().enumerate().map(|(column, cell)| format!("{cell:<0$}", width(column)));
        println!("  {}", padded.collect::<Vec<_>>().join(" | ").trim_end());
    }
}

pub fn ratio(part: u128, whole: u128) -> String {
    let hundredths = 100 * part / whole.max(1);
    format!("{}.{:02}", hundredths / 100, hundredths % 100)
}

pub fn times_as_long(part: Duration, whole: Duration) -> String {
    ratio(part.as_micros(), whole.as_micros())
}

pub fn per_second(count: u64, elapsed: Duration) -> u128 {
    u128::from(count) * 1_000_000 / elapsed.as_micros().max(1)
}
