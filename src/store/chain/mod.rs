//! The hash chains: over each account's entries and its statements, each cash account's lines, and the settings.
//!
//! The fields and their order are part of the stored format. A new column is hashed only where it is not NULL.

pub(super) mod statements;

use entity::{entry, line, setting, statement};
use sea_orm::ActiveEnum;
use sha2::{Digest, Sha256};

struct RowHasher(Sha256);

impl RowHasher {
    /// Starts with the hash of the row before, which is empty for an account's first row.
    fn after(previous: &[u8]) -> Self {
        Self(Sha256::new_with_prefix(previous))
    }

    fn numbers(mut self, numbers: &[i64]) -> Self {
        numbers.iter().for_each(|number| self.0.update(number.to_be_bytes()));
        self
    }

    /// Ends each text with a byte that UTF-8 never uses, so that text cannot move between fields unseen.
    fn texts<'a>(mut self, texts: impl IntoIterator<Item = Option<&'a str>>) -> Self {
        for text in texts {
            self.0.update(text.map_or(&[0xfe][..], str::as_bytes));
            self.0.update([0xff]);
        }
        self
    }

    fn hash(self) -> Vec<u8> {
        self.0.finalize().to_vec()
    }
}

/// Hashes all of the row but its commit's number, which is given later and only orders a view.
pub fn of_entry(previous: &[u8], row: &entry::Model) -> Vec<u8> {
    RowHasher::after(previous)
        .numbers(&[row.account_id, row.sequence, row.requested_at, row.impact_at, row.created_at])
        .numbers(&[
            row.amount,
            row.balance_impact,
            row.hold_impact,
            row.running_balance,
            row.moved.unwrap_or(0),
        ])
        .texts([&*row.token, &*row.entry_type, &*row.entry_group, &*row.user_token].map(Some))
        .texts([&*row.detail_token, &*row.memo, &*row.detail].map(Some))
        .texts([&row.card_token, &row.related_token, &row.root_token, &row.placement].map(Option::as_deref))
        .texts([row.created_by.as_deref(), row.debit.as_deref(), row.credit.as_deref()])
        .hash()
}

pub fn of_line(previous: &[u8], row: &line::Model) -> Vec<u8> {
    RowHasher::after(previous)
        .numbers(&[row.account_id, row.sequence, row.change])
        .texts([
            Some(&*row.source.to_value()),
            Some(&*row.token),
            row.symbol.as_deref(),
            Some(&*row.description),
        ])
        .hash()
}

fn of_statement(previous: &[u8], row: &statement::Model) -> Vec<u8> {
    RowHasher::after(previous)
        .numbers(&[row.account_id, row.cycle, row.opens_at, row.closes_at])
        .texts([&*row.token, &*row.body].map(Some))
        .hash()
}

pub fn of_setting(previous: &[u8], row: &setting::Model) -> Vec<u8> {
    RowHasher::after(previous)
        .numbers(&[row.number, row.recorded_at])
        .texts([&*row.name, &*row.value].map(Some))
        .hash()
}

/// Follows one chain whose rows are numbered from 1.
#[derive(Default)]
pub struct Walk {
    sequence: i64,
    hash: Vec<u8>,
}

pub enum Break {
    /// The rows from this sequence number up to the one just met are gone.
    Gap(i64),
    Altered,
}

impl Walk {
    /// Checks the next row. The walk goes on from that row's stored hash, so that one fault is reported once.
    pub fn step(
        &mut self,
        sequence: i64,
        stored: &[u8],
        hash: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Option<Break> {
        let fault = if sequence > self.sequence + 1 {
            Some(Break::Gap(self.sequence + 1))
        } else {
            (hash(&self.hash) != stored).then_some(Break::Altered)
        };
        self.sequence = sequence;
        self.hash = stored.to_vec();
        fault
    }

    pub fn next_sequence(&self) -> i64 {
        self.sequence + 1
    }
}
