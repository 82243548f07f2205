//! A due date or a close that has just passed yields to an authorization, and is left to the scheduler.
//!
//! Many accounts share each deadline, and keeping one writes far more than an authorization does. Trying one in
//! memory is cheap, so the authorization is decided twice: on the account as it is, and on a copy that has kept
//! its deadlines. It goes ahead only if both approve it alike.

use super::command::{Action, Command, Outcome};
use super::draft::Draft;
use super::state::{AccountState, Context, Halt};
use crate::credit::model::account::{Account, AheadOfClose};
use crate::limits::DEADLINE_YIELDS_FOR;
use crate::values::clock::Timestamp;

impl AccountState {
    /// Posts an authorization ahead of the deadline that has passed. `None` means that nothing was done, and that
    /// the command must take its turn.
    pub(super) fn authorize_ahead(
        &mut self,
        command: &Command,
        context: &Context,
    ) -> Result<Option<Outcome>, Halt> {
        let is_new_request = matches!(&command.action, Action::CardEvent(event) if event.asks_for_new_hold());
        if !is_new_request || !self.may_yield(self.now(context)) {
            return Ok(None);
        }
        match self.try_ahead(command, context) {
            // The deadline may change a refusal too.
            Err(Halt::Refused(_)) => Ok(None),
            tried => tried,
        }
    }

    /// Whether a deadline has only just passed, and nothing else is due. An expiry or a scheduled payment moves
    /// the hold that the statement counts, so it keeps its place before the authorization.
    fn may_yield(&self, now: Timestamp) -> bool {
        let Account { billing, delinquency, .. } = self.account();
        let deadline = billing.period.next_deadline();
        deadline < now
            && now <= deadline.plus(DEADLINE_YIELDS_FOR)
            && delinquency.sanction.is_none_or(|sanction| now < sanction.at)
            && self.first_waiting().is_none_or(|(due_at, _)| now < due_at)
    }

    fn try_ahead(&mut self, command: &Command, context: &Context) -> Result<Option<Outcome>, Halt> {
        // An authorization needs at most one new token, and the two answers can be equal only if they share it.
        let token = (context.new_token)();
        let context = &Context { new_token: &|| token.clone(), ..*context };

        let mut draft = Draft::new(self, context);
        let now = draft.now;
        let outcome = command.decide(&mut draft)?;
        let (mut account, changes) = draft.finish();
        // A decline makes no entry, and a backdated authorization may have expired already.
        let [posted] = &changes.entries[..] else { return Ok(None) };
        let mut due_times = changes.records.values().filter_map(|record| record.lifecycle().due_at);
        if due_times.any(|due_at| due_at <= now) || outcome != self.outcome_in_turn(command, context)? {
            return Ok(None);
        }
        if now > account.billing.period.cycle.closes_at {
            let earlier = account.billing.ahead_of_close;
            account.billing.ahead_of_close = Some(AheadOfClose::including(earlier, &posted.entry));
        }
        self.keep(account, changes);
        Ok(outcome)
    }

    /// The answer that the command would get after the deadlines, if it would then do nothing but place its hold.
    fn outcome_in_turn(&self, command: &Command, context: &Context) -> Result<Option<Outcome>, Halt> {
        let mut copy = Self::new(self.account().clone());
        copy.catch_up(context);
        let mut draft = Draft::new(self, context);
        draft.account = copy.account().clone();
        let outcome = command.carry_out(&mut draft)?;
        let (after, _) = draft.finish();
        copy.check_room(&after)?;

        let before = copy.into_account();
        let with_hold = Account {
            hold: after.hold,
            last_sequence: before.last_sequence + 1,
            last_ordinal: after.last_ordinal,
            ..before
        };
        Ok(outcome.filter(|_| after == with_hold))
    }
}
