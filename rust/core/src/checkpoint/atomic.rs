//! Replacing a file in one step.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::Result;
use crate::error::refuse;

/// Writes a new file beside `path`, flushes it to disk, and renames it to `path`.
pub(super) fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    // Through a symbolic link it is the target that changes, as with an ordinary write.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_path_buf());
    let old = fs::metadata(&path).ok();
    match &old {
        Some(old) if old.is_dir() => {
            return Err(io::Error::from(io::ErrorKind::IsADirectory).into());
        }
        Some(old) if !old.is_file() => refuse!("path {path:?} is not a regular file: save to one"),
        _ => {}
    }
    let folder = path
        .parent()
        .filter(|folder| *folder != Path::new(""))
        .unwrap_or(Path::new("."));
    let create = |temporary: &Path| File::create_new(temporary);
    let mut new = tempfile::Builder::new()
        .prefix(".sumwise-")
        .suffix(".tmp")
        .make_in(folder, create)?;
    if let Some(old) = old {
        // Some file systems have no permissions to copy.
        let _ = new.as_file().set_permissions(old.permissions());
    }
    write(new.as_file_mut())?;
    new.as_file().sync_all()?;
    new.persist(&path).map_err(|failure| failure.error)?;
    // This makes the rename durable. Windows and some network file systems do not offer it.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}
