//! Running a command: first whatever has fallen due, then the command, then the replay that follows from it.

use super::command::{Action, Command, Outcome};
use super::draft::Draft;
use super::state::{AccountState, Context, Halt};
use super::{autopay, card_event, close, payment, replay, status};
use crate::credit::model::account::Account;
use crate::credit::model::record::{Record, Timed};
use crate::limits::{BALANCE_MAX, ENTRIES_PER_ACCOUNT_MAX};
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;

/// Something that happens at a set time, without a request.
#[derive(Clone, Copy)]
enum DueWork<'a> {
    Record(&'a Record),
    Sanction,
    Deadline,
}

impl AccountState {
    /// Does what is due, then the command. What was due stays done even if the command is refused. Only an
    /// authorization may go first, as [`super::yielding`] says.
    pub fn execute(&mut self, command: &Command, context: &Context) -> Result<Outcome, Halt> {
        if let Some(outcome) = self.authorize_ahead(command, context)? {
            return Ok(outcome);
        }
        let caught_up = self.catch_up(context);
        if matches!(command.action, Action::CatchUp) {
            return Ok(caught_up);
        }
        let mut draft = Draft::new(self, context);
        let outcome = command.carry_out(&mut draft)?;
        let (account, changes) = draft.finish();
        self.check_room(&account)?;
        let outcome = outcome.unwrap_or_else(|| Outcome::Account(Box::new(account.clone())));
        self.keep(account, changes);
        // A backdated authorization may have expired already.
        self.catch_up(context);
        Ok(outcome)
    }

    /// Keeps every appointment up to now, in time order, each as if it had been kept on time.
    pub(super) fn catch_up(&mut self, context: &Context) -> Outcome {
        let context = &Context { author: None, ..*context };
        let mut statements = 0;
        let mut entries = 0;
        while let Some((at, appointment)) = self.next_appointment(self.now(context)) {
            let context = &Context { policy: context.policy.at(at), ..*context };
            let mut draft = Draft::new(self, context);
            appointment
                .keep(&mut draft, at)
                .expect("an appointment reads only the open cycle, and refuses nothing");
            let (account, changes) = draft.finish();
            statements += changes.statements.len();
            entries += changes.entries.len();
            self.keep(account, changes);
        }
        Outcome::CaughtUp { statements, entries }
    }

    /// A deadline is kept only once its instant is over, and so after anything else of that instant.
    fn next_appointment(&self, now: Timestamp) -> Option<(Timestamp, DueWork<'_>)> {
        let Account { delinquency, billing, .. } = self.account();
        let record = self.first_waiting().map(|(at, record)| (at, DueWork::Record(record)));
        let sanction = delinquency.sanction.map(|sanction| (sanction.at, DueWork::Sanction));
        let deadline = Some((billing.period.next_deadline(), DueWork::Deadline)).filter(|(at, _)| *at < now);
        [record, sanction, deadline]
            .into_iter()
            .flatten()
            .filter(|(at, _)| *at <= now)
            .min_by_key(|(at, _)| *at)
    }

    /// An account at a limit can still be paid down.
    pub(super) fn check_room(&self, after: &Account) -> Result<(), Refusal> {
        let exposure = |account: &Account| account.balance.abs().max(account.hold);
        if exposure(after) > BALANCE_MAX.max(exposure(self.account())) {
            return Err(Refusal::conflict(
                "amount",
                format!("would take the balance or hold beyond {BALANCE_MAX}"),
            ));
        }
        if after.last_sequence > ENTRIES_PER_ACCOUNT_MAX.max(self.account().last_sequence) {
            return Err(Refusal::conflict(
                "account_token",
                format!("has its {ENTRIES_PER_ACCOUNT_MAX} entries"),
            ));
        }
        Ok(())
    }
}

impl Command {
    /// Decides the command, and posts the replay that follows from it.
    pub(super) fn carry_out(&self, draft: &mut Draft) -> Result<Option<Outcome>, Halt> {
        let outcome = self.decide(draft)?;
        let now = draft.now;
        // A ledger of the first release may have no settings recorded yet, and its sanctions must stay on.
        if !matches!(self.action, Action::Recompute) {
            status::note_settings(draft, now);
        }
        replay::settle(draft, now);
        Ok(outcome)
    }
}

impl DueWork<'_> {
    /// Each leaves its own time later or empty, which is what ends the catch-up.
    fn keep(self, draft: &mut Draft, at: Timestamp) -> Result<(), Halt> {
        match self {
            Self::Record(record) => match record.timed().expect("only a timed record has a due time") {
                // These two move only the hold, so there is nothing to compute.
                Timed::Authorization(body) => {
                    return card_event::expire(draft, record.with_body(body.clone()), at);
                }
                Timed::Payment(body) => {
                    payment::release_hold(draft, &mut record.with_body(body.clone()), at);
                    return Ok(());
                }
                Timed::PaymentSchedule(body) => {
                    status::note_settings(draft, at);
                    autopay::run(draft, record.with_body(body.clone()), at)?;
                }
            },
            Self::Sanction => status::note_settings(draft, at),
            Self::Deadline => {
                status::note_settings(draft, at);
                close::pass_deadline(draft)?;
            }
        }
        replay::settle(draft, at);
        Ok(())
    }
}
