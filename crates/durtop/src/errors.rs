//! Errors from elsewhere, as the command reports them.

use std::io;
use std::path::Path;

use durtop_client::Code;
use durtop_core::{Error, ErrorKind};

/// 2 if the call or its input was wrong, as for a wrong flag, and 1 for any other failure.
pub fn exit_code(error: &Error) -> u8 {
    match error.kind() {
        ErrorKind::Invalid | ErrorKind::NotFound | ErrorKind::AlreadyExists => 2,
        _ => 1,
    }
}

/// An error from a call to a cluster. A missing or wrong token counts as a wrong call.
pub fn from_client(error: durtop_client::Error) -> Error {
    let kind = match error.code() {
        Code::InvalidArgument | Code::Unauthenticated | Code::PermissionDenied => {
            ErrorKind::Invalid
        }
        Code::NotFound => ErrorKind::NotFound,
        Code::AlreadyExists => ErrorKind::AlreadyExists,
        Code::Unavailable => ErrorKind::Unavailable,
        Code::ResourceExhausted => ErrorKind::Exhausted,
        _ => ErrorKind::Failed,
    };
    Error::new(kind, error.to_string())
}

/// Stands for a reader that has had enough, such as `head`, which is no failure.
pub fn closed_pipe() -> Error {
    Error::new(ErrorKind::Cancelled, "the output is closed")
}

/// An error from writing to an output that is already open.
pub fn cannot_write(cause: &io::Error) -> Error {
    if cause.kind() == io::ErrorKind::BrokenPipe {
        closed_pipe()
    } else {
        Error::failed(format!("cannot write the output: {cause}"))
    }
}

/// An error from reading a file that a flag names.
pub fn cannot_read(path: &Path, cause: &io::Error) -> Error {
    Error::invalid(format!("cannot read {}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_call_exits_with_2_and_a_failed_one_with_1() {
        let exit = |code| exit_code(&from_client(durtop_client::Error::new(code, "no")));
        assert_eq!(exit(Code::InvalidArgument), 2);
        assert_eq!(exit(Code::Unauthenticated), 2);
        assert_eq!(exit(Code::NotFound), 2);
        assert_eq!(exit(Code::Unavailable), 1);
        assert_eq!(exit(Code::DataLoss), 1);
    }

    #[test]
    fn only_a_broken_pipe_is_a_closed_output() {
        let broken = io::ErrorKind::BrokenPipe.into();
        assert_eq!(cannot_write(&broken), closed_pipe());
        assert_eq!(
            cannot_write(&io::Error::other("disk full")),
            Error::failed("cannot write the output: disk full")
        );
    }
}
