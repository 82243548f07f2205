fn main() -> std::process::ExitCode {
    revolve::run()
}
