//! The settings that decide what holders are billed, which are `[credit]` and `products`, and their history.
//!
//! Each has a name, such as `credit.time_zone`, and a value in JSON. A list is one value.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use config::{Config, ValueKind};
use serde_json::Value;

use super::Products;
use crate::credit::model::policy::{Policy, Superseded};
use crate::limits::SUPERSEDED_POLICIES_MAX;
use crate::values::clock::Timestamp;

const CREDIT: &str = "credit.";
const PRODUCTS: &str = "products";
const SANCTIONS: [&str; 2] = ["credit.suspend_after_days", "credit.charge_off_after_days"];

type Values = BTreeMap<String, Value>;

/// The values that this process's own file and variables set.
#[derive(Clone, Default)]
pub struct Given(Values);

#[derive(Clone)]
pub struct Change {
    /// Changes are numbered from 1.
    pub number: i64,
    pub name: String,
    pub value: Value,
    pub at: Timestamp,
}

/// All changes, oldest first.
#[derive(Default)]
pub struct History {
    pub changes: Vec<Change>,
    /// Whether no account has been opened yet.
    pub is_new_ledger: bool,
}

impl Given {
    /// `own` has the file and the variables without the defaults, and `credit` is what all three come to.
    pub(super) fn of(own: &Config, credit: &Policy) -> Result<Self> {
        // The values are taken as they were parsed, so that 40 and "40.00" are the same.
        let mut values = values_of(credit)?;
        values.retain(|name, _| own.get::<config::Value>(name).is_ok());
        if let Ok(mut products) = own.get::<Value>(PRODUCTS) {
            products.sort_all_objects();
            values.insert(PRODUCTS.to_owned(), products);
        }
        Ok(Self(values))
    }

    pub fn sets(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }
}

impl History {
    pub fn last_number(&self) -> i64 {
        self.changes.last().map_or(0, |change| change.number)
    }

    /// The last change of each setting, by its name.
    pub fn in_force(&self) -> BTreeMap<&str, &Change> {
        self.changes.iter().map(|change| (change.name.as_str(), change)).collect()
    }

    /// Adds a change for each given value that is not in force already, and gives those changes.
    ///
    /// A new ledger also records the defaults. An older one does not, because it may have been billed by values that
    /// were never recorded.
    pub fn apply(&mut self, given: &Given, now: Timestamp) -> Result<&[Change]> {
        let known = self.changes.len();
        let mut wanted = if self.is_new_ledger && known == 0 { defaults()? } else { Values::new() };
        wanted.extend(given.0.clone());
        let in_force = self.in_force();
        wanted.retain(|name, value| in_force.get(name.as_str()).is_none_or(|last| last.value != *value));

        // The dates stay in order even if this process's clock is behind another's.
        let at = self.changes.last().map_or(now, |last| last.at.max(now));
        let numbered = (self.last_number() + 1..).zip(wanted);
        self.changes.extend(numbered.map(|(number, (name, value))| Change { number, name, value, at }));
        Ok(&self.changes[known..])
    }

    /// The policy in force, with those before it.
    ///
    /// A setting's first recorded value also holds for the time before, since it tells what the ledger was billed by
    /// until then.
    pub fn policy(&self) -> Result<Policy> {
        let mut seen = BTreeSet::new();
        let of_credit = self.changes.iter().filter(|change| change.name.starts_with(CREDIT));
        let (first, later): (Vec<_>, Vec<_>) = of_credit.partition(|change| seen.insert(&change.name));
        let (forgotten, kept) = later.split_at(later.len().saturating_sub(SUPERSEDED_POLICIES_MAX));

        let mut draft = PolicyDraft { values: defaults()?, sanctions_changed_at: None };
        first.iter().chain(forgotten).for_each(|change| draft.set(change));
        let mut earlier = Vec::new();
        for change in kept {
            earlier.push(Superseded { policy: draft.policy()?, at: change.at });
            draft.set(change);
        }
        Ok(Policy { earlier: earlier.into(), ..draft.policy()? })
    }

    pub fn products(&self) -> Result<Products> {
        match self.in_force().get(PRODUCTS) {
            Some(change) => as_setting(&change.value).try_deserialize().context("the recorded products"),
            None => Ok(Products::default()),
        }
    }
}

/// The values of `[credit]` at one point of the history.
struct PolicyDraft {
    values: Values,
    sanctions_changed_at: Option<Timestamp>,
}

