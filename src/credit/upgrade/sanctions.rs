//! Suspensions and charge-offs of the first release, which recorded neither who made one nor under what setting.
//!
//! One that began at local midnight on a delinquent account is taken to be a sanction. It is recorded as if the
//! setting had been one day past due on that day, so a replay lifts it only if there were no arrears at all.

use std::sync::Arc;

use crate::credit::commands::draft::Draft;
use crate::credit::commands::state::Halt;
use crate::credit::model::account::{AccountStatus, AccountTransition, StatusRequest};
use crate::credit::model::delinquency::{DelinquencyTransition, Sanction, SanctionDays};
use crate::credit::model::record::Record;
use crate::credit::upgrade::Stored;
use crate::values::clock::Timestamp;

/// How long after midnight the scheduler may have recorded a sanction.
const SCHEDULER_LAG_MINUTES: u32 = 1;

pub fn read(draft: &mut Draft, stored: &Stored) -> Result<(), Halt> {
    let account = &stored.account;
    let mut transitions: Vec<_> =
        stored.records.iter().filter_map(Record::typed::<AccountTransition>).collect();
    transitions.sort_by_key(|transition| transition.ordinal);
    let mut delinquency: Vec<_> =
        stored.records.iter().filter_map(Record::typed::<DelinquencyTransition>).collect();
    delinquency.sort_by_key(|transition| transition.ordinal);
    let is_sanction = |transition: &Record<AccountTransition>, at: Timestamp| {
        let before = delinquency.iter().rfind(|earlier| earlier.ordinal < transition.ordinal);
        matches!(transition.to, AccountStatus::Suspended | AccountStatus::ChargeOff)
            && at
                < Timestamp::start_of(at.day_in(account.zone()), account.zone())
                    .plus_minutes(SCHEDULER_LAG_MINUTES)
            && before.is_some_and(|before| before.is_delinquent)
    };

    let last_transition = transitions.last().map(|transition| transition.token.clone());
    let mut requested = account.requested();
    let mut sanctions = Vec::new();
    while let Some(transition) = transitions.pop_if(|last| is_sanction(last, requested.at)) {
        sanctions.push(Sanction { at: requested.at, status: transition.to });
        let at = transitions.last().map_or(account.created_at, |earlier| earlier.created_at);
        requested = StatusRequest { status: transition.from, at };
    }
    let profile = Arc::make_mut(&mut draft.account.profile);
    profile.last_transition = last_transition;
    profile.requested = (!sanctions.is_empty()).then_some(requested);

    if requested.status == AccountStatus::ChargeOff {
        let on = draft.day_of(requested.at)?;
        draft.period(on.cycle)?.charged_off_at = Some(requested.at);
    } else if stored.was_suspended && account.status == AccountStatus::Active {
        // Staff have reactivated it, so these arrears have had their suspension.
        sanctions.push(Sanction { at: requested.at, status: AccountStatus::Suspended });
    }
    for Sanction { at, status } in sanctions.into_iter().rev() {
        let on = draft.day_of(at)?;
        let days = SanctionDays {
            suspend_after: (status == AccountStatus::Suspended).then_some(1),
            charge_off_after: (status == AccountStatus::ChargeOff).then_some(1),
        };
        let by_day = &mut draft.period(on.cycle)?.sanction_days;
        by_day.set(on.day, days);
        by_day.set(on.day + 1, SanctionDays::default());
    }
    Ok(())
}
