//! Records this process's settings for billing, and follows those that other processes record.

use std::sync::{Mutex, PoisonError};

use tokio::sync::OnceCell;
use tokio::time::sleep;

use super::{Failure, Policies};
use crate::limits::{OUTAGE_LASTS, SETTINGS_POLL_INTERVAL};
use crate::settings::{Change, Given, History, InForce, Products, Settings};
use crate::store::{Store, StoreError, WriteTransaction, unreadable_settings};

pub struct BillingSettings {
    policies: InForce<Policies>,
    products: InForce<Products>,
    given: Given,
    /// This is set once `given` has been recorded.
    recorded: OnceCell<()>,
    /// The number of the last change that is in force here.
    last_change: Mutex<i64>,
}

impl BillingSettings {
    /// `settings` must have been completed from the database.
    pub fn of(settings: &Settings) -> Self {
        let credit = settings.credit.current().clone();
        Self {
            policies: InForce::new(Policies { credit, journals: settings.journals.clone() }),
            products: settings.products.clone(),
            given: settings.given.clone(),
            recorded: OnceCell::new(),
            last_change: Mutex::default(),
        }
    }

    pub fn with_nothing_to_record(policies: Policies) -> Self {
        Self {
            policies: InForce::new(policies),
            products: InForce::default(),
            given: Given::default(),
            recorded: OnceCell::new_with(Some(())),
            last_change: Mutex::default(),
        }
    }

    pub fn policies(&self) -> &'static Policies {
        self.policies.current()
    }

    /// Records this process's settings, unless it has done so already.
    pub async fn record(&self, store: &Store) -> Result<(), Failure> {
        let record = async || {
            let history = record(store, &self.given).await?;
            self.adopt(Some(history)).map_err(Failure::from)
        };
        self.recorded.get_or_try_init(|| Box::pin(record())).await.copied()
    }

    /// Takes up the changes through the one with the number `latest`, unless they are in force already.
    pub async fn refresh(&self, transaction: &WriteTransaction, latest: i64) -> Result<(), StoreError> {
        if latest <= self.last_change() {
            return Ok(());
        }
        self.adopt(Some(transaction.settings_history().await?))
    }

    /// Takes up changes as they are recorded, until it is dropped.
    pub async fn follow(&self, store: &Store) {
        loop {
            sleep(SETTINGS_POLL_INTERVAL).await;
            if !self.recorded.initialized() {
                continue;
            }
            let changed = store.settings_changed_after(self.last_change()).await;
            if let Err(error) = changed.and_then(|history| self.adopt(history)) {
                tracing::warn!("cannot read the recorded settings: {error}");
                sleep(OUTAGE_LASTS).await;
            }
        }
    }

    fn last_change(&self) -> i64 {
        *self.last_change.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts a history in force, unless a later one is already.
    fn adopt(&self, history: Option<History>) -> Result<(), StoreError> {
        let mut last_change = self.last_change.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(history) = history.filter(|history| history.last_number() > *last_change) else {
            return Ok(());
        };
        let credit = history.policy().map_err(unreadable_settings)?;
        self.products.replace(history.products().map_err(unreadable_settings)?);
        self.policies.replace(Policies { credit, journals: self.policies.journals.clone() });
        if self.recorded.initialized() {
            let changes = history.changes.iter().filter(|change| change.number > *last_change);
            changes.for_each(|change| log(change, "another process recorded a setting"));
        }
        *last_change = history.last_number();
        Ok(())
    }
}

fn log(Change { name, value, at, .. }: &Change, message: &str) {
    tracing::info!(setting = name, %value, since = %at, "{message}");
}

/// Records each given value that is not in force already, and gives the whole history.
pub async fn record(store: &Store, given: &Given) -> Result<History, Failure> {
    // Most starts change nothing, and need no lock.
    let mut history = store.settings_history().await?;
    if history.apply(given, store.now().await?).map_err(unreadable_settings)?.is_empty() {
        return Ok(history);
    }
    let transaction = store.begin_settings_change().await?;
    let mut history = transaction.settings_history().await?;
    let may_have_servers = !history.changes.is_empty() || !history.is_new_ledger;
    let changes = history.apply(given, transaction.now().await?).map_err(unreadable_settings)?;
    transaction.record_settings(changes).await?;
    transaction.commit().await.map_err(Failure::of_commit)?;
    let own = changes.iter().filter(|change| given.sets(&change.name));
    own.for_each(|change| log(change, "recorded a setting"));
    if may_have_servers {
        // The wait lets every server see the change before this process reports that it has started or finished.
        sleep(2 * SETTINGS_POLL_INTERVAL).await;
    }
    Ok(history)
}
