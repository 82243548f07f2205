//! Tells the `REVOLVE_*` variables that are settings from those that are mistakes or belong to someone else.

const PREFIX: &str = "REVOLVE_";
const TOP_LEVEL_NAMES: [&str; 13] = [
    "DATABASE",
    "WRITERS",
    "LISTEN",
    "API_KEY",
    "LOG",
    "LOG_FORMAT",
    "HTTP",
    "PUBLIC_URL",
    "ISSUER",
    "CREDIT",
    "JOURNALS",
    "WEBHOOKS",
    "GATEWAY",
];

pub fn is_setting(variable: &str) -> bool {
    let top_level = variable.strip_prefix(PREFIX).and_then(|name| name.split("__").next());
    top_level.is_some_and(|name| TOP_LEVEL_NAMES.contains(&name))
}

/// Whether a variable looks meant for Revolve, and is ignored.
pub fn is_misspelt(variable: &str, value: &str) -> bool {
    variable.to_ascii_uppercase().starts_with(PREFIX)
        && !is_setting(variable)
        && !variable.starts_with("REVOLVE_TEST_")
        && !is_of_kubernetes(variable, value)
}

/// Kubernetes describes each service in variables that begin with its name, which may be `revolve` or `revolve-db`.
fn is_of_kubernetes(variable: &str, value: &str) -> bool {
    let words: Vec<_> = variable.split('_').collect();
    let is_link = words.windows(3).any(|words| matches!(words, ["PORT", _, "TCP" | "UDP" | "SCTP"]));
    let is_service = words.windows(2).any(|words| matches!(words, ["SERVICE", "HOST" | "PORT"]));
    let is_address = ["tcp://", "udp://", "sctp://"].iter().any(|scheme| value.starts_with(scheme));
    is_link || is_service || (variable.ends_with("_PORT") && is_address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_variable_that_nobody_reads_is_misspelt() {
        let cases = [
            ("REVOLVE_DATABSE", "cards.db", true),
            ("REVOLVE_CREDIT_MINIMUM_PAYMENT_FLOOR", "40", true),
            ("REVOLVE_CREDITS__TIME_ZONE", "UTC", true),
            ("revolve_listen", "0.0.0.0:80", true),
            ("REVOLVE_PORT", "8080", true),
            ("REVOLVE_CREDIT__TIME_ZONE", "UTC", false),
            ("REVOLVE_TEST_ROUNDS", "3", false),
            ("REVOLVE_PORT", "tcp://10.0.0.1:8080", false),
            ("REVOLVE_PORT_8080_TCP_PROTO", "tcp", false),
            ("REVOLVE_SERVICE_HOST", "10.0.0.1", false),
            ("REVOLVE_SERVICE_PORT_HTTP", "8080", false),
            ("REVOLVE_DB_PORT", "tcp://10.0.0.2:5432", false),
            ("REVOLVER", "1", false),
        ];
        for (variable, value, expected) in cases {
            assert_eq!(is_misspelt(variable, value), expected, "{variable}={value}");
        }
    }
}
