//! Serves one page over HTTP, on threads of its own, so that no client can hold up the stream.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

const CLIENTS_AT_ONCE: usize = 4;
const LONGEST_REQUEST: usize = 8192;
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub(super) struct Page(Arc<Mutex<String>>);

impl Page {
    pub(super) fn serve(address: SocketAddr) -> Result<Self> {
        let start = || -> io::Result<_> {
            let listener = TcpListener::bind(address)?;
            let page = Self::default();
            for _ in 0..CLIENTS_AT_ONCE {
                let listener = listener.try_clone()?;
                let page = page.clone();
                std::thread::Builder::new().spawn(move || {
                    for client in listener.incoming() {
                        match client {
                            Ok(client) => _ = page.answer(client),
                            Err(_) => std::thread::sleep(PATIENCE / 20),
                        }
                    }
                })?;
            }
            Ok(page)
        };
        start().with_context(|| format!("cannot serve metrics on {address}"))
    }

    pub(super) fn replace(&self, text: String) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = text;
    }

    fn answer(&self, mut client: TcpStream) -> io::Result<()> {
        let (method, path) = read_request(&mut client)?;
        let (status, body) = match (&method[..], path.split('?').next()) {
            ("GET" | "HEAD", Some("/" | "/metrics")) => {
                ("200 OK", self.0.lock().unwrap_or_else(PoisonError::into_inner).clone())
            }
            ("GET" | "HEAD", _) => ("404 Not Found", "The metrics are at /metrics.\n".into()),
            _ => ("400 Bad Request", String::new()),
        };
        let response = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nConnection: close\r\n\r\n{}",
            body.len(),
            if method == "HEAD" { "" } else { &body }
        );
        client.set_write_timeout(Some(PATIENCE))?;
        client.write_all(response.as_bytes())
    }
}

/// The method and the path. Both are empty if it is not HTTP.
fn read_request(client: &mut TcpStream) -> io::Result<(String, String)> {
    let start = Instant::now();
    let mut buffer = [0; LONGEST_REQUEST];
    let mut len = 0;
    loop {
        client.set_read_timeout(Some(PATIENCE.saturating_sub(start.elapsed())))?;
        let more = client.read(&mut buffer[len..])?;
        len += more;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&buffer[..len]) {
            Ok(httparse::Status::Partial) if more > 0 => {}
            Ok(httparse::Status::Complete(_)) => {
                return Ok((
                    request.method.unwrap_or("").into(),
                    request.path.unwrap_or("").into(),
                ));
            }
            _ => return Ok(Default::default()),
        }
    }
}
