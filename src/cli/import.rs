//! `revolve import` reads a file of events or accounts, and shows what became of its rows.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use encoding_rs::{Encoding, WINDOWS_1252};
use indicatif::{ProgressBar, ProgressStyle};

use crate::api;
use crate::engine::{Engine, Workload};
use crate::files::import::columns::Subject;
use crate::files::import::names::{Names, simplified};
use crate::files::import::rejects::Rejects;
use crate::files::import::source::Source;
use crate::files::import::spelling::{DateOrder, DecimalMark};
use crate::files::import::{EMPTY, Importer, OpenAccount, Report, Spelling, Summary, Verdict};
use crate::settings::Settings;
use crate::store::{Location, Opening, Store};

#[derive(Args)]
#[group(skip)]
pub struct Import {
    /// CSV with a header, JSON Lines, JSON or an .xlsx workbook. Standard input if left out or `-`
    file: Option<PathBuf>,
    /// The rows are accounts to open or take over
    #[arg(long)]
    accounts: bool,
    /// Decide every row, but change nothing
    #[arg(long)]
    dry_run: bool,
    /// Where rejected rows go [default: beside the file, as NAME.rejects.csv or .jsonl]
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// How to read 1,234 and 1.234
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// How to read 03/04/2026
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// For a file that is neither Unicode nor Windows-1252, such as windows-1250 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = |name: &str| Encoding::for_label_no_replacement(name.as_bytes()).ok_or("is not a known encoding"))]
    encoding: Option<&'static Encoding>,
    /// The sheet to read, where several in a workbook have a header
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// A column or key to leave unread, even if it looks like an amount, date, currency or state. May be repeated
    #[arg(long, value_name = "NAME", value_parser = ignorable)]
    ignore: Vec<String>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

fn ignorable(name: &str) -> Result<String, &'static str> {
    if simplified(name) == "token" {
        Err("is what keeps a row from posting twice")
    } else {
        Ok(name.to_owned())
    }
}

pub async fn run(settings: Settings, import: Import) -> Result<ExitCode> {
    let opening = if import.accounts && !import.dry_run { Opening::OrCreateLive } else { Opening::Existing };
    let file = import.open()?;
    super::with_engine(&settings, opening, Workload::Bulk, async |engine| {
        if !import.dry_run {
            return import.read(file, &settings, engine, None).await;
        }
        let folder = tempfile::tempdir()?;
        let scratch = Engine::start(
            engine.store().scratch(&Location::Sqlite(folder.path().join("dry-run.db"))).await?,
            engine.policies().clone(),
            Workload::Bulk,
        );
        let result = import.read(file, &settings, &scratch, Some(engine.store())).await;
        scratch.stop().await;
        result
    })
    .await
    .with_context(|| {
        format!("cannot import {}", import.path().map_or("standard input".into(), Path::to_string_lossy))
    })
}

