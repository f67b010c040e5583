//! A file that gets its name only once it is whole. Until then it has none, so an interrupted program leaves nothing.

use std::fs::File;
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, AtFlags};
use tempfile::TempPath;

use crate::files::outputs::folder_of;
use crate::util::janitor::Janitor;
use crate::util::process::path_of;

/// For the user's data.
pub(crate) const PRIVATE: u32 = 0o600;
/// As the umask allows.
pub(crate) const SHARED: u32 = 0o666;

pub(crate) struct Draft {
    pub file: File,
    place: PathBuf,
    /// On a filesystem such as FAT or NFS, whose files all have names.
    hidden: Option<(TempPath, Janitor)>,
}

fn hidden_name() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".vssd-");
    builder
}

impl Draft {
    pub fn new(place: &Path, mode: u32) -> io::Result<Self> {
        let folder = folder_of(place);
        let mut options = File::options();
        options.read(true).write(true).mode(mode);
        let (file, hidden) = match options.custom_flags(libc::O_TMPFILE).open(folder) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                let (file, name) = hidden_name()
                    .permissions(PermissionsExt::from_mode(mode))
                    .tempfile_in(folder)?
                    .into_parts();
                let janitor = Janitor::start(r#"rm -f -- "$1""#, &[name.as_os_str()])?;
                (file, Some((name, janitor)))
            }
            opened => (opened?, None),
        };
        Ok(Self {
            file,
            place: place.to_owned(),
            hidden,
        })
    }

    fn link(&self, name: &Path) -> io::Result<()> {
        let (own, follow) = (path_of(&self.file), AtFlags::AT_SYMLINK_FOLLOW);
        Ok(nix::unistd::linkat(AT_FDCWD, &own, AT_FDCWD, name, follow)?)
    }

    /// It fails if the place has been taken.
    pub fn publish(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        match self.hidden.take() {
            Some((name, _janitor)) => name.persist_noclobber(&self.place)?,
            None => self.link(&self.place)?,
        }
        File::open(folder_of(&self.place))?.sync_all()
    }

    /// What is in the place stays whole until this has taken it over.
    pub fn replace(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        let (name, _janitor) = match self.hidden.take() {
            Some((name, janitor)) => (name, Some(janitor)),
            None => {
                let linked = hidden_name().make_in(folder_of(&self.place), |name| self.link(name));
                (linked?.into_temp_path(), None)
            }
        };
        Ok(name.persist(&self.place)?)
    }
}
