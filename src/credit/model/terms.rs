//! An account's terms: its rates, fees and options.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::balances::{BalanceType, Part, Slice};
use super::cycle::Calendar;
use super::fee::{FeeRate, FeeType};
use super::rates::Usage;
use super::schedule::Schedule;
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub calendar: Calendar,
    pub usages: BTreeMap<BalanceType, Usage>,
    pub apr_cap: Schedule<Percent>,
    pub fees: BTreeMap<FeeType, Schedule<FeeRate>>,
    /// The fees that were given under the purchase usage and are shown there. No rule depends on it.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub usage_fees: BTreeSet<FeeType>,
    /// The options that were last asked for. Each period has those that were in force on its days.
    pub interest: InterestOptions,
    pub cash_back: Option<FeeRate>,
    /// The rates of cash back that were in force before the present one, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former_cash_back: Vec<FormerCashBack>,
    pub over_limit_opt_in: bool,
    pub ach_hold_days: u32,
    pub check_hold_days: u32,
    pub minimum_override: Option<MinimumOverride>,
    pub e_disclosure_active: bool,
}

/// A rate of cash back that has been replaced.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormerCashBack {
    pub until: Timestamp,
    pub rate: Option<FeeRate>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InterestOptions {
    pub grace_reactivation: GraceReactivation,
    /// The parts of the balance that bear no interest.
    pub exempt: BTreeSet<Part>,
    pub daily_compounding: bool,
}

/// What a cycle costs when the holder stops revolving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum GraceReactivation {
    #[default]
    AccruePaymentDate,
    AccrueFullCycle,
    Waive,
}

/// Replaces the issuer's floor or percentage on the statements that close within its window.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MinimumOverride {
    pub floor: Option<Money>,
    pub percent: Option<Percent>,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Terms {
    pub fn new(calendar: Calendar) -> Self {
        Self {
            calendar,
            usages: BTreeMap::new(),
            apr_cap: Schedule::default(),
            fees: BTreeMap::new(),
            usage_fees: BTreeSet::new(),
            interest: InterestOptions::default(),
            cash_back: None,
            former_cash_back: Vec::new(),
            over_limit_opt_in: false,
            ach_hold_days: 0,
            check_hold_days: 0,
            minimum_override: None,
            e_disclosure_active: false,
        }
    }

    /// The rates of a balance type, if they have begun by `instant`.
    pub fn usage_at(&self, kind: BalanceType, instant: Timestamp) -> Option<&Usage> {
        self.usages.get(&kind).filter(|usage| usage.go_to.at(instant).is_some())
    }

    /// Where a debt that arises at `instant` is carried. A type without rates of its own counts as purchases.
    pub fn slice(&self, kind: BalanceType, part: Part, instant: Timestamp) -> Slice {
        let kind = if self.usage_at(kind, instant).is_some() { kind } else { BalanceType::Purchase };
        let usage = self.usages.get(&kind);
        Slice {
            kind,
            step: usage.and_then(|usage| usage.go_to.index_at(instant)).unwrap_or(0),
            part,
            offer: usage.and_then(|usage| usage.promotions.index_at(instant)).unwrap_or(0),
        }
    }

    pub fn fee_at(&self, fee_type: FeeType, instant: Timestamp) -> Option<FeeRate> {
        self.fees.get(&fee_type)?.at(instant).copied()
    }

    pub fn cash_back_at(&self, instant: Timestamp) -> Option<FeeRate> {
        let former = self.former_cash_back.iter().find(|former| instant < former.until);
        former.map_or(self.cash_back, |former| former.rate)
    }

    pub fn has_variable_rate(&self) -> bool {
        self.usages.values().flat_map(|usage| &usage.go_to.steps).any(|step| step.value.variable.is_some())
    }
}
