//! Settings: the built-in defaults, then a file, then `REVOLVE_*` variables, then flags.
//!
//! For those that decide what holders are billed, the values recorded in the database take the place of the defaults.

mod database;
mod http;
mod in_force;
mod products;
mod recorded;
mod variables;

use std::path::Path;
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use config::builder::DefaultState;
use config::{Config, ConfigBuilder, Environment, File, FileFormat};
use serde::Deserialize;

pub use self::database::Location;
pub use self::http::HttpPolicy;
pub use self::in_force::InForce;
pub use self::products::{Offer, Products};
pub use self::recorded::{Change, Given, History};
pub use self::variables::{is_misspelt, is_setting};
use crate::brokerage::BrokeragePolicy;
use crate::credit::model::policy::Policy;
use crate::keys::ApiKey;
use crate::limits::{WRITERS_DEFAULT_MAX, WRITERS_MAX};
use crate::values::text::Text;
use crate::webhooks::DeliveryPolicy;

const DEFAULTS: &str = include_str!("../../config/default.toml");

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub database: Location,
    writers: Option<usize>,
    pub listen: String,
    pub api_key: Option<ApiKey>,
    pub log: String,
    pub log_format: LogFormat,
    pub http: HttpPolicy,
    pub public_url: Option<url::Url>,
    pub issuer: Issuer,
    /// This and `products` follow what is recorded, once the database is open.
    pub credit: InForce<Policy>,
    pub journals: BrokeragePolicy,
    pub webhooks: DeliveryPolicy,
    #[serde(default)]
    pub gateway: Gateway,
    #[serde(default)]
    pub products: InForce<Products>,
    #[serde(skip)]
    pub given: Given,
}

/// The name and address that head a printed statement.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Issuer {
    pub name: Text,
    #[serde(default)]
    pub address: Vec<Text>,
}

/// How a card processor's messages are checked.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gateway {
    /// The secret with which the processor signs its webhooks.
    pub webhook_secret: Option<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

impl Settings {
    pub fn load(
        file: Option<&Path>,
        variables: impl IntoIterator<Item = (String, String)>,
        flags: &[(&str, Option<&str>)],
    ) -> Result<Self> {
        let file = match file {
            Some(path) => {
                read(path).with_context(|| format!("cannot read the settings in {}", path.display()))?
            }
            None => Config::default(),
        };
        let variables = variables.into_iter().filter(|(name, _)| is_setting(name)).collect();
        let variables =
            Environment::with_prefix("REVOLVE").prefix_separator("_").separator("__").source(Some(variables));
        let own = Config::builder().add_source(file.clone()).add_source(variables.clone());
        let mut builder = defaults().add_source(file).add_source(variables);
        for (name, value) in flags {
            builder = builder.set_override_option(*name, *value)?;
        }
        let settings: Self = builder.build()?.try_deserialize().context("a setting is wrong")?;
        settings.credit.check().context("a setting is wrong")?;
        ensure!(
            (1..=WRITERS_MAX).contains(&settings.writers()),
            "a setting is wrong: writers must be from 1 to {WRITERS_MAX}"
        );
        let given = Given::of(&own.build()?, &settings.credit)?;
        Ok(Self { given, ..settings })
    }

    /// How many transactions may post at once, on a database that allows several.
    pub fn writers(&self) -> usize {
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        self.writers.unwrap_or_else(|| cores().clamp(2, WRITERS_DEFAULT_MAX))
    }

    /// Puts the values of a history in force, here and in every clone of these settings.
    pub fn adopt(&self, history: &History) -> Result<()> {
        let policy = history.policy()?;
        let products = history.products()?;
        self.credit.replace(policy);
        self.products.replace(products);
        Ok(())
    }
}

fn defaults() -> ConfigBuilder<DefaultState> {
    Config::builder().add_source(File::from_str(DEFAULTS, FileFormat::Toml))
}

