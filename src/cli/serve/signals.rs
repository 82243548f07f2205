//! The signals that stop a server or make it reload.

pub use self::platform::{Hangups, stop};

#[cfg(unix)]
mod platform {
    use std::io;

    use tokio::signal::unix::{Signal, SignalKind, signal};
    use tokio::sync::Mutex;

    pub struct Hangups(Mutex<Signal>);

    impl Hangups {
        pub fn catch() -> io::Result<Self> {
            Ok(Self(Mutex::new(signal(SignalKind::hangup())?)))
        }

        /// Acts on each SIGHUP, including one that came before this was called.
        pub async fn on_each(&self, act: impl Fn()) {
            let mut hangups = self.0.lock().await;
            while hangups.recv().await.is_some() {
                act();
            }
        }
    }

    pub fn stop() -> io::Result<impl Future<Output = ()>> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }
}

#[cfg(not(unix))]
mod platform {
    use std::io;

    /// Only Unix has SIGHUP.
    pub struct Hangups;

    impl Hangups {
        pub fn catch() -> io::Result<Self> {
            Ok(Self)
        }

        pub async fn on_each(&self, _: impl Fn()) {
            std::future::pending().await
        }
    }

    pub fn stop() -> io::Result<impl Future<Output = ()>> {
        Ok(async { drop(tokio::signal::ctrl_c().await) })
    }
}
