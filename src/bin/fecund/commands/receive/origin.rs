//! Asks the web server of `--repair-from` for files and for ranges of them. It contacts no other.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::{Response, StatusCode, Uri, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body};

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

const MOST_REDIRECTS: usize = 5;

/// How long the server may take to accept a connection, to answer, and between two reads.
const PATIENCE: Duration = Duration::from_secs(10);

/// Why a fetch has failed.
pub(super) enum Fault {
    /// The server has answered, and does not have what is wanted.
    Refused(String),
    /// It may do better later.
    Broken(String),
}

impl Fault {
    pub(super) fn broken(error: impl std::fmt::Display) -> Self {
        Self::Broken(error.to_string())
    }

    pub(super) fn other_version(detail: impl std::fmt::Display) -> Self {
        Self::Refused(format!("the origin has another version: {detail}"))
    }
}

/// A URL under which files are, without its last slash.
#[derive(Clone)]
pub(super) struct BaseUrl(Uri);

pub(super) fn parse_url(text: &str) -> Result<BaseUrl, String> {
    let is_fit = |uri: &Uri| {
        let has_port = uri
            .authority()
            .is_some_and(|authority| !authority.as_str().ends_with(authority.host()));
        matches!(uri.scheme_str(), Some("http" | "https"))
            && uri.host().is_some_and(|host| !host.is_empty())
            && has_port == uri.port().is_some()
            && !text.contains(['?', '#'])
    };
    let uri = text.trim().parse().ok().filter(is_fit);
    uri.map(BaseUrl).ok_or("give one like https://example.com/live/, without a query".into())
}

/// The scheme, the host and the port (RFC 6454).
fn origin_of(uri: &Uri) -> Option<(&str, String, u16)> {
    let scheme = uri.scheme_str()?;
    let port = uri.port_u16().unwrap_or(if scheme == "https" { 443 } else { 80 });
    Some((scheme, uri.host()?.to_ascii_lowercase(), port))
}

pub(super) enum Answer {
    /// Exactly the range that was asked for.
    Part(Vec<u8>),
    Whole(Box<dyn Read>),
}

#[derive(Clone)]
pub(super) struct Origin {
    agent: Agent,
    base: Uri,
}

