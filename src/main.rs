fn main() -> std::process::ExitCode {
    vssd::main(vssd::Registry::default())
}
