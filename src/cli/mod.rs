//! Arguments and terminal output. Results go to standard output, and logs to standard error.

/// Prints like `println!`, but does not panic when the reader has closed the pipe, as `head` does.
macro_rules! say {
    ($($argument:tt)*) => {
        crate::cli::print_line(format_args!($($argument)*))
    };
}

mod backup;
mod close;
mod copy;
mod demo;
mod distribute;
mod export;
mod import;
mod keys;
mod migrate;
mod recompute;
mod serve;
mod start;
mod verify;

use std::fmt;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Args, Parser};

use self::start::{open, with_engine};
use crate::limits::{CLOCK_YEARS, EXIT_TIMEOUT};
use crate::values::clock::Timestamp;

/// The exit code of a command that could not run at all. Exit code 1 is for one that ran and found a fault.
const COULD_NOT_RUN: u8 = 2;

/// A credit-card account engine: journal entries, interest and statements.
#[derive(Parser)]
#[command(name = "revolve", version)]
enum Cli {
    /// Serve the API, and close cycles as they end
    Serve {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        network: Network,
        /// Make a new database a sandbox, whose clock stands still at this time until it is moved
        #[arg(long, value_name = "RFC3339", value_parser = sandbox_start)]
        clock: Option<Timestamp>,
    },
    /// Serve a sandbox with a few accounts and a year of history (temporary, unless --database is given)
    Demo {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        network: Network,
    },
    /// Do everything that is due, then exit
    Close {
        #[command(flatten)]
        common: Common,
        /// Print the summary as JSON
        #[arg(long)]
        json: bool,
    },
    /// Post card events and payments, or open accounts, from a file; exit 1 if a row is rejected
    Import {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        import: import::Import,
    },
    /// Write entries, statements or the general ledger
    Export {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        export: export::Export,
    },
    /// Check every entry's hash and rebuild every balance from the journal; exit 1 on a difference
    Verify {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        options: verify::Options,
    },
    /// Correct the interest, fees and sanctions that an earlier release got wrong
    Recompute {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        options: recompute::Options,
    },
    /// Copy a SQLite database, which may be in use, to a new file
    Backup {
        #[command(flatten)]
        common: Common,
        file: PathBuf,
    },
    /// Create or upgrade the tables, so that the other commands can run with fewer rights
    Migrate {
        #[command(flatten)]
        common: Common,
    },
    /// Copy a whole ledger into an empty SQLite or PostgreSQL database, and verify it; exit 1 on a difference
    Copy {
        #[command(flatten)]
        common: Common,
        /// The empty database: a file path for SQLite, or a postgres:// URL
        #[arg(long, value_name = "URL")]
        to: String,
    },
    /// Move the accounts of a PostgreSQL database to the workers of its Citus cluster
    Distribute {
        #[command(flatten)]
        common: Common,
    },
    /// Create, list and revoke API keys
    Keys {
        #[command(flatten)]
        common: Common,
        #[command(subcommand)]
        keys: keys::Keys,
    },
}

#[derive(Args)]
struct Common {
    /// A file path for SQLite, or a postgres:// URL [default: revolve.db]
    #[arg(long, value_name = "URL", global = true)]
    database: Option<String>,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

#[derive(Args)]
struct Network {
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

/// Runs the `revolve` command line with this process's arguments.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    let runtime = tokio::runtime::Runtime::new().context("cannot start the runtime");
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(dispatch(cli));
        runtime.shutdown_timeout(EXIT_TIMEOUT);
        outcome
    });
    outcome.unwrap_or_else(|error| {
        eprintln!("revolve: {error:#}");
        ExitCode::from(COULD_NOT_RUN)
    })
}

async fn dispatch(cli: Cli) -> Result<ExitCode> {
    match cli {
        Cli::Serve { common, network, clock } => {
            serve::run(common.start(network.listen.as_deref())?, clock).await
        }
        Cli::Demo { common, network } => {
            demo::run(common.start(network.listen.as_deref())?, common.database.is_some()).await
        }
        Cli::Close { common, json } => close::run(common.start(None)?, json).await,
        Cli::Import { common, import } => import::run(common.start(None)?, import).await,
        Cli::Export { common, export } => export::run(common.start(None)?, export).await,
        Cli::Backup { common, file } => backup::run(common.start(None)?, &file).await,
        Cli::Migrate { common } => migrate::run(common.start(None)?).await,
        Cli::Copy { common, to } => copy::run(common.start(None)?, to).await,
        Cli::Distribute { common } => distribute::run(common.start(None)?).await,
        Cli::Keys { common, keys } => keys::run(common.start(None)?, keys).await,
        Cli::Recompute { common, options } => recompute::run(common.start(None)?, options).await,
        Cli::Verify { common, options } => verify::run(common.start(None)?, options).await,
    }
}

fn sandbox_start(text: &str) -> Result<Timestamp> {
    let start: Timestamp = text.parse()?;
    anyhow::ensure!(
        CLOCK_YEARS.contains(&start.year()),
        "must be in the years {} to {}",
        CLOCK_YEARS.start(),
        CLOCK_YEARS.end()
    );
    Ok(start)
}

fn print_line(line: fmt::Arguments) {
    if let Some(error) =
        writeln!(io::stdout(), "{line}").err().filter(|it| it.kind() != io::ErrorKind::BrokenPipe)
    {
        eprintln!("revolve: cannot write to standard output: {error}");
    }
}

fn exit_code(succeeded: bool) -> ExitCode {
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
