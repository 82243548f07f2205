//! Decides what each name in a header or a JSON row stands for. A name that is not read is ignored with a
//! notice, unless that could change what is posted.

use std::collections::{HashMap, HashSet};

use super::columns::{Column, ERROR, EXPORT_MARKS, Shape, Subject};
use super::spelling::is_foreign_sign;
use crate::files::export::ENTRY_COLUMNS;
use crate::limits::{IGNORED_NAMES_MAX, NAMES_CACHED_MAX, TEXT_CHARS_MAX};
use crate::values::refusal::Refusal;

/// The words that make a name look like something on which a posting depends.
const TELLING_WORDS: [(&str, &str); 4] = [
    (
        "a currency",
        "currency ccy curr cur fx devise moneda währung waehrung eur gbp jpy cad aud chf cny inr mxn",
    ),
    (
        "a date",
        "date dates dt time times timestamp datetime ts day month year when posted created opened effective \
         zone timezone tz datum fecha",
    ),
    (
        "an amount",
        "amount amounts amt debit debits credit credits dr cr total subtotal sum value price cost fee fees \
         charge charges surcharge balance bal usd dollars cents money tip tax paid payment net gross limit apr \
         rate interest principal due minimum cashback refund withdrawal withdrawals deposit deposits betrag \
         montant importe",
    ),
    (
        "a state",
        "state status result outcome disposition response approved declined denied failed success successful \
         void voided reversed cancelled canceled returned pending settled cleared decline denial failure \
         error errors rejected rejection",
    ),
];
/// These tell even where a name runs its words together, as `TXNAMOUNT` does.
const TELLING_PARTS: [(&str, &str); 4] = [
    ("a currency", "currenc"),
    (
        "a date",
        "timestamp postdate posteddate postingdate transdate txndate trandate transactiondate \
                transactiontime settlementdate valuedate paymentdate effectivedate duedate",
    ),
    ("an amount", "amount amt balance"),
    ("a state", "status"),
];
/// A name that ends in one of these labels something, as `credit_card_number` does, and is no amount or date.
const LABELS: &str = "token id number no name description memo note notes ref reference card by source";
/// Beside one of these, `state` is a part of an address.
const PLACES: &str = "merchant acceptor address billing shipping mailing home store location province city";

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Table,
    Json,
}

#[derive(Clone, Copy)]
enum Meaning {
    Column(Column),
    /// Another name for a column, which counts where the row lacks the proper one.
    Alias(Column),
    /// The name is blank, or is the one under which a rejects file of accounts gives its reason.
    Nothing,
    /// The user has said to ignore it.
    Waived,
    /// The processor sends it beside the fields that are read.
    PassedOver,
    Unknown {
        near: Option<Column>,
        looks_like: Option<&'static str>,
    },
}

pub struct Reading {
    /// For each name, the column that it stands for, if any.
    pub columns: Vec<Option<Column>>,
    /// The names that are ignored, and have not had their notice.
    pub ignored: Vec<String>,
}

#[derive(Clone)]
pub struct Names {
    pub subject: Subject,
    waived: Vec<String>,
    meanings: HashMap<String, Meaning>,
    noticed: HashSet<String>,
}

pub fn simplified(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase()).collect()
}

/// Whether `simple` is the simplified form of a column's own name.
fn is_spelled(column: &str, simple: &str) -> bool {
    column.bytes().filter(|byte| *byte != b'_').eq(simple.bytes())
}

