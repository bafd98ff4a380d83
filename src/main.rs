fn main() -> std::process::ExitCode {
    cedargate::run()
}
