//! Finds the accounts on which something has fallen due, and queues a catch-up for each.
//!
//! What is due is decided under the account's lock, so any number of schedulers can run at once.

use std::collections::BTreeMap;

use tokio::time::{self, Instant, MissedTickBehavior};
use tracing::{Instrument, debug_span};

use super::supervision::restarting;
use super::{Answer, Engine, Failure, Request};
use crate::brokerage::command::{BrokerageCommand, Decision};
use crate::credit::commands::command::{Action, Command, Outcome};
use crate::keys::Caller;
use crate::limits::{CLOCK_JUMP_MONTHS_MAX, CLOCK_YEARS, OUTAGE_LASTS, SWEEP_INTERVAL};
use crate::store::{Page, Paging, StoreError};
use crate::values::clock::Timestamp;
use crate::values::refusal::{Refusal, within};
use crate::values::text::Token;

#[derive(Default, serde::Serialize)]
pub struct Sweep {
    pub accounts: usize,
    pub statements: usize,
    pub entries: usize,
    pub journals: usize,
    /// Accounts and journals that could not be brought up to date, and why.
    pub failed: BTreeMap<Token, String>,
}

impl Engine {
    /// Does a server's regular work until it is dropped.
    pub async fn run_scheduler(&self) {
        tokio::join!(
            restarting("the scheduler", || self.sweep_regularly()),
            restarting("the task that follows the settings", || self.shared().settings.follow(self.store())),
            restarting("the task that rolls up the ledger", || self.roll_up_regularly()),
        );
    }

    async fn roll_up_regularly(&self) {
        loop {
            let start = Instant::now();
            let pause = match self.store().roll_up_ledger().await {
                // A long backlog takes at most half of one reader's time.
                Ok(true) => start.elapsed(),
                Ok(false) => SWEEP_INTERVAL,
                Err(error) => {
                    tracing::warn!("cannot roll up the ledger: {error}");
                    OUTAGE_LASTS
                }
            };
            time::sleep(pause).await;
        }
    }

    async fn sweep_regularly(&self) {
        let mut ticks = time::interval(SWEEP_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let sweep = match self.sweep(&|_| {}).instrument(debug_span!("sweep")).await {
                Ok(sweep) => sweep,
                Err(failure) => {
                    tracing::error!("cannot finish a sweep, so the next will try again: {failure}");
                    continue;
                }
            };
            for (account, reason) in &sweep.failed {
                tracing::error!(%account, "cannot do what is due: {reason}");
            }
            if sweep.statements > 0 {
                tracing::info!(statements = sweep.statements, "closed cycles");
            }
        }
    }

    /// Does everything that is due now.
    pub async fn sweep(&self, progress: &(impl Fn(&Sweep) + Sync)) -> Result<Sweep, Failure> {
        let store = self.store();
        // A second sweep beside this one would queue the same accounts again.
        let _turn = self.0.sweeping.lock().await;
        self.record_settings().await?;
        let mut sweep = Sweep::default();
        let now = store.now().await?;
        let catch_up = |account: &Token| Command::on(account, Action::CatchUp).into();
        let settle = |journal: &Token| BrokerageCommand::Decide(journal.clone(), Decision::Settle).into();
        self.run_all(&mut sweep, |paging| store.accounts_past_deadline(now, paging), catch_up, progress)
            .await?;
        self.run_all(&mut sweep, |paging| store.accounts_with_due_records(now, paging), catch_up, progress)
            .await?;
        self.run_all(&mut sweep, |paging| store.due_journals(now, paging), settle, progress).await?;
        Ok(sweep)
    }

    async fn run_all<F>(
        &self,
        sweep: &mut Sweep,
        due: impl Fn(Paging) -> F,
        request: impl Fn(&Token) -> Request,
        progress: &impl Fn(&Sweep),
    ) -> Result<(), Failure>
    where
        F: Future<Output = Result<Page<Token>, StoreError>>,
    {
        let step = || Paging::first(self.shared().batch_sizer.sweep_size(self.shared().lanes.count()));
        let mut next = Some(step());
        while let Some(paging) = next {
            let page = due(paging).await.map_err(|error| Failure::from(error).part_way())?;
            let mut queued = Vec::new();
            for account in page.items {
                queued.push((self.enqueue(request(&account)).await?, account));
            }
            for (pending, account) in queued {
                match pending.answer().await {
                    Ok(Answer::Credit(_, Outcome::CaughtUp { statements, entries })) => {
                        sweep.accounts += 1;
                        sweep.statements += statements;
                        sweep.entries += entries;
                    }
                    Ok(_) => sweep.journals += 1,
                    Err(failure @ (Failure::Internal(_) | Failure::Refused(_))) => {
                        sweep.failed.insert(account, failure.to_string());
                    }
                    Err(outage) => return Err(outage),
                }
            }
            progress(sweep);
            next = page.next.map(|position| step().after(position));
        }
        Ok(())
    }

    /// Moves a sandbox's clock, stopping at each instant where something falls due.
    pub async fn advance_clock(&self, to: Timestamp) -> Result<(), Failure> {
        let now = self.store().now().await?;
        within("now", to, now, now.plus_months(CLOCK_JUMP_MONTHS_MAX))?;
        if !CLOCK_YEARS.contains(&to.year()) {
            return Err(
                Refusal::invalid("now", format!("must not be after the year {}", CLOCK_YEARS.end())).into()
            );
        }
        self.step_clock(now, to).await.map_err(Failure::part_way)
    }

    async fn step_clock(&self, mut now: Timestamp, to: Timestamp) -> Result<(), Failure> {
        loop {
            // What falls due is the scheduler's work, whoever moved the clock.
            let sweep = Caller::during(None, self.sweep(&|_| {})).await?;
            if now == to {
                return match sweep.failed.first_key_value() {
                    Some((account, reason)) => Err(Failure::Internal(format!("account {account}: {reason}"))),
                    None => Ok(()),
                };
            }
            now = self.store().next_due(now).await?.map_or(to, |due| due.min(to));
            let transaction = self.store().begin().await?;
            transaction.advance_sandbox_clock(now).await?;
            if now == to {
                transaction.record_caller(None).await?;
            }
            transaction.commit().await.map_err(Failure::of_commit)?;
        }
    }
}