/// Splits `postedDate`, `posted_date` or `Posted Date` into its words, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut follows_lower_case = false;
    for character in name.chars() {
        if follows_lower_case && character.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if character.is_alphabetic() { character } else { ' ' });
        follows_lower_case = character.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn looks_like(name: &str) -> Option<&'static str> {
    let words = words(name);
    let last = words.last().map_or("", String::as_str);
    let is_among = |word: &str, list: &str| list.split_whitespace().any(|it| it == word);
    let has_any = |list: &str| words.iter().any(|word| is_among(word, list));
    let joined = words.concat();
    if name.contains(is_foreign_sign) {
        return Some("an amount in another currency");
    } else if joined.contains("currenc") {
        return Some("a currency");
    } else if is_among(last, LABELS) || (has_any("state") && has_any(PLACES)) {
        return None;
    }
    let by_word = TELLING_WORDS.iter().find(|(_, list)| has_any(list));
    let by_part =
        || TELLING_PARTS.iter().find(|(_, list)| list.split_whitespace().any(|it| joined.contains(it)));
    // These are such names as `authorized_at` and `$`.
    let by_ending = match last {
        "at" | "on" => Some("a date"),
        _ => name.contains('$').then_some("an amount"),
    };
    by_word.or_else(by_part).map(|(what, _)| *what).or(by_ending)
}

impl Names {
    /// `waived` are names to ignore, whatever they look like.
    pub fn new(subject: Subject, waived: &[String]) -> Self {
        Self { subject, waived: waived.to_vec(), meanings: HashMap::new(), noticed: HashSet::new() }
    }

    pub fn is_main(&self, name: &str) -> bool {
        let name = simplified(name);
        self.subject.main_columns().iter().any(|column| is_spelled(column, &name))
    }

    pub fn is_read(&self, name: &str) -> bool {
        matches!(self.known_meaning(name), Some(Meaning::Column(_) | Meaning::Alias(_)))
    }

    /// Gives the name back the first time that it is ignored.
    pub fn notice(&mut self, name: &str) -> Option<String> {
        if self.noticed.contains(name) || self.noticed.len() >= IGNORED_NAMES_MAX {
            return None;
        }
        let shown: String = name.chars().take(TEXT_CHARS_MAX).collect();
        self.noticed.insert(shown.clone()).then_some(shown)
    }

    /// Leaves out the search for near misses, which costs too much for every cell that might be a header's.
    fn known_meaning(&self, name: &str) -> Option<Meaning> {
        let simple = simplified(name);
        let is_waived = |it: &String| it == name || (!simple.is_empty() && simplified(it) == simple);
        let mut aliases = self.subject.aliases().iter();
        Some(if name.trim().is_empty() || (name.trim() == ERROR && self.subject == Subject::Accounts) {
            Meaning::Nothing
        } else if self.waived.iter().any(is_waived) {
            Meaning::Waived
        } else if name.contains(is_foreign_sign) {
            Meaning::Unknown { near: None, looks_like: looks_like(name) }
        } else if let Some(column) = self.subject.columns().iter().find(|it| is_spelled(it.name, &simple)) {
            Meaning::Column(*column)
        } else if let Some(column) = aliases
            .find(|(_, others)| others.split_whitespace().any(|it| it == simple))
            .and_then(|(name, _)| self.subject.column(name))
        {
            Meaning::Alias(column)
        } else if self.subject.passes_over(name) {
            Meaning::PassedOver
        } else {
            return None;
        })
    }

    fn meaning(&self, name: &str) -> Meaning {
        if let Some(known) = self.known_meaning(name) {
            return known;
        }
        let simple = simplified(name);
        let is_near = |known: &str| known.len() > 3 && strsim::damerau_levenshtein(known, &simple) <= 1;
        let by_alias = || {
            let mut aliases = self.subject.aliases().iter();
            self.subject.column(aliases.find(|(_, others)| others.split_whitespace().any(is_near))?.0)
        };
        let near = self.subject.columns().iter().copied().find(|it| is_near(&simplified(it.name)));
        Meaning::Unknown { near: near.or_else(by_alias), looks_like: looks_like(name) }
    }

    fn remembered_meaning(&mut self, name: &str) -> Meaning {
        if let Some(meaning) = self.meanings.get(name) {
            return *meaning;
        }
        let meaning = self.meaning(name);
        if self.meanings.len() < NAMES_CACHED_MAX && name.len() <= TEXT_CHARS_MAX {
            self.meanings.insert(name.to_owned(), meaning);
        }
        meaning
    }

