//! Loading the things that events name, for many events at once.

use std::collections::{BTreeSet, HashMap};

use entity::{Cell, account, entry, statement};

use super::entries::EntryOwner;
use super::{DetailedEntry, Located, Store};
use super::{Result, brokerage, bulk, rows, write};
use crate::brokerage::journal::BrokerageJournal;
use crate::credit::model::account::Account;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::RecordKey;
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::statement::Statement;
use crate::values::ledger::AccountId;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

#[derive(Default)]
pub struct Subjects {
    pub accounts: HashMap<AccountId, Account>,
    pub entries: HashMap<Token, DetailedEntry>,
    pub statements: HashMap<Token, Statement>,
    /// The records that events name, which are transitions, changes and declines.
    pub records: HashMap<RecordKey, Record>,
    pub journals: HashMap<Token, BrokerageJournal>,
    /// These are loaded only for a change of an account, which shows its variable rates.
    pub index_rates: Vec<IndexRate>,
}

impl Store {
    /// The account that a token belongs to.
    pub async fn owner(&self, kind: Kind, token: &Token) -> Result<Option<Located>> {
        Ok(self.locate(&[(kind, token.clone())].into()).await?.into_values().next())
    }

    pub async fn subjects(&self, events: &[OutboxEvent]) -> Result<Subjects> {
        let mut ids = BTreeSet::new();
        let mut positioned = BTreeSet::new();
        let mut records = BTreeSet::new();
        let mut journals = BTreeSet::new();
        for OutboxEvent { account, subject, token, .. } in events {
            let Subject::Card(event) = subject else {
                journals.insert(token.clone());
                continue;
            };
            ids.insert(*account);
            match event.names() {
                kind @ (Kind::Entry | Kind::Statement) => positioned.insert((kind, token.clone())),
                kind => records.insert((*account, (kind, token.clone()))),
            };
        }
        let located = self.locate(&positioned).await?;
        let keys = |wanted: Kind| {
            let places = located.iter().filter(move |((kind, _), _)| *kind == wanted);
            places
                .filter_map(|(_, place)| Some([Cell::from(place.account.0), place.position?.into()]))
                .collect::<Vec<_>>()
        };

        let mut subjects = Subjects::default();
        for row in bulk::find::<account::Entity, _>(&self.reader, ids.iter().map(|id| [id.0.into()])).await? {
            subjects.accounts.insert(AccountId(row.id), rows::account(row)?);
        }
        let mut entries = Vec::new();
        for row in bulk::find::<entry::Entity, _>(&self.reader, keys(Kind::Entry)).await? {
            let owner = subjects.accounts.get(&AccountId(row.account_id)).map(EntryOwner::from);
            entries.extend(owner.zip(Some(rows::entry(row)?)));
        }
        subjects.entries =
            self.detail(entries, true).await?.into_iter().map(|it| (it.entry.token.clone(), it)).collect();
        for row in bulk::find::<statement::Entity, _>(&self.reader, keys(Kind::Statement)).await? {
            subjects.statements.insert(rows::parse(&row.token)?, rows::statement(row)?);
        }
        subjects.records = write::find_records(&self.reader, &records)
            .await?
            .into_iter()
            .map(|(_, it)| (it.key(), it))
            .collect();
        if subjects.records.keys().any(|(kind, _)| *kind == Kind::AccountChange) {
            subjects.index_rates = self.index_rates().await?;
        }
        subjects.journals = brokerage::find(&self.reader, &journals)
            .await?
            .into_iter()
            .map(|it| (it.token.clone(), it))
            .collect();
        Ok(subjects)
    }
}
