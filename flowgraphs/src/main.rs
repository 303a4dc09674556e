//! The `recede` command.

fn main() -> std::process::ExitCode {
    recede_flowgraphs::main()
}
