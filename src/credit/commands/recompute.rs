//! Correcting what the first release charged wrongly. An upgrade only notes those amounts, and leaves it to the
//! operator to look at them and post the corrections.

use std::fmt;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::draft::Draft;
use super::state::Halt;
use super::status;
use crate::credit::billing::bill::{Bill, Difference};
use crate::credit::billing::computation::compute;
use crate::credit::billing::rates::Pricing;
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::period::Period;
use crate::values::money::Money;

/// Something that the first release left other than the rules give it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Finding {
    Charge {
        name: String,
        cycle_end: NaiveDate,
        posted: Money,
        computed: Money,
    },
    Status {
        stored: AccountStatus,
        computed: AccountStatus,
    },
    /// The part of the balance that the ledger carries under charge-offs.
    WriteOff {
        posted: Money,
        computed: Money,
    },
}

impl Finding {
    /// What its correction adds to the balance.
    pub fn change(&self) -> Money {
        match self {
            Self::Charge { posted, computed, .. } => *computed - *posted,
            Self::Status { .. } | Self::WriteOff { .. } => Money::ZERO,
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Charge { name, cycle_end, posted, computed } => {
                write!(
                    formatter,
                    "{name}, in the cycle that ends on {cycle_end}: {posted} was charged, and the rules give {computed}"
                )
            }
            Self::Status { stored, computed } => {
                write!(formatter, "The status is {stored}, and the arrears give {computed}")
            }
            Self::WriteOff { posted, computed } => {
                write!(formatter, "{posted} is booked as charged off, and the rules give {computed}")
            }
        }
    }
}

/// What [`run`] would correct. `periods` are all of the account's, the open one last.
pub fn findings(account: &Account, periods: &[&Period], pricing: Pricing) -> Vec<Finding> {
    let mut periods: Vec<Period> = periods.iter().copied().cloned().collect();
    periods.iter_mut().for_each(forget_misbilled);
    let bills = compute(&Vec::from_iter(&periods), pricing, account.written_at);
    let mut findings = Vec::new();
    for (period, bill) in periods.iter().zip(&bills) {
        findings.extend(bill.differences(period).into_iter().map(|Difference { kind, posted, computed }| {
            Finding::Charge {
                name: kind.name().to_owned(),
                cycle_end: period.cycle.last_day,
                posted,
                computed,
            }
        }));
    }
    findings.extend(status_findings(account, bills.last().expect("the open cycle has a bill")));
    findings
}

/// Where the account's status, or the booking of a charge-off, is not what its arrears give.
pub fn status_findings(account: &Account, open: &Bill) -> Vec<Finding> {
    let mut findings = Vec::new();
    let status = status::due(account, &open.history);
    if status != account.status {
        findings.push(Finding::Status { stored: account.status, computed: status });
    }
    let written_off = status::write_off_due(status, account.balance);
    if written_off != account.billing.written_off {
        findings.push(Finding::WriteOff { posted: account.billing.written_off, computed: written_off });
    }
    findings
}

/// The replay that follows this command posts the corrections.
pub fn run(draft: &mut Draft) -> Result<Vec<Finding>, Halt> {
    draft.period(1)?;
    let findings = findings(&draft.account, &draft.periods(), draft.pricing());
    for number in 1..=draft.cycle().number {
        forget_misbilled(draft.period(number)?);
    }
    if let Some(upgraded) = &mut draft.account.billing.upgraded {
        upgraded.needs_recompute = false;
    }
    Ok(findings)
}

fn forget_misbilled(period: &mut Period) {
    period.charges.iter_mut().for_each(|charge| charge.misbilled = Money::ZERO);
}
