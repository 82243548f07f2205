//! Processes, and the memory and processor time that Linux reports for them.

use std::fs;
use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);

/// A child process, which is killed when this is dropped.
pub struct Process(pub Child);

struct Stat {
    parent: u32,
    own_ticks: u32,
    /// Those of the children that have ended and been waited for.
    reaped_ticks: u32,
}

impl Process {
    /// The peak resident memory. Only Linux reports it, so elsewhere this is 0.
    pub fn megabytes(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        kilobytes.and_then(|it| it.parse::<u64>().ok()).unwrap_or(0) / 1024
    }

    /// Waits, for a minute at most, until the process has all but stopped using the processor.
    pub async fn wait_until_idle(&self) {
        let ticks = || stat(self.0.id()).map_or(0, |stat| stat.own_ticks);
        let start = Instant::now();
        loop {
            let before = ticks();
            tokio::time::sleep(Duration::from_millis(300)).await;
            if ticks() <= before + 1 || start.elapsed() > Duration::from_secs(60) {
                return;
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn stat(id: u32) -> Result<Stat> {
    let path = format!("/proc/{id}/stat");
    let text = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    // The second field is the program's name in brackets, which may hold spaces.
    let (_, from_third) = text.rsplit_once(')').context("no name")?;
    let field = |number: usize| {
        anyhow::Ok(from_third.split_whitespace().nth(number - 3).context("too few fields")?.parse::<u32>()?)
    };
    Ok(Stat { parent: field(4)?, own_ticks: field(14)? + field(15)?, reaped_ticks: field(16)? + field(17)? })
}

pub fn parent_of(id: u32) -> Result<u32> {
    Ok(stat(id)?.parent)
}

/// The processor time that a process has used so far, with that of its children, both live and ended.
pub fn cpu_time(id: u32) -> Result<Duration> {
    loop {
        let before = stat(id)?;
        let ids = fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let children = ids.filter_map(|other| stat(other).ok()).filter(|other| other.parent == id);
        let live_ticks: u32 = children.map(|child| child.own_ticks + child.reaped_ticks).sum();
        let after = stat(id)?;
        // A child that ended meanwhile may have been counted twice.
        if after.reaped_ticks == before.reaped_ticks {
            return Ok(TICK * (after.own_ticks + after.reaped_ticks + live_ticks));
        }
    }
}
