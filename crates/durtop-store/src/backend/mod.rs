//! The object store under the datasets, and the few calls made on it. It knows nothing of what the
//! files hold.

mod directory;
mod probe;
mod s3;

use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use durtop_core::{Error, Result};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, PutPayload};

use tokio::sync::OnceCell;

use crate::error::{damaged, unavailable};
use crate::sync::blocking;
use directory::Directory;

/// Where a store is.
#[derive(Clone, Debug)]
pub struct Location {
    /// A directory, or `s3://bucket/prefix`.
    pub url: String,
    /// Lets S3 without keys ask the machine's metadata service for credentials.
    pub instance_credentials: bool,
}

impl Location {
    /// The directory that it names, unless it is a URL of some other kind.
    pub fn directory(&self) -> Option<&std::path::Path> {
        let path = self.url.strip_prefix("file://").unwrap_or(&self.url);
        (!path.contains("://")).then(|| path.as_ref())
    }
}

/// What is known of a file without reading it.
#[derive(Clone, Debug)]
pub struct FileInfo {
    pub path: Path,
    pub bytes: u64,
    /// Milliseconds since 1970, by the store's clock.
    pub modified: u64,
}

impl FileInfo {
    fn new(object: ObjectMeta) -> Self {
        Self {
            modified: object.last_modified.timestamp_millis().max(0) as u64,
            bytes: object.size,
            path: object.location,
        }
    }

    /// The last part of the path.
    pub fn name(&self) -> &str {
        self.path.filename().unwrap_or_default()
    }
}

/// What came of creating a file only if it was absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Creation {
    Created,
    /// The store said that the file exists. On S3 that may be a passing conflict, or this very
    /// write after a retry inside the client, so only reading the file tells whose it is.
    Conflict,
}

/// A directory, a bucket, or any other object store. Clones share it.
#[derive(Clone)]
pub struct Backend {
    objects: Arc<dyn ObjectStore>,
    directory: Option<Directory>,
    /// Set once the store is known to refuse to create a file twice.
    probed: Arc<OnceCell<()>>,
}

impl Backend {
    pub fn new(objects: Arc<dyn ObjectStore>) -> Self {
        Self {
            objects,
            directory: None,
            probed: Arc::default(),
        }
    }