impl PolicyDraft {
    fn set(&mut self, change: &Change) {
        self.values.insert(change.name.clone(), change.value.clone());
        if SANCTIONS.contains(&change.name.as_str()) {
            self.sanctions_changed_at = self.sanctions_changed_at.max(Some(change.at));
        }
    }

    fn policy(&self) -> Result<Policy> {
        let table = self.values.iter().map(|(name, value)| (name.replacen(CREDIT, "", 1), value.clone()));
        let table = as_setting(&Value::Object(table.collect()));
        let policy: Policy = table.try_deserialize().context("a recorded setting")?;
        policy.check().context("a recorded setting")?;
        Ok(Policy { sanctions_changed_at: self.sanctions_changed_at, ..policy })
    }
}

fn defaults() -> Result<Values> {
    values_of(&super::defaults().build()?.get("credit")?)
}

fn values_of(policy: &Policy) -> Result<Values> {
    let table: Values = serde_json::from_str(&serde_json::to_string(policy)?)?;
    Ok(table.into_iter().map(|(name, value)| (format!("{CREDIT}{name}"), value)).collect())
}

/// Lets a recorded value be read exactly as one from a file is. A decimal becomes text, and so never a float.
fn as_setting(value: &Value) -> config::Value {
    let kind = match value {
        Value::Null => ValueKind::Nil,
        Value::Bool(flag) => ValueKind::Boolean(*flag),
        Value::Number(number) => number.as_i64().map_or_else(|| number.as_str().into(), ValueKind::I64),
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => ValueKind::Array(items.iter().map(as_setting).collect()),
        Value::Object(fields) => {
            ValueKind::Table(fields.iter().map(|(name, value)| (name.clone(), as_setting(value))).collect())
        }
    };
    config::Value::new(None, kind)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Settings;

    fn given(name: &str, value: &str) -> Given {
        Settings::load(None, [(format!("REVOLVE_CREDIT__{name}"), value.to_owned())], &[]).unwrap().given
    }

    fn day(day: u32) -> Timestamp {
        "2026-01-01T00:00:00Z".parse::<Timestamp>().unwrap().plus_days(day)
    }

    fn set_floor(history: &mut History, floor: &str, on: u32) -> usize {
        history.apply(&given("MINIMUM_PAYMENT_FLOOR", floor), day(on)).unwrap().len()
    }

    fn floors<const N: usize>(history: &History, instants: [Timestamp; N]) -> [String; N] {
        let policy = history.policy().unwrap();
        instants.map(|instant| policy.at(instant).minimum_payment_floor.to_string())
    }

    #[test]
    fn a_change_holds_from_its_instant_and_another_spelling_is_no_change() {
        let mut history = History { is_new_ledger: true, ..History::default() };
        assert_eq!(history.apply(&Given::default(), day(1)).unwrap().len(), 7);
        assert_eq!(set_floor(&mut history, "40.10", 10), 1);
        assert_eq!(set_floor(&mut history, "40.1", 15), 0);
        assert_eq!(set_floor(&mut history, "25", 20), 1);
        let instants = [day(0), day(10).previous(), day(10), day(19), day(20)];
        assert_eq!(floors(&history, instants), ["25.00", "25.00", "40.10", "40.10", "25.00"]);
    }

    #[test]
    fn the_first_value_that_an_older_ledger_records_holds_for_the_time_before() {
        let mut history = History::default();
        assert!(history.apply(&Given::default(), day(1)).unwrap().is_empty());
        set_floor(&mut history, "40", 10);
        set_floor(&mut history, "50", 20);
        assert_eq!(floors(&history, [day(0), day(19), day(20)]), ["40.00", "40.00", "50.00"]);
    }

    #[test]
    fn a_long_history_keeps_its_latest_policies() {
        let mut history = History::default();
        for on in 1..=100 {
            set_floor(&mut history, &on.to_string(), on);
        }
        assert_eq!(floors(&history, [day(1), day(37), day(100)]), ["36.00", "37.00", "100.00"]);
    }

    #[test]
    fn a_percentage_comes_back_exactly() {
        let mut history = History::default();
        history.apply(&given("MINIMUM_PAYMENT_PERCENT", "1.100001"), day(1)).unwrap();
        assert_eq!(history.policy().unwrap().minimum_payment_percent.millionths(), 1_100_001);
    }
}
