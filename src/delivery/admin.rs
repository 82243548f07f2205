//! What the API can do to a webhook. Each change is made under the webhook's lock.

use super::Dispatcher;
use crate::credit::model::record::Kind;
use crate::engine::{Failure, idempotency};
use crate::limits::{DELIVERY_BACKLOG_MAX, REPLAY_RANGES_MAX, WEBHOOKS_MAX};
use crate::store::{ClaimKey, Paging, Span, StoreError, WriteTransaction};
use crate::values::clock;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};
use crate::webhooks::delivery::{Delivery, DeliveryStatus};
use crate::webhooks::endpoint::{Endpoint, Progress, Secret, Webhook};
use crate::webhooks::outbox_event::{OutboxEvent, Topic};

const PING: &str = r#"{"pings":[{"token":"marqeta","payload":"healthcheck"}]}"#;

/// What a replay sends again.
pub enum Replaying {
    /// The deliveries that failed for good or were set aside, and also those that are waiting for a retry.
    Failed,
    /// The events that were recorded within a span of time.
    Between(Span),
}

fn not_found(token: &Token) -> Failure {
    Refusal::not_found("token", Kind::Webhook, token).into()
}

/// The key that a request has in common with the request that created `webhook`, if there is one.
fn shared_key(webhook: &Webhook, token: Option<&Token>, idempotency_key: Option<&Text>) -> Option<ClaimKey> {
    if token == Some(&webhook.token) {
        return Some(ClaimKey::Token(Kind::Webhook, webhook.token.clone()));
    }
    webhook.idempotency_key.clone().filter(|key| Some(key) == idempotency_key).map(ClaimKey::Header)
}

impl Dispatcher {
    pub async fn webhook(&self, token: &Token) -> Result<Webhook, Failure> {
        self.store
            .webhooks()
            .await?
            .into_iter()
            .find(|webhook| webhook.token == *token)
            .ok_or_else(|| not_found(token))
    }

    /// A new webhook gets only the events that are committed after it.
    pub async fn create(
        &self,
        token: Option<Token>,
        idempotency_key: Option<Text>,
        endpoint: Endpoint,
    ) -> Result<Webhook, Failure> {
        self.check(&endpoint)?;
        let fingerprint = hex::encode(idempotency::digest(&(&token, &endpoint)));
        let head = self.store.head().await?;
        let transaction = self.store.begin().await?;
        transaction.lock_shared().await?;
        let webhooks = transaction.webhooks().await?;
        // A webhook's own row holds the keys and the fingerprint of the request that created it.
        let used = webhooks.iter().find_map(|webhook| {
            let key = shared_key(webhook, token.as_ref(), idempotency_key.as_ref())?;
            Some((key, Some((webhook.fingerprint.as_str(), webhook))))
        });
        if let Some(earlier) = idempotency::recognize(used, Some(&fingerprint))? {
            // The first commit may not have reached a standby, and this one waits until it has.
            transaction.commit().await?;
            return Ok(earlier.clone());
        }
        if webhooks.len() >= WEBHOOKS_MAX {
            let rule = format!("there may be {WEBHOOKS_MAX} webhooks; update one instead");
            return Err(Refusal::conflict("token", rule).into());
        }
        let now = transaction.now().await?;
        let progress = Progress { cursor: head, ..Progress::default() };
        let id = webhooks.last().map_or(1, |last| last.id + 1);
        let token = token.unwrap_or_else(Token::generate);
        let webhook = Webhook {
            id,
            token,
            endpoint,
            old_secret: None,
            fingerprint,
            idempotency_key,
            progress,
            created_at: now,
            updated_at: now,
        };
        save(transaction, webhook).await
    }

    pub async fn update(
        &self,
        token: &Token,
        change: impl FnOnce(&Endpoint) -> Result<Endpoint, Refusal>,
    ) -> Result<Webhook, Failure> {
        // Whatever has been committed so far is judged by the old endpoint.
        self.store.head().await?;
        let (transaction, mut webhook) = self.lock(token).await?;
        let endpoint = change(&webhook.endpoint)?;
        self.check(&endpoint)?;
        // A mended endpoint should not have to wait out the old one's retries.
        if endpoint != webhook.endpoint {
            retry_now(&transaction, &mut webhook, DeliveryStatus::Pending).await?;
        }
        webhook.change_endpoint(endpoint, transaction.head().await?);
        webhook.updated_at = transaction.now().await?;
        save(transaction, webhook).await
    }

    /// Removes a webhook with its deliveries, sent or not. A long log goes in several commits, so that postings are
    /// not kept waiting. If those are interrupted, the webhook is left inactive.
    pub async fn delete(&self, token: &Token) -> Result<(), Failure> {
        loop {
            let (transaction, mut webhook) = self.lock(token).await?;
            if transaction.delete_webhook_in_part(&webhook).await? {
                transaction.record_caller(Some(token)).await?;
                return Ok(transaction.commit().await?);
            }
            webhook.endpoint.active = false;
            webhook.progress.lease = None;
            transaction.save_webhook(&webhook).await?;
            transaction.commit().await?;
        }
    }

