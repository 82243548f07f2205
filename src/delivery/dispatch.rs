//! The loop that finds endpoints with work, and the worker that each of them gets.

use futures_util::future::join_all;
use std::collections::HashMap;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};

use super::Dispatcher;
use crate::limits::{
    DELIVERIES_PER_ROUND_MAX, DELIVERY_BACKLOG_MAX, DELIVERY_ROUND, EVENT_POLL_INTERVAL, EVENTS_PER_READ_MAX,
    LEASE, PRUNE_INTERVAL, SWEEP_INTERVAL,
};
use crate::store::{Paging, StoreError};
use crate::values::clock;
use crate::values::clock::Timestamp;
use crate::values::text::Token;
use crate::webhooks::delivery;
use crate::webhooks::delivery::{Delivery, DeliveryStatus};
use crate::webhooks::endpoint::Webhook;

/// What a worker is to send next.
struct Round {
    webhook: Webhook,
    lanes: Vec<Vec<Delivery>>,
}

impl Dispatcher {
    /// Delivers and prunes until it is dropped, which also ends its workers.
    pub async fn run(&self) {
        tokio::join!(self.supervise(), self.prune_regularly());
    }

    /// Lets other processes take over at once, instead of when the leases run out.
    pub async fn resign(&self) -> Result<(), StoreError> {
        for webhook in self.store.webhooks().await?.iter().filter(|webhook| self.holds(webhook)) {
            self.renew(&webhook.token, None).await?;
        }
        Ok(())
    }

    async fn supervise(&self) {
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

    async fn work(self, token: Token) {
        if let Err(error) = self.send_all(&token).await {
            back_off(&error).await;
        }
    }

    async fn send_all(&self, token: &Token) -> Result<(), StoreError> {
        let mut tried = Vec::new();
        while let Some(Round { webhook, lanes }) = self.next_round(token, &tried).await? {
            let deadline = Instant::now() + DELIVERY_ROUND;
            let sending = join_all(lanes.into_iter().map(|lane| self.send_lane(&webhook, lane, deadline)));
            tried = tokio::select! {
                lanes = sending => lanes.into_iter().collect::<Result<Vec<_>, _>>()?.concat(),
                lost = self.keep_lease(token) => return lost,
            };
        }
        Ok(())
    }

    /// Stores the last round's attempts, packs more events if no delivery is ready, and takes or gives up the
    /// lease.
    async fn next_round(&self, token: &Token, tried: &[Delivery]) -> Result<Option<Round>, StoreError> {
        let transaction = self.store.begin().await?;
        let now = clock::system_now();
        let Some(mut webhook) = transaction.lock_webhook(token).await? else { return Ok(None) };
        if webhook.is_leased_to_another(&self.process, now) || !(tried.is_empty() || self.holds(&webhook)) {
            return Ok(None);
        }
        transaction.save_deliveries(&webhook, tried, now).await?;
        let mut pending = transaction
            .deliveries(&webhook, DeliveryStatus::Pending, Paging::first(2 * DELIVERY_BACKLOG_MAX))
            .await?
            .items;
        webhook.progress.is_backed_up = pending.len() as u64 >= DELIVERY_BACKLOG_MAX;
        let is_ready = |lane: &Vec<Delivery>| lane[0].next_try_at <= Some(now);
        let head = transaction.head().await?;
        let is_idle = webhook.endpoint.active && !delivery::lanes(pending.clone()).iter().any(is_ready);
        // A round that has just sent leaves a few new events to gather, so that requests go out full.
        let range = webhook.unplanned(head).filter(|(after, last)| {
            is_idle && (tried.is_empty() || (last - after).unsigned_abs() >= EVENTS_PER_READ_MAX)
        });
        if let Some(range) = range {
            let (events, reached) = transaction.events(range, EVENTS_PER_READ_MAX).await?;
            let planned = delivery::pack(&mut webhook, &events, now);
            webhook.planned_through(reached);
            transaction.save_deliveries(&webhook, &planned, now).await?;
            pending.extend(planned);
        }

        let mut lanes = delivery::lanes(pending);
        webhook.progress.wake_at = lanes.iter().filter_map(|lane| lane[0].next_try_at).min();
        lanes.retain(|lane| webhook.endpoint.active && is_ready(lane));
        let has_more = !lanes.is_empty() || (range.is_some() && webhook.unplanned(head).is_some());
        webhook.progress.lease = has_more.then(|| (self.process.clone(), now.plus(LEASE)));
        transaction.save_webhook(&webhook).await?;
        transaction.commit().await?;
        Ok(has_more.then_some(Round { webhook, lanes }))
    }

    /// Sends a lane in order up to its first failure, which the rest must wait for. Returns the deliveries
    /// tried.
    async fn send_lane(
        &self,
        webhook: &Webhook,
        mut lane: Vec<Delivery>,
        deadline: Instant,
    ) -> Result<Vec<Delivery>, StoreError> {
        // An endpoint that has been failing is probed with one delivery, so that the rest are not rendered
        // for nothing.
        lane.truncate(if lane[0].failures > 0 { 1 } else { DELIVERIES_PER_ROUND_MAX });
        let groups: Vec<_> =
            lane.iter().map(|delivery| (delivery.topic, delivery.events.as_slice())).collect();
        let bodies = self.render.bodies(&self.store, &groups).await?;
        let mut tried = Vec::new();
        for (mut delivery, body) in lane.into_iter().zip(bodies) {
            let attempt = self.sender.send(webhook, &delivery.token, body).await;
            let failure = attempt.error.clone();
            delivery.record(attempt, &self.policy);
            tried.push(delivery);
            if let Some(reason) = failure {
                tracing::warn!(webhook = %webhook.token, "a delivery failed: {reason}");
                break;
            } else if Instant::now() > deadline {
                break;
            }
        }
        Ok(tried)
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

    async fn prune_regularly(&self) {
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
