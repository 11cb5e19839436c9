//! Turns the entries of an FDT instance into inputs for their files.

use super::catalogue::Catalogue;
use super::epochs::{Evidence, Mention, Verdict};
use super::file::{File, Input, Listing};
use super::session::{Key, Origin};
use super::versions::{Standing, Version};
use crate::flute::entry::Entry;
use crate::flute::fdt::Instance;
use crate::flute::lct::{FDT_TOI, Header};
use crate::flute::ranges::Ranges;

/// Takes in what an instance says of its session, and returns where it stands there. `None` means
/// that its entries are stale.
pub(super) fn place_instance<F>(
    catalogue: &mut Catalogue<F>,
    origin: Origin,
    header: &Header<'_>,
    instance: &Instance,
) -> Option<Mention> {
    let mention = match origin.run {
        Some(_) => Mention::default(),
        None => place_unmarked(catalogue, origin, header, instance)?,
    };
    catalogue.with_session(origin, |session, _| {
        session.learn(origin, &instance.preamble);
        // These files are missing, although they have no names.
        for &toi in instance.unusable.iter().filter(|&&toi| toi != FDT_TOI) {
            session.heard.insert(toi..=toi);
        }
    });
    if let Some(runs) = instance.preamble.obsolete.as_ref().filter(|_| origin.run.is_some()) {
        let mut obsolete = Ranges::default();
        for run in runs {
            obsolete.insert(u128::from(*run.start())..=u128::from(*run.end()));
        }
        catalogue.settle_nameless(origin, &obsolete);
    }
    Some(mention)
}

fn place_unmarked<F>(
    catalogue: &mut Catalogue<F>,
    origin: Origin,
    header: &Header<'_>,
    instance: &Instance,
) -> Option<Mention> {
    let conflicts = Vec::from_iter(
        instance.entries.iter().map(|entry| is_other_file(catalogue, (origin, entry.toi), entry)),
    );
    let ended_at = catalogue.session(origin)?.ended_at;
    let follows_close = catalogue.session(origin)?.epochs.follows_close && !header.closes_session;
    let evidence = Evidence {
        id: header.fdt_instance.unwrap_or(0),
        expires: instance.preamble.expires,
        text_hash: instance.text_hash,
        follows_close,
        has_conflict: conflicts.contains(&true),
    };
    // A carousel may renew its instance's expiry in each round, and its files may need several.
    let may_be_renewal = catalogue.session(origin)?.epochs.is_highest(evidence.id)
        && !follows_close
        && !evidence.has_conflict;
    let (verdict, mention) = catalogue.with_session(origin, |session, seen| {
        let (verdict, mention) = session.epochs.place(origin, evidence, seen);
        if matches!(verdict, Verdict::Restart | Verdict::LikelyRestart) {
            session.restart();
        }
        (verdict, mention)
    })?;
    if verdict == Verdict::Stale {
        return None;
    }
    if verdict != Verdict::Continuation && !may_be_renewal {
        // Nothing would show that the packets of two runs had been mixed in these.
        let has_no_md5 =
            |file: &File| file.awaited().is_some_and(|listing| listing.entry.md5.is_none());
        let is_left_over = |file: &File| {
            let transfer = file.transfer().and_then(|id| catalogue.transfers.get(id));
            file.listing().is_none()
                && transfer.is_some_and(|transfer| Some(transfer.opened_at) <= ended_at)
        };
        let files = catalogue.files_of(origin);
        let doubtful = files.filter(|(_, file)| has_no_md5(file) || is_left_over(file));
        for key in Vec::from_iter(doubtful.map(|(key, _)| key)) {
            catalogue.apply(key, Input::Dropped);
            if let Some(listing) = catalogue.awaited_mut(key) {
                listing.false_length = None;
            }
        }
    }
    // This comes before any entry is compared with another, since an instance may have both.
    for (entry, has_conflict) in instance.entries.iter().zip(conflicts) {
        if !has_conflict && !catalogue.file((origin, entry.toi)).is_missing() {
            catalogue.versions.mention((origin, entry.toi), mention);
        }
    }
    Some(mention)
}