    pub async fn rotate_secret(
        &self,
        token: &Token,
        secret: Secret,
        overlap_hours: u32,
    ) -> Result<Webhook, Failure> {
        let (transaction, mut webhook) = self.lock(token).await?;
        // A retry must not make the new secret the old one too.
        if webhook.endpoint.secret.as_ref() != Some(&secret) {
            let until = clock::system_now().plus_minutes(overlap_hours * 60);
            webhook.old_secret = webhook.endpoint.secret.replace(secret).map(|old| (old, until));
            webhook.updated_at = transaction.now().await?;
        }
        save(transaction, webhook).await
    }

    /// Returns how many deliveries were queued again or, for a span, how many events of any topic.
    pub async fn replay(&self, token: &Token, replaying: Replaying) -> Result<u64, Failure> {
        let range = if let Replaying::Between(span) = replaying {
            self.store.positions_within(span).await?
        } else {
            None
        };
        let (transaction, mut webhook) = self.lock(token).await?;
        let count = match replaying {
            Replaying::Failed => {
                retry_now(&transaction, &mut webhook, DeliveryStatus::Pending).await?
                    + retry_now(&transaction, &mut webhook, DeliveryStatus::Failed).await?
            }
            Replaying::Between(_) if webhook.progress.replays.len() >= REPLAY_RANGES_MAX => {
                return Err(
                    Refusal::conflict("start_time", "must wait until earlier replays are done").into()
                );
            }
            Replaying::Between(_) => {
                // What lies past the cursor is still to be sent anyway.
                let range = range
                    .map(|(after, last)| (after, last.min(webhook.progress.cursor)))
                    .filter(|(after, last)| after < last);
                webhook.progress.replays.extend(range);
                range.map_or(0, |(after, last)| last.abs_diff(after))
            }
        };
        save(transaction, webhook).await.map(|_| count)
    }

    /// Queues the event for one webhook, or for all that take its topic. Returns the body that they will get.
    pub async fn resend(
        &self,
        only: Option<&Token>,
        topic: Topic,
        event: OutboxEvent,
    ) -> Result<String, Failure> {
        // An event that cannot be written is refused here, and not queued only to be set aside.
        let body = self.render.bodies(&self.store, &[(topic, std::slice::from_ref(&event))]).await?.concat();
        let recipients = match only {
            Some(token) => vec![self.webhook(token).await?],
            None => self
                .store
                .webhooks()
                .await?
                .into_iter()
                .filter(|it| it.endpoint.active && it.endpoint.topics().contains(&topic))
                .collect(),
        };
        for recipient in recipients {
            let (transaction, mut webhook) = self.lock(&recipient.token).await?;
            let now = clock::system_now();
            let delivery = Delivery::new(&mut webhook, topic, event.clone(), now);
            transaction.save_deliveries(&webhook, &[delivery], now).await?;
            webhook.progress.wake_at = Some(now);
            save(transaction, webhook).await?;
        }
        Ok(body)
    }

    /// Sends a test request at once, and returns its body.
    pub async fn ping(&self, token: &Token) -> Result<&'static str, Failure> {
        let attempt =
            self.sender.send(&self.webhook(token).await?, &Token::generate(), PING.to_owned()).await;
        attempt.error.map_or(Ok(PING), |reason| {
            Err(Refusal::invalid("config.url", format!("did not accept the ping: {reason}")).into())
        })
    }

    fn check(&self, endpoint: &Endpoint) -> Result<(), Refusal> {
        self.sender.reach.check(&endpoint.url).map_err(|rule| Refusal::invalid("config.url", rule))
    }

    async fn lock(&self, token: &Token) -> Result<(WriteTransaction, Webhook), Failure> {
        let transaction = self.store.begin().await?;
        let webhook = transaction.lock_webhook(token).await?.ok_or_else(|| not_found(token))?;
        Ok((transaction, webhook))
    }
}

async fn save(transaction: WriteTransaction, webhook: Webhook) -> Result<Webhook, Failure> {
    transaction.save_webhook(&webhook).await?;
    transaction.record_caller(Some(&webhook.token)).await?;
    transaction.commit().await?;
    Ok(webhook)
}

async fn retry_now(
    transaction: &WriteTransaction,
    webhook: &mut Webhook,
    status: DeliveryStatus,
) -> Result<u64, StoreError> {
    let now = clock::system_now();
    let mut count = 0;
    let mut next = Some(Paging::first(DELIVERY_BACKLOG_MAX));
    while let Some(paging) = next {
        let mut page = transaction.deliveries(webhook, status, paging).await?;
        page.items.retain(|delivery| delivery.failures > 0);
        page.items.iter_mut().for_each(|delivery| delivery.retry_now(now));
        transaction.save_deliveries(webhook, &page.items, now).await?;
        count += page.items.len() as u64;
        next = page.next.map(|position| paging.after(position));
    }
    webhook.progress.wake_at = Some(now);
    Ok(count)
}