impl Import {
    fn path(&self) -> Option<&Path> {
        self.file.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// The input is read twice, so what comes from a pipe is kept in a temporary file.
    fn open(&self) -> Result<File> {
        anyhow::ensure!(
            !self.path().is_some_and(|path| Location::is_address(path) && !path.exists()),
            "the file to import looks like a database's address; name the database with --database"
        );
        let mut pipe: Box<dyn io::Read> = match self
            .path()
            .map(|path| File::open(path).with_context(|| format!("cannot read {}", path.display())))
            .transpose()?
        {
            Some(file) if file.metadata()?.is_file() => return Ok(file),
            Some(pipe) => Box::new(pipe),
            None => Box::new(io::stdin()),
        };
        let mut kept = tempfile::tempfile()?;
        io::copy(&mut pipe, &mut kept)?;
        kept.rewind()?;
        Ok(kept)
    }

    async fn read(
        &self,
        file: File,
        settings: &Settings,
        engine: &Engine,
        real: Option<&Store>,
    ) -> Result<ExitCode> {
        let names = Names::new(if self.accounts { Subject::Accounts } else { Subject::Events }, &self.ignore);
        let bar = ProgressBar::new(file.metadata()?.len())
            .with_style(ProgressStyle::with_template("{wide_bar} {percent}% ({eta} left)")?);
        let warn = |message: String| bar.suspend(|| eprintln!("{message}"));
        let mut source = Source::open(bar.wrap_read(file), &names, self.encoding, self.sheet.as_deref())?;
        bar.reset();
        if matches!(&source, Source::Text(_, survey) if survey.encoding == WINDOWS_1252)
            && self.encoding.is_none()
        {
            warn(
                "The file is not Unicode, so it is read as Windows-1252. --encoding names another."
                    .to_owned(),
            );
        }
        let digest = source.digest();
        let rows = source.rows(names)?;

        let noun = if rows.header.is_some() { "column" } else { "key" };
        let extension = if rows.header.is_some() { "rejects.csv" } else { "rejects.jsonl" };
        let beside =
            (!self.dry_run).then(|| self.path().unwrap_or(Path::new("stdin")).with_extension(extension));
        let mut rejects = self.rejects.clone().or(beside).map(|path| Rejects::new(path, rows.header.clone()));
        anyhow::ensure!(
            rejects.as_ref().is_none_or(|it| Some(&*it.path) != self.path()),
            "--rejects must not name the file that is being read"
        );
        let on_report = |Report { line, raw, token, verdict, row_fault, is_cut_short, ignored, .. }| {
            for name in ignored {
                warn(format!("The {noun} {name:?} is not read, and is ignored."));
            }
            match verdict {
                Verdict::Rejected(failure) => {
                    let reason = failure.to_string();
                    let fault = row_fault.unwrap_or_else(|| format!("column {reason}"));
                    warn(format!("line {line}, {fault}"));
                    // In the rejects file, a part of a row would pass for a whole one.
                    if let Some(rejects) = rejects.as_mut().filter(|_| !is_cut_short) {
                        rejects.add(&raw, token.as_ref(), &reason)?;
                    }
                }
                Verdict::Declined => warn(format!("line {line}: declined")),
                Verdict::Posted | Verdict::Repeated => {}
            }
            anyhow::Ok(())
        };

        // Where commas separate cells or JSON's rules hold, the comma in 1,234 marks thousands.
        let usual_decimal = rows
            .header
            .as_ref()
            .is_none_or(|header| header.delimiter == Some(b','))
            .then_some(DecimalMark::Point);
        let spelling = Spelling { decimal: self.decimal, usual_decimal, date_order: self.date_order };
        let open: OpenAccount = &|body| api::opening(body, &settings.products);
        let importer = Importer::new(engine, real, self.accounts.then_some(open), spelling, digest);
        let mut unreadable = Ok(());
        // The rows before one that cannot be read are still imported and reported.
        let readable = rows.map_while(|row| row.map_err(|error| unreadable = Err(error)).ok());
        let summary = importer.run(readable, on_report).await?;
        bar.finish_and_clear();
        self.print(&summary, rejects.as_ref().filter(|it| it.has_rows()).map(|it| &*it.path))?;
        rejects.map(Rejects::finish).transpose()?;
        unreadable?;
        anyhow::ensure!(summary.rows() > 0, EMPTY);
        Ok(super::exit_code(summary.rejected == 0))
    }

    fn print(&self, summary: &Summary, rejects: Option<&Path>) -> Result<()> {
        let Summary { posted, already_imported, declined, rejected, .. } = summary;
        if self.json {
            say!("{}", serde_json::to_string(summary)?);
            return Ok(());
        }
        let verb = if self.dry_run { "Dry run, so nothing was changed. Would post" } else { "Posted" };
        say!(
            "{verb}: {posted}. Already imported: {already_imported}. Declined: {declined}. Rejected: {rejected}."
        );
        if let Some(path) = rejects {
            say!("The rejected rows are in {}, which can be mended and imported.", path.display());
        }
        Ok(())
    }
}
