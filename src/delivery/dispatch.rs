//! The loop that finds endpoints with work, and the worker that each of them gets.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};

use super::Dispatcher;
use super::lane::{SlowRequests, Tried};
use crate::limits::{
    DELIVERY_BACKLOG_MAX, DELIVERY_ROUND, EVENT_POLL_INTERVAL, EVENTS_PER_READ_MAX, LEASE, PRUNE_INTERVAL,
    SWEEP_INTERVAL,
};
use crate::store::{StoreError, WriteTransaction};
use crate::values::clock;
use crate::values::clock::Timestamp;
use crate::values::text::Token;
use crate::webhooks::delivery;
use crate::webhooks::delivery::{Delivery, DeliveryStatus};
use crate::webhooks::endpoint::Webhook;
use crate::webhooks::queue::Queue;

/// What a worker is to send next.
struct Round {
    webhook: Webhook,
    lanes: Vec<Vec<Delivery>>,
    /// Whether there is nothing to do but wait for slow requests.
    is_idle: bool,
}

impl Dispatcher {
    /// Lets other processes take over at once, instead of when the leases run out.
    pub async fn resign(&self) -> Result<(), StoreError> {
        for webhook in self.store.webhooks().await?.iter().filter(|webhook| self.holds(webhook)) {
            self.renew(&webhook.token, None).await?;
        }
        Ok(())
    }

    /// Delivers until it is dropped, which also ends its workers.
    pub async fn deliver(&self) {
        let mut workers = JoinSet::new();
        let mut running = HashMap::<Token, AbortHandle>::new();
        loop {
            while workers.try_join_next().is_some() {}
            running.retain(|_, worker| !worker.is_finished());
            match self.webhooks_with_work().await {
                Ok(tokens) => tokens.into_iter().for_each(|token| {
                    running.entry(token.clone()).or_insert_with(|| workers.spawn(self.clone().work(token)));
                }),
                Err(error) => back_off(&error).await,
            }
            sleep(EVENT_POLL_INTERVAL).await;
        }
    }

    async fn webhooks_with_work(&self) -> Result<Vec<Token>, StoreError> {
        let webhooks = self.store.webhooks().await?;
        let head = if webhooks.is_empty() { 0 } else { self.store.head().await? };
        let now = clock::system_now();
        Ok(webhooks
            .into_iter()
            .filter(|it| it.has_work(head, now) && !it.is_leased_to_another(&self.process, now))
            .map(|it| it.token)
            .collect())
    }

