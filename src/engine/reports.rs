//! Taking the events that a processor reports. Each is posted, found to be known, or kept as an exception.

use super::{Engine, Failure, Pending};
use crate::credit::commands::card_event::Channel;
use crate::credit::commands::command::Command;
use crate::processor::{self, Exception, ExceptionStatus, Object};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// What became of a reported event.
#[derive(Clone, Debug, PartialEq)]
pub enum Taken {
    Posted,
    Known,
    /// Its type moves no money.
    Ignored,
    Refused(Refusal),
}

/// An event on its way through the writer, or what became of it without that.
enum Taking {
    Queued(Pending),
    Done(Taken),
}

fn token_of(event: &Object) -> Option<Token> {
    event.get("token")?.as_str()?.parse().ok()
}

fn command(event: &Object) -> Result<Option<Command>, Refusal> {
    let name = event.get("type").and_then(|name| name.as_str());
    if name.is_some_and(processor::moves_no_money) {
        return Ok(None);
    }
    match processor::read(event, Channel::Webhook) {
        Ok(reading) if reading.token.is_none() => Err(Refusal::invalid("token", "is required")),
        Ok(reading) => Ok(Some(reading.into())),
        // Whatever its type, what was declined has moved nothing.
        Err(refusal) if refusal.field == "type" && matches!(processor::declined_for(event), Ok(Some(_))) => {
            Ok(None)
        }
        Err(refusal) => Err(refusal),
    }
}

impl Engine {
    /// Takes the events of one webhook, and returns once what became of each is durable. After a failure, the
    /// processor sends them all again, which is safe.
    pub async fn take_reports(&self, events: &[&Object]) -> Result<Vec<Taken>, Failure> {
        let mut outcomes = self.post_reports(events).await?;
        let now = self.store().now().await?;
        let refused = events.iter().zip(&outcomes).filter_map(|(event, taken)| match taken {
            Taken::Refused(refusal) => Some(Exception::new(event, refusal, now)),
            _ => None,
        });
        let refused = Vec::from_iter(refused);
        self.keep_exceptions(&refused).await?;

        // The awaited event may have been posted by another request just before its exception was stored.
        let awaited = refused.iter().filter_map(|exception| exception.awaits.clone());
        let posted =
            events.iter().zip(&outcomes).filter(|(_, taken)| matches!(taken, Taken::Posted | Taken::Known));
        let touched = Vec::from_iter(posted.filter_map(|(event, _)| token_of(event)).chain(awaited));
        let resolved = self.retry_exceptions_touched_by(&touched).await?;
        for (event, taken) in events.iter().zip(&mut outcomes) {
            if matches!(taken, Taken::Refused(_)) && token_of(event).is_some_and(|it| resolved.contains(&it))
            {
                *taken = Taken::Posted;
            }
        }
        Ok(outcomes)
    }

    /// Tries the open exceptions of these transactions again, and those that await them. Gives the ones resolved.
    pub async fn retry_exceptions_touched_by(&self, tokens: &[Token]) -> Result<Vec<Token>, Failure> {
        let mut resolved = Vec::new();
        if tokens.is_empty() {
            return Ok(resolved);
        }
        for exception in self.store().exceptions_touched_by(tokens).await? {
            let tried = self.retry_exception(exception).await?;
            resolved.extend((tried.status == ExceptionStatus::Resolved).then_some(tried.token));
        }
        Ok(resolved)
    }

    /// Tries an exception's event again, and gives the exception as it then stands.
    pub async fn retry_exception(&self, exception: Exception) -> Result<Exception, Failure> {
        let taken = self.post_reports(&[&exception.event]).await?.remove(0);
        let now = self.store().now().await?;
        let tried = match taken {
            Taken::Refused(refusal) => {
                let Exception { reason, awaits, .. } = Exception::new(&exception.event, &refusal, now);
                Exception { reason, awaits, ..exception.clone() }
            }
            _ => Exception { status: ExceptionStatus::Resolved, ..exception.clone() },
        };
        if tried == exception {
            return Ok(exception);
        }
        self.change_exception(&exception.token, |stored| {
            let is_outdated = stored.status != exception.status && tried.status != ExceptionStatus::Resolved;
            if is_outdated { stored } else { tried }
        })
        .await
    }

    /// Closes an open exception without posting its event.
    pub async fn dismiss_exception(&self, token: &Token) -> Result<Exception, Failure> {
        self.change_exception(token, |stored| match stored.status {
            ExceptionStatus::Open => Exception { status: ExceptionStatus::Dismissed, ..stored },
            ExceptionStatus::Resolved | ExceptionStatus::Dismissed => stored,
        })
        .await
    }

    async fn change_exception(
        &self,
        token: &Token,
        change: impl FnOnce(Exception) -> Exception,
    ) -> Result<Exception, Failure> {
        let transaction = self.store().begin().await?;
        transaction.lock_shared().await?;
        let stored = transaction
            .exception(token)
            .await?
            .ok_or_else(|| Refusal::not_found("token", "exception", token))?;
        let mut changed = change(stored.clone());
        if changed != stored {
            changed.updated_at = transaction.now().await?;
            transaction.put_exception(&changed).await?;
            transaction.record_caller(Some(token)).await?;
            transaction.commit().await?;
        }
        Ok(changed)
    }

    /// A repeat of an event does not reopen its exception once that is dismissed.
    async fn keep_exceptions(&self, exceptions: &[Exception]) -> Result<(), Failure> {
        if exceptions.is_empty() {
            return Ok(());
        }
        let transaction = self.store().begin().await?;
        transaction.lock_shared().await?;
        for new in exceptions {
            let kept = match transaction.exception(&new.token).await? {
                Some(stored) if stored.status == ExceptionStatus::Dismissed && stored.event == new.event => {
                    continue;
                }
                Some(stored) => Exception { created_at: stored.created_at, ..new.clone() },
                None => new.clone(),
            };
            tracing::warn!(token = %kept.token, reason = kept.reason, "a processor's event is kept as an exception");
            transaction.put_exception(&kept).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// The events are queued together, so that they share a commit.
    async fn post_reports(&self, events: &[&Object]) -> Result<Vec<Taken>, Failure> {
        let mut takings = Vec::with_capacity(events.len());
        for event in events {
            takings.push(match command(event) {
                Ok(Some(command)) => Taking::Queued(self.enqueue(command.into()).await?),
                Ok(None) => Taking::Done(Taken::Ignored),
                Err(refusal) => Taking::Done(Taken::Refused(refusal)),
            });
        }
        let mut outcomes = Vec::with_capacity(events.len());
        for taking in takings {
            outcomes.push(match taking {
                Taking::Done(taken) => taken,
                Taking::Queued(pending) => match pending.decided().await {
                    Ok(decided) if decided.is_repeat => Taken::Known,
                    Ok(_) => Taken::Posted,
                    Err(Failure::Refused(refusal)) => Taken::Refused(refusal),
                    // One damaged account must not make the processor send its neighbours' events for ever.
                    Err(Failure::Internal(_)) => Taken::Refused(Refusal::conflict(
                        "token",
                        "could not be posted; the server's log has the cause",
                    )),
                    Err(outage) => return Err(outage),
                },
            });
        }
        Ok(outcomes)
    }
}
