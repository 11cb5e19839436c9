//! Keeps an output from being more readable than the inputs that it is made of.

use std::fs::{File, Metadata, OpenOptions};
use std::io;

/// What one input is, and who may read it.
#[derive(Clone)]
pub(crate) struct Origin {
    /// Its place among the inputs.
    pub(super) input: usize,
    pub(super) metadata: Metadata,
    /// The group's bits of such a file are only a ceiling for the list's entries.
    #[cfg_attr(not(unix), expect(dead_code))]
    has_access_list: bool,
}

impl Origin {
    pub(super) fn new(input: usize, file: &File, metadata: Metadata) -> Self {
        #[cfg(target_os = "linux")]
        let has_access_list =
            rustix::fs::fgetxattr(file, "system.posix_acl_access", &mut [0_u8; 0])
                .is_ok_and(|len| len > 0);
        #[cfg(not(target_os = "linux"))]
        let (has_access_list, _) = (false, file);
        Self { input, metadata, has_access_list }
    }
}

#[cfg(unix)]
mod unix {
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    use super::{File, Metadata, OpenOptions, Origin, io};

    /// The bits that a file of this group may have. With `None`, a file of any group.
    fn allowed(origins: &[Origin], group: Option<u32>) -> u32 {
        let allowed_by = |Origin { metadata, has_access_list, .. }: &Origin| {
            // Whoever may read an input may have the rights that a new file would give them.
            let rights = |read_bit: u32| if metadata.mode() & read_bit == 0 { 0 } else { 0o7 };
            let own_group = rights(0o040);
            let others = rights(0o004);
            if *has_access_list {
                0o700
            } else if group == Some(metadata.gid()) {
                0o700 | own_group << 3 | others
            } else {
                0o700 | ((own_group & others) * 0o11)
            }
        };
        origins.iter().map(allowed_by).fold(0o777, |all, bits| all & bits)
    }

    /// Makes the options create a file that nobody else can open in the meantime.
    pub(crate) fn restrict(
        options: &mut OpenOptions,
        origins: &[Origin],
        replaced: Option<&Metadata>,
    ) {
        options.mode(if replaced.is_some() { 0o600 } else { 0o666 & allowed(origins, None) });
    }

    /// Gives a new file the mode of the one that it replaces, or else the usual one, as far as the
    /// inputs allow.
    pub(crate) fn settle(
        file: &File,
        origins: &[Origin],
        replaced: Option<&Metadata>,
    ) -> io::Result<()> {
        let is_for_a_group = |origin: &&Origin| origin.metadata.mode() & 0o044 == 0o040;
        let shared = origins.iter().find(is_for_a_group).map(|origin| &origin.metadata);
        let Some(model) = replaced.or(shared) else { return Ok(()) };
        // If this is refused, the file's own group gets nothing.
        let has_group = fchown(file, None, Some(model.gid())).is_ok();
        let created = file.metadata()?;
        let wanted = replaced.map_or(created.mode() | 0o040 & !umask(), Metadata::mode);
        let wanted = if has_group || wanted & 0o004 != 0 { wanted } else { wanted & !0o070 };
        file.set_permissions(Permissions::from_mode(wanted & allowed(origins, Some(created.gid()))))
    }

    /// Only Linux tells it without changing it. Elsewhere the strictest is assumed.
    fn umask() -> u32 {
        crate::files::processes::own_status("Umask", 8).map_or(0o077, |mask| mask as u32)
    }

    pub(crate) fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
        (one.dev(), one.ino()) == (other.dev(), other.ino())
    }
}

#[cfg(unix)]
pub(crate) use unix::{is_same_file, restrict, settle};

#[cfg(not(unix))]
pub(super) fn restrict(_: &mut OpenOptions, _: &[Origin], _: Option<&Metadata>) {}

#[cfg(not(unix))]
pub(super) fn settle(file: &File, _: &[Origin], replaced: Option<&Metadata>) -> io::Result<()> {
    replaced.map_or(Ok(()), |replaced| file.set_permissions(replaced.permissions()))
}

/// With no numbers of files to compare, two that agree in all this are taken for one.
#[cfg(not(unix))]
pub(crate) fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    let marks =
        |metadata: &Metadata| (metadata.len(), metadata.created().ok(), metadata.modified().ok());
    marks(one) == marks(other)
}
