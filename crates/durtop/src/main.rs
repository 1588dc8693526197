//! The `durtop` command.

fn main() -> std::process::ExitCode {
    durtop::main()
}
