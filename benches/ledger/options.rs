//! What to run, as the command line says.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use strum::{Display, EnumIter, EnumString, IntoEnumIterator};

use crate::database::Engine;

/// The name of the binary whose databases the `migration` case starts from.
const RELEASED: &str = "released";

/// Measures Revolve beside pgbench, on the PostgreSQL server that REVOLVE_TEST_POSTGRES names.
#[derive(Parser)]
#[command(after_help = format!("Cases: {}", Case::names()))]
struct Arguments {
    /// Databases (sqlite, postgres) and cases. `postings` stands for the first three cases, and the last three
    /// run only if they are named
    words: Vec<String>,
    /// Another binary to run each case with. `migration` needs one that is named `released`
    #[arg(long = "binary", value_name = "NAME=PATH", value_parser = Binary::parse)]
    binaries: Vec<Binary>,
    /// Leave out the binary that was built with the benchmark
    #[arg(long, requires = "binaries")]
    only: bool,
    /// Divide sizes and durations by this, for a quick look
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    scale: u64,
    /// Cargo passes this to every benchmark
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

/// The cases, in the order in which they run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Display, EnumIter, EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum Case {
    Clearings,
    OneAccount,
    Authorizations,
    Import,
    Pages,
    Growth,
    Close,
    Age,
    Deliveries,
    TwoServers,
    LongImport,
    Migration,
    Citus,
}

#[derive(Clone)]
pub struct Binary {
    pub name: String,
    pub path: PathBuf,
}

pub struct Options {
    pub engines: Vec<Engine>,
    pub cases: Vec<Case>,
    pub binaries: Vec<Binary>,
    pub scale: u64,
}

impl Case {
    fn names() -> String {
        Self::iter().map(|case| case.to_string()).collect::<Vec<_>>().join(", ")
    }

    pub fn runs_on(self, engine: Engine) -> bool {
        engine == Engine::Postgres || !matches!(self, Self::TwoServers | Self::Citus)
    }
}

impl Binary {
    fn parse(text: &str) -> Result<Self> {
        let (name, path) = text.split_once('=').context("write it as NAME=PATH")?;
        // The binary runs in a folder of its own, where a relative path would lead nowhere.
        let path = std::fs::canonicalize(path)?;
        Ok(Self { name: name.to_owned(), path })
    }

    pub fn is_released(&self) -> bool {
        self.name == RELEASED
    }
}

impl Options {
    pub fn read() -> Result<Self> {
        let Arguments { words, mut binaries, only, scale, .. } = Arguments::parse();
        if !only {
            binaries
                .insert(0, Binary { name: "built".to_owned(), path: env!("CARGO_BIN_EXE_revolve").into() });
        }
        let mut engines = Vec::new();
        let mut cases = Vec::new();
        for word in &words {
            match (word.parse(), word.parse()) {
                (Ok(engine), _) => engines.push(engine),
                (_, Ok(case)) => cases.push(case),
                _ if word == "postings" => {
                    cases.extend([Case::Clearings, Case::OneAccount, Case::Authorizations])
                }
                _ => bail!("there is no case {word}; the cases are {}", Case::names()),
            }
        }
        if engines.is_empty() {
            engines.extend(Engine::iter());
        }
        if cases.is_empty() {
            cases.extend(Case::iter().filter(|case| *case < Case::LongImport));
        }
        cases.sort();
        cases.dedup();
        let options = Self { engines, cases, binaries, scale };
        options.check()?;
        Ok(options)
    }

    /// Finds what would make a case fail or do nothing, before any time is spent on the others.
    fn check(&self) -> Result<()> {
        for &case in &self.cases {
            ensure!(
                !self.binaries_for(case).is_empty(),
                "{case} needs a binary that is not named {RELEASED}"
            );
        }
        if self.cases.contains(&Case::Migration) {
            self.released()?;
        }
        Ok(())
    }

    pub fn released(&self) -> Result<&Binary> {
        self.binaries.iter().find(|it| it.is_released()).context("migration needs --binary released=PATH")
    }

    /// The released binary can neither migrate nor distribute a database.
    pub fn binaries_for(&self, case: Case) -> Vec<&Binary> {
        let is_for_all = !matches!(case, Case::Migration | Case::Citus);
        self.binaries.iter().filter(|binary| is_for_all || !binary.is_released()).collect()
    }
}
