//! Replacing a file in one step.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use crate::Result;
use crate::error::refuse;

/// As many links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// The pauses between tries at a rename: about two seconds in all.
const PAUSES_MS: [u64; 8] = [1, 5, 20, 50, 100, 250, 500, 1000];

/// Writes a new file beside `path`, flushes it to disk, and renames it to `path`.
///
/// In all else it acts as an ordinary write would: it goes through symbolic links, respects a
/// read-only file, and leaves the owner, the group and the permissions as they were.
pub(super) fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let old = writable_file(path)?;
    let path = behind_links(path);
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
        inherit(new.as_file(), &old);
    }
    write(new.as_file_mut())?;
    new.as_file().sync_all()?;
    let mut new = new.into_temp_path();
    retry(is_held_open, || fs::rename(&new, &path))?;
    new.disable_cleanup(true);
    // This makes the rename durable. Windows and some network file systems do not offer it.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// What is at `path` now, which must be nothing or a file that may be written.
fn writable_file(path: &Path) -> Result<Option<Metadata>> {
    let old = match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        found => found?,
    };
    if old.is_dir() {
        return Err(io::Error::from(ErrorKind::IsADirectory).into());
    }
    if !old.is_file() {
        refuse!("path {path:?} is not a regular file: save to one");
    }
    // A rename asks only the folder's leave, so ask the file's here.
    if old.permissions().readonly() {
        let why = "the file is read-only: make it writable, or save to another";
        return Err(io::Error::new(ErrorKind::PermissionDenied, why).into());
    }
    if cfg!(unix) {
        File::options().write(true).open(path)?;
    }
    Ok(Some(old))
}

/// Where a write to `path` lands, even if nothing is there yet.
fn behind_links(path: &Path) -> PathBuf {
    let mut path = path.to_path_buf();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path.pop();
        path.push(target);
    }
    path
}

/// Gives `new` the old file's owner, group and permissions, as far as the system allows.
fn inherit(new: &File, old: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, but anyone may choose among their own groups.
        let _ = fchown(new, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(new, None, Some(old.gid())));
    }
    let _ = new.set_permissions(old.permissions());
}

/// Windows refuses to replace a file while a reader or a virus scanner has it open.
fn is_held_open(error: &io::Error) -> bool {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    cfg!(windows)
        && matches!(
            error.raw_os_error(),
            Some(ACCESS_DENIED | SHARING_VIOLATION)
        )
}

fn retry(
    may_pass: impl Fn(&io::Error) -> bool,
    mut attempt: impl FnMut() -> io::Result<()>,
) -> io::Result<()> {
    for pause in PAUSES_MS {
        match attempt() {
            Err(error) if may_pass(&error) => thread::sleep(Duration::from_millis(pause)),
            outcome => return outcome,
        }
    }
    attempt()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a rename that fails so many times ends well, and after how many tries.
    fn outcome(failures: usize, kind: ErrorKind) -> (bool, usize) {
        let mut tries = 0;
        let rename = || {
            tries += 1;
            if tries > failures {
                Ok(())
            } else {
                Err(kind.into())
            }
        };
        let ended = retry(|error| error.kind() == ErrorKind::ResourceBusy, rename);
        (ended.is_ok(), tries)
    }

    #[test]
    fn only_a_busy_file_is_tried_again_and_not_for_ever() {
        assert_eq!(outcome(3, ErrorKind::ResourceBusy), (true, 4));
        assert_eq!(outcome(3, ErrorKind::NotFound), (false, 1));
        assert_eq!(outcome(99, ErrorKind::ResourceBusy), (false, 9));
    }
}
