//! `revolve export` writes journal entries, statements or the general ledger to a file or to standard output.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use chrono::NaiveDate;
use chrono_tz::Tz;
use clap::{ArgGroup, Args, ValueEnum};

use crate::credit::model::account::Account;
use crate::credit::model::record::Kind;
use crate::credit::model::statement::Statement;
use crate::files::export::{self, ENTRY_COLUMNS, LEDGER_COLUMNS, STATEMENT_COLUMNS, Sheet};
use crate::files::pdf;
use crate::limits::EXPORT_ROWS_PER_READ_MAX;
use crate::settings::Settings;
use crate::store::{EntryFilter, Location, Opening, Paging, Span, Store};
use crate::values::clock::Timestamp;
use crate::values::text::Token;

#[derive(Args)]
#[group(skip)]
#[command(group(ArgGroup::new("what").required(true).multiple(true).args(["account", "statement", "from", "to", "statements_of", "ledger"])))]
pub struct Export {
    /// One account's entries. Without it, a range covers all accounts
    #[arg(long, value_name = "TOKEN")]
    account: Option<Token>,
    /// One statement's entries, or its PDF
    #[arg(long, value_name = "TOKEN", conflicts_with_all = ["from", "to"])]
    statement: Option<Token>,
    /// The first day
    #[arg(long, value_name = "YYYY-MM-DD")]
    from: Option<NaiveDate>,
    /// The last day
    #[arg(long, value_name = "YYYY-MM-DD")]
    to: Option<NaiveDate>,
    /// Every statement that closed on this day: a row each, or a PDF each in the --output folder
    #[arg(long, value_name = "YYYY-MM-DD", conflicts_with_all = ["account", "statement", "from", "to", "ledger"])]
    statements_of: Option<NaiveDate>,
    /// The general ledger's debits and credits by day
    #[arg(long, conflicts_with_all = ["account", "statement"])]
    ledger: bool,
    #[arg(long, default_value = "csv")]
    format: Format,
    /// [default: standard output]
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Csv,
    Jsonl,
    Ofx,
    Pdf,
}

