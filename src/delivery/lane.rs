//! Sends the deliveries of one lane in order, passing over the accounts that fail on the way.

use std::collections::BTreeSet;
use std::panic::resume_unwind;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use super::{Dispatcher, isolate_damage};
use crate::limits::{
    DELIVERIES_PER_ROUND_MAX, DELIVERY_ROUND, SLOW_REQUESTS_MAX, SLOW_REQUESTS_POLL_INTERVAL,
};
use crate::store::StoreError;
use crate::webhooks::delivery::{Attempt, Delivery, Outcome};
use crate::webhooks::endpoint::Webhook;

pub type Tried = (Delivery, Outcome);

/// What a lane did in one round.
#[derive(Default)]
pub struct Sent {
    pub tried: Vec<Tried>,
    /// The request that took too long to wait for.
    pub slow: Option<(Delivery, BoxFuture<'static, Attempt>)>,
}

/// Requests that go on beside the rounds, so that one which hangs does not hold up other accounts.
#[derive(Default)]
pub struct SlowRequests {
    /// The numbers of their deliveries.
    pub numbers: BTreeSet<i64>,
    tasks: JoinSet<Tried>,
}

/// A request's body, or for each of its events the reason, if any, why that cannot be written.
type Body = Result<String, Vec<Option<String>>>;

impl SlowRequests {
    pub fn add(&mut self, delivery: Delivery, request: BoxFuture<'static, Attempt>) {
        self.numbers.insert(delivery.number);
        self.tasks.spawn(request.map(|attempt| (delivery, Outcome::Attempted(attempt))));
    }

    pub fn is_full(&self) -> bool {
        self.numbers.len() >= SLOW_REQUESTS_MAX
    }

    /// Takes those that have ended. If `waits` is set, it first waits a short while for one to end.
    pub async fn take_ended(&mut self, waits: bool) -> Vec<Tried> {
        let mut ended = Vec::new();
        if waits {
            ended.extend(timeout(SLOW_REQUESTS_POLL_INTERVAL, self.tasks.join_next()).await.ok().flatten());
        }
        ended.extend(std::iter::from_fn(|| self.tasks.try_join_next()));
        let mut tried = Vec::new();
        for result in ended {
            let (delivery, outcome) = result.unwrap_or_else(|error| resume_unwind(error.into_panic()));
            self.numbers.remove(&delivery.number);
            tried.push((delivery, outcome));
        }
        tried
    }
}

impl Dispatcher {
    /// Fails only before it has sent anything.
    pub(super) async fn send_lane(
        &self,
        webhook: &Arc<Webhook>,
        mut lane: Vec<Delivery>,
        deadline: Instant,
    ) -> Result<Sent, StoreError> {
        lane.truncate(DELIVERIES_PER_ROUND_MAX);
        let bodies = self.bodies(&lane).await?;
        let mut sent = Sent::default();
        // These accounts have an earlier event that has not arrived.
        let mut behind = BTreeSet::new();
        for (delivery, body) in lane.into_iter().zip(bodies) {
            let body = match body {
                Ok(_) if delivery.accounts().any(|account| behind.contains(&account)) => {
                    behind.extend(delivery.accounts());
                    continue;
                }
                Ok(body) => body,
                Err(causes) => {
                    log_damage(webhook, &delivery, &causes);
                    let sound = delivery.accounts().zip(&causes).filter(|(_, cause)| cause.is_none());
                    behind.extend(sound.map(|(account, _)| account));
                    sent.tried.push((delivery, Outcome::Damaged(causes)));
                    continue;
                }
            };
            let mut request = self.request(webhook, &delivery, body);
            let Ok(attempt) = timeout(DELIVERY_ROUND, &mut request).await else {
                sent.slow = Some((delivery, request));
                break;
            };
            if attempt.error.is_some() {
                behind.extend(delivery.accounts());
            }
            sent.tried.push((delivery, Outcome::Attempted(attempt)));
            if Instant::now() > deadline {
                break;
            }
        }
        Ok(sent)
    }

    fn request(
        &self,
        webhook: &Arc<Webhook>,
        delivery: &Delivery,
        body: String,
    ) -> BoxFuture<'static, Attempt> {
        let sender = self.sender.clone();
        let webhook = Arc::clone(webhook);
        let id = delivery.token.clone();
        Box::pin(async move {
            let attempt = sender.send(&webhook, &id, body).await;
            if let Some(reason) = &attempt.error {
                tracing::warn!(webhook = %webhook.token, "a delivery failed: {reason}");
            }
            attempt
        })
    }

    async fn bodies(&self, lane: &[Delivery]) -> Result<Vec<Body>, StoreError> {
        let groups: Vec<_> = lane.iter().map(|it| (it.topic, it.events.as_slice())).collect();
        let written =
            isolate_damage(groups.len(), |range| self.render.bodies(&self.store, &groups[range])).await?;
        let mut bodies = Vec::new();
        for (delivery, body) in lane.iter().zip(written) {
            bodies.push(match body {
                Ok(body) => Ok(body),
                Err(_) => Err(self.damage_by_event(delivery).await?),
            });
        }
        Ok(bodies)
    }

    async fn damage_by_event(&self, delivery: &Delivery) -> Result<Vec<Option<String>>, StoreError> {
        let groups: Vec<_> = delivery.events.chunks(1).map(|event| (delivery.topic, event)).collect();
        let written =
            isolate_damage(groups.len(), |range| self.render.bodies(&self.store, &groups[range])).await?;
        Ok(written.into_iter().map(Result::err).collect())
    }
}

fn log_damage(webhook: &Webhook, delivery: &Delivery, causes: &[Option<String>]) {
    for (event, cause) in delivery.events.iter().zip(causes) {
        if let Some(cause) = cause {
            tracing::error!(webhook = %webhook.token, resource = %event.token, "an event is set aside: {cause}");
        }
    }
}