    pub fn open(location: &Location) -> Result<Self> {
        let url = &location.url;
        if let Some(path) = location.directory() {
            return Self::on_directory(path).map_err(|cause| cannot_open(url, cause));
        }
        let Some(rest) = url.strip_prefix("s3://") else {
            return Err(cannot_open(url, unsupported_scheme(url)));
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
        Self::on_s3(builder, prefix, location.instance_credentials)
    }

    pub fn on_s3(
        builder: AmazonS3Builder,
        prefix: &str,
        instance_credentials: bool,
    ) -> Result<Self> {
        s3::open(builder, prefix, instance_credentials).map(Self::new)
    }

    fn on_directory(path: &std::path::Path) -> io::Result<Self> {
        std::fs::create_dir_all(path)?;
        let directory = std::fs::canonicalize(path)?;
        let files = LocalFileSystem::new_with_prefix(&directory)?.with_fsync(true);
        Ok(Self {
            objects: Arc::new(files),
            directory: Some(Directory { root: directory }),
            // A file system creates a hard link only if its name is free.
            probed: Arc::new(OnceCell::from(())),
        })
    }

    pub fn is_remote(&self) -> bool {
        self.directory.is_none()
    }

    /// Fails if the store does not answer, as with a wrong bucket or key. A look at one file would
    /// not tell: in a bucket that does not exist, every file is merely absent.
    pub async fn check(&self) -> Result<()> {
        let root = Path::default();
        if let Some(directory) = self.directory.clone() {
            let open = move || {
                directory
                    .root
                    .read_dir()
                    .map_err(|cause| unavailable("list", &root, cause))
            };
            return blocking(open).await.map(drop);
        }
        // No dataset has this name, so the listing is empty however large the store is.
        let listing = self
            .objects
            .list(Some(&Path::from(".check")))
            .try_next()
            .await;
        listing.map_err(|cause| unavailable("list", &root, cause))?;
        Ok(())
    }

    /// Fails unless the store can be trusted with commits. Only the first call that passes asks it.
    pub async fn ensure_conditional_writes(&self) -> Result<()> {
        self.probed
            .get_or_try_init(|| probe::probe_conditional_writes(self))
            .await?;
        Ok(())
    }

    /// A file's contents, or `None` if it is absent.
    pub async fn get(&self, path: &Path) -> Result<Option<Bytes>> {
        let mut outcome = unless_absent(self.read(path).await);
        if let (Ok(None), Some(directory)) = (&outcome, &self.directory) {
            directory.refresh(path);
            outcome = unless_absent(self.read(path).await);
        }
        match outcome {
            Ok(contents) => Ok(contents),
            // If the rest of the store answers, the fault is this file's, and any other node or any
            // later try would meet it too.
            Err(cause) if is_lasting(&cause) && self.check().await.is_ok() => {
                Err(damaged(path, format_args!("cannot be read: {cause}")))
            }
            Err(cause) => Err(unavailable("read", path, cause)),
        }
    }

    /// Parts of a file, or `None` if that fails. [`Self::get`] then tells why.
    pub async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Option<Vec<Bytes>> {
        self.objects.get_ranges(path, ranges).await.ok()
    }

    async fn read(&self, path: &Path) -> object_store::Result<Bytes> {
        self.objects.get(path).await?.bytes().await
    }

    /// `None` if the file is absent.
    pub async fn info(&self, path: &Path) -> Result<Option<FileInfo>> {
        if let Some(directory) = &self.directory {
            directory.refresh(path);
        }
        let object = unless_absent(self.objects.head(path).await);
        let object = object.map_err(|cause| unavailable("read", path, cause))?;
        Ok(object.map(FileInfo::new))
    }

    pub async fn exists(&self, path: &Path) -> Result<bool> {
        // Every query asks this. On a file system, it costs far less than a hop to a blocking thread.
        match &self.directory {
            Some(directory) => directory
                .exists(path)
                .map_err(|cause| unavailable("read", path, cause)),
            None => Ok(self.info(path).await?.is_some()),
        }
    }

    /// Writes a file, in place of any that is there.
    pub async fn put(&self, path: &Path, contents: PutPayload) -> Result<()> {
        let outcome = self.objects.put(path, contents).await;
        outcome.map_err(|cause| unavailable("write", path, cause))?;
        Ok(())
    }

    /// Writes a file only if it is absent. After an error the file may be there without having been
    /// synced, so the write must not be acknowledged.
    pub async fn create(&self, path: &Path, contents: PutPayload) -> Result<Creation> {
        use object_store::Error::{AlreadyExists, Precondition};

        let options = PutMode::Create.into();
        match self.objects.put_opts(path, contents, options).await {
            Ok(_) => Ok(Creation::Created),
            Err(AlreadyExists { .. } | Precondition { .. }) => Ok(Creation::Conflict),
            Err(cause) => Err(unavailable("write", path, cause)),
        }
    }

    /// Deletes a file, unless it is gone already.
    pub async fn delete(&self, path: &Path) -> Result<()> {
        let outcome = unless_absent(self.objects.delete(path).await);
        outcome.map_err(|cause| unavailable("delete", path, cause))?;
        Ok(())
    }

    pub async fn delete_all(&self, files: &[&FileInfo]) -> Result<()> {
        /// A feed leaves tens of thousands of small files for each sweep.
        const CONCURRENT_DELETES: usize = 16;
        let deletions: Vec<_> = files.iter().map(|file| self.delete(&file.path)).collect();
        futures::StreamExt::buffer_unordered(futures::stream::iter(deletions), CONCURRENT_DELETES)
            .try_collect()
            .await
    }

    /// The files under a folder, in no particular order.
    pub async fn list(&self, folder: &Path) -> Result<Vec<FileInfo>> {
        if let Some(directory) = &self.directory {
            directory.refresh(folder);
        }
        let files = self.objects.list(Some(folder)).map_ok(FileInfo::new);
        files
            .try_collect()
            .await
            .map_err(|cause| unavailable("list", folder, cause))
    }

    /// Just the names of the files in a folder, which on a file system is far less work.
    pub async fn names(&self, folder: &Path) -> Result<Vec<String>> {
        let Some(directory) = self.directory.clone() else {
            let files = self.list(folder).await?;
            return Ok(files.iter().map(|file| file.name().to_owned()).collect());
        };
        let folder = folder.clone();
        blocking(move || {
            directory
                .names(&folder)
                .map_err(|cause| unavailable("list", &folder, cause))
        })
        .await
    }

    /// [`Self::names`] for a folder of a few files, which is not worth a hop to a blocking thread.
    pub async fn names_in_small(&self, folder: &Path) -> Result<Vec<String>> {
        match &self.directory {
            Some(directory) => directory
                .names(folder)
                .map_err(|cause| unavailable("list", folder, cause)),
            None => self.names(folder).await,
        }
    }

    /// Removes what writes that were cut short before the cutoff left in a folder, and says how many
    /// files that was. An object store leaves nothing of them.
    pub async fn remove_temporary_files(&self, folder: Path, cutoff: u64) -> Result<usize> {
        let Some(directory) = self.directory.clone() else {
            return Ok(0);
        };
        blocking(move || {
            let removed = directory.remove_temporary_files(&folder, cutoff);
            removed.map_err(|cause| unavailable("tidy", &folder, cause))
        })
        .await
    }

    /// The folders at the root, in no particular order.
    pub async fn top_folders(&self) -> Result<Vec<Path>> {
        let listing = self.objects.list_with_delimiter(None).await;
        let listing = listing.map_err(|cause| unavailable("list", &Path::default(), cause))?;
        Ok(listing.common_prefixes)
    }
}

fn cannot_open(url: &str, cause: impl Display) -> Error {
    Error::invalid(format!("cannot open the store {url}: {cause}"))
}

fn unsupported_scheme(url: &str) -> String {
    let advice = "use a directory or s3://bucket/prefix";
    match url.split_once("://").map_or(url, |(scheme, _)| scheme) {
        "gs" | "gcs" => format!("Google Cloud Storage is not supported; {advice}"),
        "az" | "azure" | "abfs" | "abfss" | "adl" | "wasb" | "wasbs" => {
            format!("Azure Blob Storage is not supported; {advice}")
        }
        _ => advice.to_owned(),
    }
}

/// An absent file is an answer, not a failure.
fn unless_absent<T>(reply: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match reply {
        Ok(found) => Ok(Some(found)),
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        Err(cause) => Err(cause),
    }
}

/// Is this a failure that waiting will not cure, such as a refusal or a bad block?
fn is_lasting(cause: &object_store::Error) -> bool {
    /// Linux's EIO, ELOOP, EBADMSG and EUCLEAN, which have no stable `ErrorKind`.
    const LASTING_OS_ERRORS: [i32; 4] = [5, 40, 74, 117];
    if matches!(cause, object_store::Error::PermissionDenied { .. }) {
        return true;
    }
    let first: &dyn std::error::Error = cause;
    let chain = std::iter::successors(Some(first), |error| error.source());
    let mut codes = chain.filter_map(|error| error.downcast_ref::<io::Error>());
    codes.any(|error| {
        error.kind() == io::ErrorKind::PermissionDenied
            || error
                .raw_os_error()
                .is_some_and(|code| LASTING_OS_ERRORS.contains(&code))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::backend;

    #[tokio::test]
    async fn the_first_to_create_a_file_wins() {
        let backend = backend();
        let path = Path::from("a/b");
        assert_eq!(
            backend.create(&path, "first".into()).await,
            Ok(Creation::Created)
        );
        assert_eq!(
            backend.create(&path, "second".into()).await,
            Ok(Creation::Conflict)
        );
        assert_eq!(backend.get(&path).await, Ok(Some("first".into())));
    }

    #[tokio::test]
    async fn an_absent_file_is_no_error() {
        let folder = tempfile::tempdir().unwrap();
        let backend = open(&format!("file://{}", folder.path().display())).unwrap();
        let path = Path::from("a/b");
        assert_eq!(backend.get(&path).await, Ok(None));
        assert_eq!(backend.exists(&path).await, Ok(false));
        assert_eq!(backend.delete(&path).await, Ok(()));
    }

    fn open(url: &str) -> Result<Backend> {
        Backend::open(&Location {
            url: url.into(),
            instance_credentials: false,
        })
    }

    #[test]
    fn another_cloud_is_refused_by_name_and_not_taken_for_a_directory() {
        for (url, reason) in [
            ("gs://bucket", "Google Cloud Storage is not supported; "),
            ("az://container", "Azure Blob Storage is not supported; "),
            ("ftp://host", ""),
        ] {
            let expected = format!(
                "cannot open the store {url}: {reason}use a directory or s3://bucket/prefix"
            );
            assert_eq!(open(url).err().unwrap().to_string(), expected);
        }
    }

    #[tokio::test]
    async fn a_file_that_cannot_be_read_in_a_store_that_can_is_damaged() {
        let folder = tempfile::tempdir().unwrap();
        let backend = Backend::on_directory(folder.path()).unwrap();
        // A link to itself is unreadable even for root, whom permissions would not stop.
        std::os::unix::fs::symlink("loop", folder.path().join("loop")).unwrap();
        let error = backend.get(&Path::from("loop")).await.unwrap_err();
        assert_eq!(error.kind(), durtop_core::ErrorKind::Damaged);
        assert!(
            error
                .to_string()
                .starts_with("loop in the store cannot be read"),
            "{error}"
        );
    }

    #[tokio::test]
    async fn a_directory_that_has_gone_fails_its_check() {
        let folder = tempfile::tempdir().unwrap();
        let backend = Backend::on_directory(folder.path()).unwrap();
        assert_eq!(backend.check().await, Ok(()));
        drop(folder);
        assert!(backend.check().await.is_err());
    }
}
