//! Where output goes. A file appears only once it is whole, so a failed query leaves an older one
//! as it was.

use std::fs::{File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use durtop_core::{Error, Result};
use tempfile::NamedTempFile;

use crate::errors::cannot_write;

/// What any new file gets, before the umask. A temporary file would otherwise be its owner's alone.
const NEW_FILE_MODE: u32 = 0o666;

/// An open output. Dropping it without a [`commit`](Self::commit) leaves no file behind.
pub enum Target {
    Stdout,
    /// What is written in place, as a device or a pipe has to be.
    Stream(File),
    /// A regular file, which is written under another name and then renamed.
    File {
        temporary: NamedTempFile,
        destination: PathBuf,
    },
}

impl Target {
    /// Opens `path`, or standard output if there is none.
    pub fn new(path: Option<&Path>) -> Result<Self> {
        Self::open_with(path, Self::open)
    }

    /// The same for output that has no end, which a file shows as it is written.
    pub fn in_place(path: Option<&Path>) -> Result<Self> {
        Self::open_with(path, |path| File::create(path).map(Self::Stream))
    }

    fn open_with(path: Option<&Path>, open: fn(&Path) -> io::Result<Self>) -> Result<Self> {
        match path {
            Some(path) if !is_stdout(path) => open(path).map_err(|cause| {
                // The cause's own text would name the temporary file.
                Error::invalid(format!("cannot write {}: {}", path.display(), cause.kind()))
            }),
            _ => Ok(Self::Stdout),
        }
    }

    fn open(path: &Path) -> io::Result<Self> {
        let permissions = match path.metadata() {
            Ok(existing) if existing.is_file() => existing.permissions(),
            Ok(_) => return File::options().write(true).open(path).map(Self::Stream),
            Err(_) => Permissions::from_mode(NEW_FILE_MODE),
        };
        // Through a link, the file that it points to is replaced.
        let destination = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        // A rename cannot cross file systems, so the temporary file goes in the same folder.
        let temporary = tempfile::Builder::new()
            .prefix(".durtop-")
            .permissions(permissions)
            .tempfile_in(folder_of(&destination))?;
        Ok(Self::File {
            temporary,
            destination,
        })
    }

    pub fn is_terminal(&self) -> bool {
        matches!(self, Self::Stdout) && io::stdout().is_terminal()
    }

    /// Writes all of `contents`.
    pub fn put(&mut self, contents: impl AsRef<[u8]>) -> Result<()> {
        self.write_all(contents.as_ref())
            .map_err(|cause| cannot_write(&cause))
    }

    /// Ends the output, and gives a file its name.
    pub fn commit(mut self) -> Result<()> {
        self.flush().map_err(|cause| cannot_write(&cause))?;
        if let Self::File {
            temporary,
            destination,
        } = self
        {
            let renamed = temporary.persist(destination);
            renamed.map_err(|failure| cannot_write(&failure.error))?;
        }
        Ok(())
    }
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Stdout => io::stdout().write(bytes),
            Self::Stream(file) => file.write(bytes),
            Self::File { temporary, .. } => temporary.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Stdout => io::stdout().flush(),
            // These have no buffer.
            Self::Stream(_) | Self::File { .. } => Ok(()),
        }
    }
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new("-") || path == Path::new("/dev/stdout")
}

fn folder_of(file: &Path) -> &Path {
    match file.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_file_is_replaced_only_by_the_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        fs::write(&path, "old").unwrap();

        let mut target = Target::new(Some(&path)).unwrap();
        target.put("new").unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        target.commit().unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
    }

    #[test]
    fn a_link_stays_a_link_and_a_private_file_stays_private() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("file");
        let link = folder.path().join("link");
        fs::write(&file, "old").unwrap();
        fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::symlink(&file, &link).unwrap();

        Target::new(Some(&link)).unwrap().commit().unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(&file).unwrap(), "");
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_bare_name_is_in_the_current_folder() {
        assert_eq!(folder_of(Path::new("out.csv")), Path::new("."));
        assert_eq!(folder_of(Path::new("a/out.csv")), Path::new("a"));
    }
}