pub async fn run(settings: Settings, export: Export) -> Result<ExitCode> {
    anyhow::ensure!(export.to.is_none_or(|to| export.from <= Some(to)), "--from must not be after --to");
    anyhow::ensure!(
        !export.output.as_deref().is_some_and(Location::is_address),
        "--output must be a path, not a URL or a connection string"
    );
    let store = super::open(&settings, Opening::ReadOnly).await?;
    let result = export.write(&store, &settings).await;
    store.close().await;
    match result {
        Err(error) if !is_broken_pipe(&error) => Err(error),
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Whether the reader of the output has stopped, as `head` does. That is no failure of the export.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    // The CSV writer wraps an I/O error without giving it as its source.
    let cause = match error.downcast_ref::<csv::Error>().map(csv::Error::kind) {
        Some(csv::ErrorKind::Io(cause)) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

impl Export {
    async fn write(&self, store: &Store, settings: &Settings) -> Result<()> {
        let (account, statement) = self.subject(store).await?;
        let filter = |account: &Account| {
            EntryFilter { impact: self.span(account.zone()), ..EntryFilter::default() }
                .on_statement(statement.as_ref())
        };
        match (self.format, self.statements_of, account, &statement) {
            (Format::Pdf, Some(day), ..) => self.write_pdfs(store, settings, day).await,
            (Format::Pdf, _, Some(account), Some(statement)) => {
                let document = pdf::statement(store, &settings.issuer, account, statement.clone()).await?;
                let mut out = self.out()?;
                Ok(out.write_all(&document).and_then(|()| out.flush())?)
            }
            (Format::Pdf, ..) => bail!("--format pdf needs --statement or --statements-of"),
            (Format::Ofx, _, Some(account), _) => {
                export::ofx(store, &account, &filter(&account), statement.as_ref(), self.out()?).await
            }
            (Format::Ofx, ..) => bail!("--format ofx needs --account or --statement"),
            (_, Some(day), ..) => {
                let mut sheet = self.sheet(STATEMENT_COLUMNS)?;
                export::each_statement(store, day, async |account, statement| {
                    sheet.statement(&account, &statement)
                })
                .await?;
                sheet.finish()
            }
            _ if self.ledger => {
                let mut sheet = self.sheet(LEDGER_COLUMNS)?;
                let zone = settings.credit.time_zone;
                sheet.ledger(store, self.span(zone), zone).await?;
                sheet.finish()
            }
            (_, _, named, _) => {
                let mut sheet = self.sheet(ENTRY_COLUMNS)?;
                let mut next = named.is_none().then(|| Paging::first(EXPORT_ROWS_PER_READ_MAX));
                let mut accounts = Vec::from_iter(named);
                loop {
                    for account in &accounts {
                        export::each_entry(store, account, &filter(account), |entry| {
                            sheet.entry(account, &entry)
                        })
                        .await?;
                    }
                    let Some(paging) = next else { return sheet.finish() };
                    let page = store.all_accounts(paging).await?;
                    accounts = page.items;
                    next = page.next.map(|position| paging.after(position));
                }
            }
        }
    }

    async fn subject(&self, store: &Store) -> Result<(Option<Account>, Option<Statement>)> {
        let account = match (&self.account, &self.statement) {
            (Some(token), _) => store
                .account(token)
                .await?
                .with_context(|| format!("--account: no account has the token {token}"))?,
            (None, Some(token)) => {
                let located = store
                    .owner(Kind::Statement, token)
                    .await?
                    .with_context(|| format!("--statement: no statement has the token {token}"))?;
                store.account_by_id(located.account).await?.context("the statement has no account")?
            }
            (None, None) => return Ok((None, None)),
        };
        let Some(token) = &self.statement else { return Ok((Some(account), None)) };
        let statement = store
            .statement(account.id, token)
            .await?
            .with_context(|| format!("--statement: the account has no statement {token}"))?;
        Ok((Some(account), Some(statement)))
    }

    async fn write_pdfs(&self, store: &Store, settings: &Settings, day: NaiveDate) -> Result<()> {
        let folder = self.output.as_ref().context("--output must name a folder for the PDFs")?;
        let mut count = 0;
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        export::each_statement(store, day, async |account, statement| {
            // A token is a user's text, and must not become a path.
            let name: String = form_urlencoded::byte_serialize(account.token.as_str().as_bytes()).collect();
            let path = folder.join(format!(
                "{day}-{}-{}.pdf",
                account.id.0,
                name.replace(['*', '%', '+'], "_").chars().take(100).collect::<String>()
            ));
            count += 1;
            fs::write(&path, pdf::statement(store, &settings.issuer, account, statement).await?)
                .with_context(|| format!("cannot write {}", path.display()))
        })
        .await?;
        say!("Statements written: {count}.");
        Ok(())
    }

    fn span(&self, zone: Tz) -> Span {
        Span {
            from: self.from.map(|day| Timestamp::start_of(day, zone)),
            through: self.to.map(|day| Timestamp::end_of(day, zone)),
        }
    }

    fn out(&self) -> Result<BufWriter<Box<dyn Write>>> {
        Ok(BufWriter::new(match &self.output {
            Some(path) => {
                Box::new(File::create(path).with_context(|| format!("cannot write {}", path.display()))?)
            }
            None => Box::new(io::stdout()),
        }))
    }

    fn sheet(&self, columns: &'static [&'static str]) -> Result<Sheet<impl Write + use<>>> {
        if self.format == Format::Csv {
            Sheet::csv(self.out()?, columns)
        } else {
            Ok(Sheet::JsonLines(self.out()?, columns))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_pipe_is_known_by_its_kind_and_not_by_its_words() {
        let broken = || io::Error::from(io::ErrorKind::BrokenPipe);
        assert!(is_broken_pipe(&broken().into()));
        assert!(is_broken_pipe(&csv::Error::from(broken()).into()));
        assert!(!is_broken_pipe(&io::Error::other("no account has the token Broken pipe").into()));
    }
}