impl Origin {
    pub(super) fn new(BaseUrl(base): &BaseUrl) -> Self {
        let is_https = base.scheme_str() == Some("https");
        let found = is_https.then(|| rustls_native_certs::load_native_certs().certs);
        let roots = found.iter().flatten().map(|der| Certificate::from_der(der).to_owned());
        #[allow(deprecated, reason = "it lacks post-quantum keys, but builds with any C compiler")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(provider))
            .root_certs(RootCerts::Specific(Arc::new(roots.collect())));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("fecund/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .max_idle_connections_per_host(super::repair::WORKERS)
            .timeout_resolve(Some(PATIENCE))
            .timeout_connect(Some(PATIENCE))
            .timeout_recv_response(Some(PATIENCE))
            .timeout_per_read(Some(PATIENCE))
            .timeout_per_write(Some(PATIENCE));
        Self { agent: config.build().new_agent(), base: base.clone() }
    }

    /// A URL of this origin. Only its path can come from outside.
    fn with_path(&self, path: &str) -> Result<Uri, Fault> {
        let mut parts = self.base.clone().into_parts();
        let path = path.parse().map_err(|_| Fault::Refused("its URL is not valid".into()))?;
        parts.path_and_query = Some(path);
        Uri::from_parts(parts).map_err(Fault::broken)
    }

    /// Where a redirect leads, if that is on this origin.
    fn follow(&self, from: &Uri, location: &str) -> Result<Uri, Fault> {
        let location = location.split('#').next().unwrap_or_default();
        let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
        let absolute = match location {
            _ if has_scheme => location.to_owned(),
            _ if location.starts_with("//") => {
                format!("{}:{location}", from.scheme_str().unwrap_or_default())
            }
            _ if location.starts_with('/') => return self.with_path(location),
            _ if location.starts_with('?') => {
                return self.with_path(&format!("{}{location}", from.path()));
            }
            _ => {
                let (folder, _) = from.path().rsplit_once('/').unwrap_or_default();
                return self.with_path(&format!("{folder}/{location}"));
            }
        };
        match absolute.parse::<Uri>() {
            Ok(to) if origin_of(&to) == origin_of(&self.base) => {
                self.with_path(to.path_and_query().map_or("/", |target| target.as_str()))
            }
            _ => {
                Err(Fault::Refused("the origin redirects to another, which is not followed".into()))
            }
        }
    }

    fn request(&self, path: &Path, range: Option<&Range<u64>>) -> Result<Response<Body>, Fault> {
        let mut url = self.base.path().trim_end_matches('/').to_owned();
        for name in path {
            url.push('/');
            url.extend(utf8_percent_encode(&name.to_string_lossy(), ESCAPED));
        }
        let mut uri = self.with_path(&url)?;
        for _ in 0..=MOST_REDIRECTS {
            let mut request = self.agent.get(&uri);
            if let Some(Range { start, end }) = range {
                request = request.header(header::RANGE, format!("bytes={start}-{}", end - 1));
            }
            let response = request.call().map_err(Fault::broken)?;
            match text_of(&response, header::LOCATION) {
                Some(location) if response.status().is_redirection() => {
                    uri = self.follow(&uri, location)?
                }
                _ => return Ok(response),
            }
        }
        Err(Fault::Refused("the origin redirects again and again".into()))
    }

    /// A file of `length` bytes, or a range of it. A server may give the whole file for a range.
    pub(super) fn get(
        &self,
        path: &Path,
        length: Option<u64>,
        range: Option<&Range<u64>>,
    ) -> Result<Answer, Fault> {
        let response = self.request(path, range)?;
        let check_length = |found: Option<u64>| match found.zip(length) {
            Some((found, length)) if found != length => {
                Err(Fault::other_version(format_args!("{found} bytes in place of {length}")))
            }
            _ => Ok(()),
        };
        if text_of(&response, header::CONTENT_ENCODING)
            .is_some_and(|encoding| encoding != "identity")
        {
            return Err(Fault::Refused("the origin has compressed it".into()));
        }
        match (response.status(), range) {
            (StatusCode::OK, _) => {
                check_length(response.body().content_length())?;
                Ok(Answer::Whole(Box::new(response.into_body().into_reader())))
            }
            (StatusCode::PARTIAL_CONTENT, Some(range)) => {
                let given = text_of(&response, header::CONTENT_RANGE).and_then(parse_content_range);
                check_length(given.as_ref().and_then(|(_, total)| *total))?;
                // A cache may round a range up to its own slices.
                let covers =
                    |given: &Range<u64>| given.start <= range.start && range.end <= given.end;
                let Some((given, _)) = given.filter(|(given, _)| covers(given)) else {
                    return Err(Fault::Refused("the origin has sent another range".into()));
                };
                let body = response.into_body().into_reader();
                read_part(body, range.start - given.start, range.end - range.start)
                    .map(Answer::Part)
            }
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => Err(Fault::other_version("it is shorter")),
            (status, _) if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(Fault::Broken(format!("the origin answers {status}")))
            }
            (status, _) => Err(Fault::Refused(format!("the origin answers {status}"))),
        }
    }
}

fn read_part(mut body: impl Read, skipped: u64, length: u64) -> Result<Vec<u8>, Fault> {
    std::io::copy(&mut body.by_ref().take(skipped), &mut std::io::sink()).map_err(Fault::broken)?;
    let mut bytes = vec![0; length as usize];
    body.read_exact(&mut bytes).map_err(Fault::broken)?;
    // The connection is used again only once the body is seen to end.
    _ = body.read(&mut [0]);
    Ok(bytes)
}

fn text_of(response: &Response<Body>, name: header::HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

/// `bytes 0-99/1000` (RFC 9110 section 14.4) as the range and the file's length, if that is given.
fn parse_content_range(text: &str) -> Option<(Range<u64>, Option<u64>)> {
    let (range, total) = text.trim().strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    Some((first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?, total.parse().ok()))
}
