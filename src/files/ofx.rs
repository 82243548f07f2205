//! A credit-card statement in OFX 2.2, for personal finance programs. What is owed is negative there.

use std::io::{Result, Write};

use chrono_tz::Tz;

use crate::credit::model::account::Account;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::Group;
use crate::limits::TEXT_CHARS_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

const ACCOUNT_ID_CHARS_MAX: usize = 22;
const NAME_CHARS_MAX: usize = 32;
const SUCCESS: &str = "<STATUS><CODE>0</CODE><SEVERITY>INFO</SEVERITY></STATUS>";

pub struct Ofx<W> {
    out: W,
    zone: Tz,
}

/// Readers take the first eight digits as the day, so a time is written in the account's zone, with its
/// offset in hours and any minutes: `20260331213000.000[-4:EDT]`.
fn time(instant: Timestamp, zone: Tz) -> String {
    let offset = instant.format_in(zone, "%z");
    let sign = &offset[..1];
    let hours = offset[1..3].strip_prefix('0').unwrap_or(&offset[1..3]);
    let minutes = if offset.ends_with("00") { String::new() } else { format!(".{}", &offset[3..]) };
    // Some zones have only their offset for a name.
    let name = instant.format_in(zone, ":%Z");
    let name = if name.contains(char::is_alphabetic) { &name } else { "" };
    format!("{}[{sign}{hours}{minutes}{name}]", instant.format_in(zone, "%Y%m%d%H%M%S%.3f"))
}

/// Some readers count an entity as its whole length, so the limit applies to the escaped text.
fn escaped(text: &str, chars_max: usize) -> String {
    let pieces = text.trim().chars().map(|it| match it {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        _ if it.is_control() || it == '\u{fffe}' || it == '\u{ffff}' => " ".to_owned(),
        _ => it.to_string(),
    });
    let mut length = 0;
    pieces
        .take_while(|piece| {
            length += piece.chars().count();
            length <= chars_max
        })
        .collect()
}

impl<W: Write> Ofx<W> {
    pub fn begin(
        mut out: W,
        account: &Account,
        now: Timestamp,
        (from, through): (Timestamp, Timestamp),
    ) -> Result<Self> {
        let zone = account.zone();
        // The end of a token tells accounts apart better than its start, which in a generated one is a time.
        let token: String = account
            .token
            .as_str()
            .chars()
            .rev()
            .take(ACCOUNT_ID_CHARS_MAX)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .collect();
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8" standalone="no"?>"#)?;
        writeln!(
            out,
            r#"<?OFX OFXHEADER="200" VERSION="220" SECURITY="NONE" OLDFILEUID="NONE" NEWFILEUID="NONE"?>"#
        )?;
        writeln!(
            out,
            "<OFX><SIGNONMSGSRSV1><SONRS>{SUCCESS}<DTSERVER>{}</DTSERVER><LANGUAGE>ENG</LANGUAGE></SONRS></SIGNONMSGSRSV1>",
            time(now, zone)
        )?;
        writeln!(
            out,
            "<CREDITCARDMSGSRSV1><CCSTMTTRNRS><TRNUID>0</TRNUID>{SUCCESS}<CCSTMTRS><CURDEF>USD</CURDEF>"
        )?;
        writeln!(out, "<CCACCTFROM><ACCTID>{}</ACCTID></CCACCTFROM>", escaped(&token, ACCOUNT_ID_CHARS_MAX))?;
        writeln!(
            out,
            "<BANKTRANLIST><DTSTART>{}</DTSTART><DTEND>{}</DTEND>",
            time(from, zone),
            time(through, zone)
        )?;
        Ok(Self { out, zone })
    }

    /// Only entries that move the balance are transactions.
    pub fn transaction(&mut self, entry: &Entry) -> Result<()> {
        let kind = match (entry.group, entry.balance_impact.is_positive()) {
            _ if entry.balance_impact.is_zero() => return Ok(()),
            (Group::Interest, _) => "INT",
            (Group::Fee, true) => "FEE",
            (Group::CashAdvance, true) => "ATM",
            (_, true) => "DEBIT",
            (_, false) => "CREDIT",
        };
        let posted = time(entry.impact_at, self.zone);
        let amount = -entry.balance_impact;
        let id = escaped(entry.token.as_str(), TEXT_CHARS_MAX);
        write!(
            self.out,
            "<STMTTRN><TRNTYPE>{kind}</TRNTYPE><DTPOSTED>{posted}</DTPOSTED><TRNAMT>{amount}</TRNAMT><FITID>{id}</FITID>"
        )?;
        for (tag, text) in [("NAME", NAME_CHARS_MAX), ("MEMO", TEXT_CHARS_MAX)]
            .map(|(tag, most)| (tag, escaped(entry.memo.as_str(), most)))
        {
            if !text.trim().is_empty() {
                write!(self.out, "<{tag}>{text}</{tag}>")?;
            }
        }
        writeln!(self.out, "</STMTTRN>")
    }

    pub fn end(mut self, owed: Money, as_of: Timestamp) -> Result<()> {
        writeln!(
            self.out,
            "</BANKTRANLIST><LEDGERBAL><BALAMT>{}</BALAMT><DTASOF>{}</DTASOF></LEDGERBAL>",
            -owed,
            time(as_of, self.zone)
        )?;
        writeln!(self.out, "</CCSTMTRS></CCSTMTTRNRS></CREDITCARDMSGSRSV1></OFX>")?;
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_the_day_and_the_offset_of_its_zone() {
        for (zone, written) in [
            (Tz::America__New_York, "20260331213000.000[-4:EDT]"),
            (Tz::Pacific__Honolulu, "20260331153000.000[-10:HST]"),
            (Tz::UTC, "20260401013000.000[+0:UTC]"),
            (Tz::Asia__Kolkata, "20260401070000.000[+5.30:IST]"),
            (Tz::Asia__Dubai, "20260401053000.000[+4]"),
        ] {
            assert_eq!(time("2026-04-01T01:30:00Z".parse().unwrap(), zone), written);
        }
    }
}