/// Whether the TOI is known to be that of another file than the entry's.
fn is_other_file<F>(catalogue: &Catalogue<F>, key: Key, entry: &Entry) -> bool {
    match catalogue.file(key) {
        File::Missing => false,
        File::Unnamed(_) | File::Settled => catalogue.versions.contradicts(key, entry),
        File::Presumed(listing) => {
            listing.entry.contradicts(entry) || catalogue.versions.contradicts(key, entry)
        }
        file => file.listing().is_some_and(|listing| listing.entry.contradicts(entry)),
    }
}

/// What has come of an entry.
pub(super) enum Described {
    /// Its file is settled.
    Repeat,
    Awaited,
    /// It is awaited. This unfinished file had the TOI until now, and is lost with it.
    Abandons(Box<Listing>),
    /// It is awaited. The same run had described it otherwise, and it was handed over on that word.
    Corrects(Box<Listing>),
}

pub(super) fn describe<F>(
    catalogue: &mut Catalogue<F>,
    key: Key,
    mention: Mention,
    mut entry: Entry,
    now: u64,
) -> Described {
    let file = catalogue.file(key);
    let own = file.awaited().filter(|listing| listing.entry.location == entry.location);
    if let Some(false_length) = own.and_then(|listing| listing.false_length) {
        entry.disbelieve(false_length);
    }
    let is_other_file = is_other_file(catalogue, key, &entry);
    let mut described = Described::Awaited;
    match file {
        File::Named(earlier) | File::Receiving(earlier, _) if !is_other_file => {
            let is_recoded = earlier.entry.is_coded_unlike(&entry);
            entry.inherit(&earlier.entry);
            let version = earlier.version.mentioned(mention);
            let listing = Listing { entry, version, active_at: now, ..(**earlier).clone() };
            if is_recoded {
                catalogue.apply(key, Input::Dropped);
            }
            catalogue.apply(key, Input::Described(Box::new(listing)));
            return Described::Awaited;
        }
        File::Named(earlier) | File::Receiving(earlier, _) => {
            let is_lost = earlier.entry.location != entry.location
                && catalogue.versions.standing(key.0, earlier) == Standing::Current;
            if is_lost {
                described = Described::Abandons(earlier.clone());
            }
            catalogue.apply(key, Input::Reused);
        }
        File::Whole(_) | File::Presumed(_) | File::Settled => {
            let last_restart =
                catalogue.session(key.0).map_or(0, |session| session.epochs.last_restart);
            let is_wanted_again = || match file {
                File::Whole(earlier) if earlier.entry.md5.is_none() => {
                    earlier.mention.epoch < mention.epoch
                }
                File::Whole(earlier) => earlier.mention.epoch < last_restart,
                _ => catalogue.versions.is_wanted_again(key, mention, last_restart),
            };
            if key.0.run.is_some() || !(is_other_file || is_wanted_again()) {
                return Described::Repeat;
            }
            if let File::Presumed(earlier) = file
                && is_other_file
                && earlier.is_provisional
                && earlier.mention.epoch == mention.epoch
                && earlier.entry.location == entry.location
            {
                described = Described::Corrects(earlier.clone());
            }
            catalogue.apply(key, Input::Reused);
        }
        File::Missing | File::Unnamed(_) => {}
    }

    let transfer = catalogue.file(key).transfer().and_then(|id| catalogue.transfers.get(id));
    let has_data = entry.is_empty() && transfer.is_some_and(|transfer| transfer.has_data);
    let heard_at = transfer.map_or(now, |transfer| transfer.opened_at);
    let mut listing = Listing {
        entry,
        mention,
        version: Version::new(mention, key.1),
        heard_at: catalogue
            .session(key.0)
            .map_or(now, |session| session.date(key.0, key.1, heard_at)),
        active_at: now,
        fed_at: transfer.map(|transfer| transfer.active_at),
        was_dropped: false,
        was_belied: false,
        false_length: None,
        gauge: None,
        is_provisional: false,
    };
    if has_data {
        listing.disbelieve(0);
    }
    catalogue.apply(key, Input::Described(Box::new(listing)));
    described
}
