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

pub struct Ofx<W>(W);

fn time(instant: Timestamp) -> String {
    instant.format_in(Tz::UTC, "%Y%m%d%H%M%S%.3f[0:GMT]")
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
            time(now)
        )?;
        writeln!(
            out,
            "<CREDITCARDMSGSRSV1><CCSTMTTRNRS><TRNUID>0</TRNUID>{SUCCESS}<CCSTMTRS><CURDEF>USD</CURDEF>"
        )?;
        writeln!(out, "<CCACCTFROM><ACCTID>{}</ACCTID></CCACCTFROM>", escaped(&token, ACCOUNT_ID_CHARS_MAX))?;
        writeln!(out, "<BANKTRANLIST><DTSTART>{}</DTSTART><DTEND>{}</DTEND>", time(from), time(through))?;
        Ok(Self(out))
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
        let posted = time(entry.impact_at);
        let amount = -entry.balance_impact;
        let id = escaped(entry.token.as_str(), TEXT_CHARS_MAX);
        write!(
            self.0,
            "<STMTTRN><TRNTYPE>{kind}</TRNTYPE><DTPOSTED>{posted}</DTPOSTED><TRNAMT>{amount}</TRNAMT><FITID>{id}</FITID>"
        )?;
        for (tag, text) in [("NAME", NAME_CHARS_MAX), ("MEMO", TEXT_CHARS_MAX)]
            .map(|(tag, most)| (tag, escaped(entry.memo.as_str(), most)))
        {
            if !text.trim().is_empty() {
                write!(self.0, "<{tag}>{text}</{tag}>")?;
            }
        }
        writeln!(self.0, "</STMTTRN>")
    }

    pub fn end(mut self, owed: Money, as_of: Timestamp) -> Result<()> {
        writeln!(
            self.0,
            "</BANKTRANLIST><LEDGERBAL><BALAMT>{}</BALAMT><DTASOF>{}</DTASOF></LEDGERBAL>",
            -owed,
            time(as_of)
        )?;
        writeln!(self.0, "</CCSTMTRS></CCSTMTTRNRS></CREDITCARDMSGSRSV1></OFX>")?;
        self.0.flush()
    }
}