    /// Reads the names of a header or of a JSON row. A refusal has the name at fault as its field.
    pub fn read(&mut self, names: &[&str], format: Format) -> Result<Reading, Refusal> {
        let meanings = Vec::from_iter(names.iter().map(|name| self.remembered_meaning(name)));
        let refusal = |name: &str, fault: String| Refusal::invalid(name.to_owned(), fault);
        let is_export = self.subject == Subject::Events && EXPORT_MARKS.iter().all(|it| names.contains(it));
        let mut columns = vec![None; names.len()];
        for (at, meaning) in meanings.iter().enumerate() {
            match *meaning {
                Meaning::Column(column) if columns.contains(&Some(column)) => {
                    return Err(refusal(names[at], format!("gives {} twice", column.name)));
                }
                Meaning::Column(column) if column.is_only_of_json() && format == Format::Table => {}
                Meaning::Column(column) if column.is_only_of_exports() && !is_export => {}
                Meaning::Column(column) => columns[at] = Some(column),
                _ => {}
            }
        }
        for (at, meaning) in meanings.iter().enumerate() {
            match *meaning {
                Meaning::Alias(column) if !columns.contains(&Some(column)) => columns[at] = Some(column),
                _ => {}
            }
        }
        let is_dated = columns.iter().flatten().any(|column| column.shape == Shape::Time);
        let mut ignored = Vec::new();
        for (at, meaning) in meanings.into_iter().enumerate().filter(|(at, _)| columns[*at].is_none()) {
            let name = names[at];
            let unread = |what: &str| format!("looks like {what}, and is not read");
            let fault = match meaning {
                Meaning::Nothing => continue,
                _ if is_export && ENTRY_COLUMNS.contains(&name) => continue,
                Meaning::Waived => None,
                Meaning::Column(_) => looks_like(name).map(unread),
                Meaning::Alias(column) => {
                    column.is_decisive().then(|| format!("is not read, since {} is given too", column.name))
                }
                Meaning::PassedOver => (!is_dated && (name.ends_with("_date") || name.ends_with("_time")))
                    .then(|| unread("the only date")),
                Meaning::Unknown { near: Some(meant), .. }
                    if meant.is_decisive() || !columns.contains(&Some(meant)) =>
                {
                    Some(format!("is not known, and may be meant to be {}", meant.name))
                }
                Meaning::Unknown { looks_like, .. } => looks_like.map(unread),
            };
            match fault {
                Some(fault) => return Err(refusal(name, fault)),
                None => ignored.push(name),
            }
        }
        Ok(Reading { columns, ignored: ignored.into_iter().filter_map(|name| self.notice(name)).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn beside(subject: Subject, usual: &str, name: &str) -> Result<Vec<String>, String> {
        let names = Vec::from_iter(usual.split(',').chain([name]));
        let reading = Names::new(subject, &[]).read(&names, Format::Table);
        reading.map(|it| it.ignored).map_err(|refusal| refusal.field.into_owned())
    }

    #[test]
    fn a_name_that_could_change_a_posting_is_refused() {
        let events = "Debit,Credit,Debit/Credit,Posted Date,postedDate,TXNAMT,amount_usd,Amount (€),Amount (EUR),\
            fee,Time,authorized_at,txn_ccy,Original Currency,Auth Result,is_declined,Decline Reason,Errors?,local_transaction_date,\
            amont,dte,tokn,impact_tme,stat,Amount";
        for name in events.split(',') {
            assert_eq!(beside(Subject::Events, "type,amount", name), Err(name.to_owned()));
        }
        for name in
            ["Current Balance", "annual_fee", "Opened", "cash_apr", "Limit", "state", "apr_upper_limit"]
        {
            assert_eq!(beside(Subject::Accounts, "user_token,credit_limit", name), Err(name.to_owned()));
        }
    }

    #[test]
    fn any_other_name_gets_a_notice() {
        let names = "note,Category,Credit Card Number,Merchant State,Approved By,mandate,Transaction ID,\
            acquirer_fee_amount,備考";
        for name in names.split(',') {
            assert_eq!(beside(Subject::Events, "type,amount", name), Ok(vec![name.to_owned()]));
        }
    }
}
