//! What a playlist of a live stream is, and which files it names.

use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;

/// Of HLS or DASH, by its name.
pub(crate) fn is_playlist(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["m3u8", "m3u", "mpd"].iter().any(|suffix| extension.eq_ignore_ascii_case(suffix))
}

pub(crate) const HLS_START: &[u8] = b"#EXTM3U";

/// The files that an HLS playlist names (RFC 8216), as paths from the same root as its own.
#[derive(Default)]
pub(crate) struct Named {
    /// Segments or other playlists, in its order.
    pub(crate) entries: Vec<PathBuf>,
    /// The initialization sections, which the segments cannot be played without.
    pub(crate) maps: Vec<PathBuf>,
}

impl Named {
    /// `None` if it is not HLS.
    pub(crate) fn of(playlist: &Path, contents: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(contents.strip_prefix(HLS_START)?);
        let mut named = Self::default();
        for line in text.lines().map(str::trim) {
            if let Some(attributes) = line.strip_prefix("#EXT-X-MAP:") {
                let quoted = attributes.split_once("URI=\"").map(|(_, rest)| rest);
                let uri = quoted.and_then(|rest| rest.split('"').next());
                named.maps.extend(uri.and_then(|uri| resolve(playlist, uri)));
            } else if !line.is_empty() && !line.starts_with('#') {
                named.entries.extend(resolve(playlist, line));
            }
        }
        named.entries.dedup();
        named.maps.dedup();
        Some(named)
    }

    /// What a player needs that starts within `count` entries of the end.
    pub(crate) fn latest(&self, count: usize) -> impl Iterator<Item = &PathBuf> {
        let maps = &self.maps[self.maps.len().saturating_sub(count)..];
        maps.iter().chain(&self.entries[self.entries.len().saturating_sub(count)..])
    }
}

/// `None` for a URI that is absolute or leads out of the root.
fn resolve(playlist: &Path, uri: &str) -> Option<PathBuf> {
    let reference = uri.split(['?', '#']).next().filter(|reference| !reference.contains("://"))?;
    let reference = percent_decode_str(reference).decode_utf8().ok()?;
    let mut path = playlist.parent()?.to_owned();
    for component in Path::new(&*reference).components() {
        match component {
            Component::Normal(name) => path.push(name),
            Component::CurDir => {}
            Component::ParentDir if path.pop() => {}
            _ => return None,
        }
    }
    Some(path)
}