fn read(path: &Path) -> Result<Config> {
    let Ok(text) = String::from_utf8(fs::read(path)?) else { bail!("TOML must be saved as UTF-8") };
    ensure!(!text.contains('\0'), "TOML must be saved as UTF-8");
    let text = text.trim_start_matches('\u{feff}');
    Config::builder().add_source(File::from_str(text, FileFormat::Toml)).build().map_err(|error| {
        // The parser quotes the line, which may hold a key or a password.
        let message = error.to_string();
        anyhow::anyhow!(message.lines().filter(|line| !line.contains(" |")).collect::<Vec<_>>().join(": "))
    })
}

#[cfg(test)]
pub fn default_policy() -> Policy {
    Settings::load(None, [], &[]).unwrap().credit.current().clone()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::money::Money;

    fn load(
        file: impl AsRef<[u8]>,
        variables: &[(&str, &str)],
        flags: &[(&str, Option<&str>)],
    ) -> Result<Settings> {
        let path = tempfile::NamedTempFile::new()?.into_temp_path();
        fs::write(&path, file)?;
        Settings::load(
            Some(&path),
            variables.iter().map(|(name, value)| (name.to_string(), value.to_string())),
            flags,
        )
    }

    fn complaint(file: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> String {
        format!("{:#}", load(file, variables, &[]).err().expect("a complaint"))
    }

    #[test]
    fn each_layer_overrides_the_one_before() {
        let file = "listen = 'file:1'\nlog = 'file'\n[credit]\nauthorization_hold_days = 3\nminimum_payment_floor = 35";
        let variables = [
            ("REVOLVE_LISTEN", "variable:1"),
            ("REVOLVE_CREDIT__MINIMUM_PAYMENT_FLOOR", "40.10"),
            ("REVOLVE_PORT", "tcp://ignored"),
        ];
        let settings = load(file, &variables, &[("listen", Some("flag:1")), ("database", None)]).unwrap();
        assert_eq!((settings.listen.as_str(), settings.log.as_str()), ("flag:1", "file"));
        assert_eq!(settings.database.to_string(), "revolve.db");
        assert_eq!(settings.credit.authorization_hold_days, 3);
        assert_eq!(settings.credit.minimum_payment_floor, Money::from_cents(4010));
    }

    #[test]
    fn a_byte_order_mark_and_crlf_are_read() {
        let settings = load("\u{feff}[credit]\r\nauthorization_hold_days = 9\r\n", &[], &[]).unwrap();
        assert_eq!(settings.credit.authorization_hold_days, 9);
    }

    #[test]
    fn a_wrong_setting_is_named() {
        assert!(complaint("[credit]\nhold_dais = 3", &[]).contains("hold_dais"));
        assert!(complaint("", &[("REVOLVE_CREDIT__HOLD", "3")]).contains("hold"));
        assert!(complaint("[credit]\nminimum_payment_floor = 25.1", &[]).contains("minimum_payment_floor"));
        assert!(complaint("[credit]\nminimum_payment_floor = '-1'", &[]).contains("minimum_payment_floor"));
        assert!(complaint("[credit]\nauthorization_hold_days = 0", &[]).contains("authorization_hold_days"));
        assert!(complaint("[credit]\nsuspend_after_days = 0", &[]).contains("or \"off\""));
        assert!(complaint("[credit]\ncharge_off_after_days = 'no'", &[]).contains("charge_off_after_days"));
        assert!(complaint(b"\xff\xfel\0", &[]).contains("UTF-8"));
    }

    #[test]
    fn a_line_that_cannot_be_parsed_is_named_but_not_quoted() {
        let complaint = complaint("log = 'info'\napi_key = 'me:hush", &[]);
        assert!(complaint.contains("line 2") && !complaint.contains("hush"), "{complaint}");
    }

    #[test]
    fn a_malformed_key_is_not_echoed() {
        let complaint = complaint("", &[("REVOLVE_API_KEY", "secret-without-an-id")]);
        assert!(complaint.contains("id:secret") && !complaint.contains("without-an-id"), "{complaint}");
    }
}