    /// However a worker ends, [`Self::deliver`] starts another while its webhook has work.
    async fn work(self, token: Token) {
        match AssertUnwindSafe(self.send_all(&token)).catch_unwind().await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => back_off(&error).await,
            Err(_) => {
                tracing::error!(webhook = %token, "a webhook's worker panicked, and starts again");
                sleep(SWEEP_INTERVAL).await;
            }
        }
    }

    async fn send_all(&self, token: &Token) -> Result<(), StoreError> {
        let mut tried = Vec::new();
        let mut slow = SlowRequests::default();
        while let Some(round) = self.next_round(token, tried, &slow.numbers).await? {
            if round.is_idle || slow.is_full() {
                tried = slow.take_ended(true).await;
                continue;
            }
            tried = tokio::select! {
                tried = self.send_round(round, &mut slow) => tried,
                lost = self.keep_lease(token) => return lost,
            };
        }
        Ok(())
    }

    /// What the other lanes sent is kept when one fails, so that it is not sent again.
    async fn send_round(&self, round: Round, slow: &mut SlowRequests) -> Vec<Tried> {
        let webhook = Arc::new(round.webhook);
        let deadline = Instant::now() + DELIVERY_ROUND;
        let mut tried = Vec::new();
        let mut outage = None;
        for lane in
            join_all(round.lanes.into_iter().map(|lane| self.send_lane(&webhook, lane, deadline))).await
        {
            match lane {
                Ok(sent) => {
                    tried.extend(sent.tried);
                    if let Some((delivery, request)) = sent.slow {
                        slow.add(delivery, request);
                    }
                }
                Err(error) => outage = Some(error),
            }
        }
        if let Some(error) = outage {
            back_off(&error).await;
        }
        tried.extend(slow.take_ended(false).await);
        tried
    }

    /// Stores the last round's outcomes, packs more events if no delivery is ready, and takes or gives up the
    /// lease. `under_way` has the numbers of the deliveries whose requests go on.
    async fn next_round(
        &self,
        token: &Token,
        tried: Vec<Tried>,
        under_way: &BTreeSet<i64>,
    ) -> Result<Option<Round>, StoreError> {
        let transaction = self.store.begin().await?;
        let now = clock::system_now();
        let Some(mut webhook) = transaction.lock_webhook(token).await? else { return Ok(None) };
        let has_sent = !tried.is_empty();
        let needs_lease = has_sent || !under_way.is_empty();
        if webhook.is_leased_to_another(&self.process, now) || (needs_lease && !self.holds(&webhook)) {
            return Ok(None);
        }
        self.save_outcomes(&transaction, &mut webhook, tried, now).await?;

        let stored = transaction.queued_deliveries(&webhook, 2 * DELIVERY_BACKLOG_MAX).await?;
        let has_unread = stored.next.is_some();
        let mut queue = Queue::new(now);
        queue.add_stored(stored.items, under_way, &mut webhook);
        webhook.progress.is_backed_up = has_unread || queue.backlog() as u64 >= DELIVERY_BACKLOG_MAX;
        let head = transaction.head().await?;
        let may_pack = webhook.endpoint.active && !queue.has_ready();
        // A round that has just sent leaves a few new events to gather, so that requests go out full.
        let range = webhook.unplanned(head).filter(|(after, last)| {
            may_pack && (!has_sent || (last - after).unsigned_abs() >= EVENTS_PER_READ_MAX)
        });
        if let Some(range) = range {
            let (events, reached) = transaction.events(range, EVENTS_PER_READ_MAX).await?;
            let packed = delivery::pack(&mut webhook, &events, now);
            webhook.planned_through(reached);
            queue.add_new(packed, &mut webhook);
        }
        let unsaved: Vec<_> = queue.unsaved().cloned().collect();
        let held: Vec<_> = queue.held().cloned().collect();
        transaction.save_deliveries(&webhook, &unsaved, now).await?;
        transaction.hold_deliveries(&webhook, &held, now).await?;

        // Holding has made room in the queue for those that were not read.
        let can_read_on = has_unread && !held.is_empty();
        webhook.progress.wake_at = if can_read_on { Some(now) } else { queue.wake_at() };
        let lanes = if webhook.endpoint.active { queue.into_lanes() } else { Vec::new() };
        let can_pack_on = range.is_some() && webhook.unplanned(head).is_some();
        let is_idle = lanes.is_empty() && !can_read_on && !can_pack_on;
        let goes_on = !is_idle || !under_way.is_empty();
        webhook.progress.lease = goes_on.then(|| (self.process.clone(), now.plus(LEASE)));
        transaction.save_webhook(&webhook).await?;
        transaction.commit().await?;
        Ok(goes_on.then_some(Round { webhook, lanes, is_idle }))
    }

    /// Saves what came of each delivery, and releases what the finished ones held.
    async fn save_outcomes(
        &self,
        transaction: &WriteTransaction,
        webhook: &mut Webhook,
        tried: Vec<Tried>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let mut deliveries = Vec::new();
        for (delivery, outcome) in tried {
            deliveries.extend(delivery.after(outcome, webhook, &self.policy));
        }
        let mut released = BTreeSet::new();
        for delivery in &mut deliveries {
            if delivery.holds_others && delivery.status != DeliveryStatus::Pending {
                delivery.holds_others = false;
                released.extend(delivery.accounts());
            }
        }
        for account in released {
            transaction.release_deliveries(webhook, account).await?;
        }
        transaction.save_deliveries(webhook, &deliveries, now).await
    }

    /// Renews the lease at intervals, and returns only when it is lost.
    async fn keep_lease(&self, token: &Token) -> Result<(), StoreError> {
        loop {
            sleep(LEASE / 3).await;
            if !self.renew(token, Some(clock::system_now().plus(LEASE))).await? {
                return Ok(());
            }
        }
    }

    /// Moves the end of the lease, or gives it up. Returns false if this process does not hold it.
    async fn renew(&self, token: &Token, until: Option<Timestamp>) -> Result<bool, StoreError> {
        let transaction = self.store.begin().await?;
        let Some(mut webhook) = transaction.lock_webhook(token).await?.filter(|webhook| self.holds(webhook))
        else {
            return Ok(false);
        };
        webhook.progress.lease = until.map(|until| (self.process.clone(), until));
        transaction.save_webhook(&webhook).await?;
        transaction.commit().await.map(|()| true)
    }

    fn holds(&self, webhook: &Webhook) -> bool {
        webhook.progress.lease.as_ref().is_some_and(|(holder, _)| *holder == self.process)
    }

    /// Prunes until it is dropped.
    pub async fn prune_regularly(&self) {
        loop {
            match self.prune().await {
                Ok(0) => sleep(PRUNE_INTERVAL).await,
                Ok(_) => {}
                Err(error) => back_off(&error).await,
            }
        }
    }

    /// Removes a bounded number of expired rows, so that postings are not kept waiting. Returns how many.
    async fn prune(&self) -> Result<u64, StoreError> {
        let transaction = self.store.begin().await?;
        let before = clock::system_now().minus_days(self.policy.retention_days.get());
        let webhooks = transaction.webhooks().await?;
        let mut removed =
            transaction.prune_events(before, webhooks.iter().filter_map(Webhook::needs_after).min()).await?;
        for webhook in &webhooks {
            removed += transaction.prune_deliveries(webhook, before).await?;
        }
        transaction.commit().await.map(|()| removed)
    }
}

async fn back_off(error: &StoreError) {
    tracing::error!("cannot deliver events: {error}");
    sleep(SWEEP_INTERVAL).await;
}
