//! A web server on loopback for `--repair-from`, which can be made to misbehave.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub(crate) path: String,
    pub(crate) range: Option<Range<usize>>,
    pub(crate) at: Instant,
}

pub(crate) struct Origin {
    pub(crate) address: SocketAddr,
    requests: Arc<Mutex<Vec<Request>>>,
    is_stopping: Arc<AtomicBool>,
}

pub(crate) fn response(status: &str, headers: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("HTTP/1.1 {status}\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// What a good server answers for a file.
pub(crate) fn answer(request: &Request, file: &[u8]) -> Vec<u8> {
    match &request.range {
        None => response("200 OK", "", file),
        Some(range) if range.end > file.len() => response("416 Range Not Satisfiable", "", b""),
        Some(range) => {
            let first = range.start;
            let last = range.end - 1;
            let length = file.len();
            let header = format!("Content-Range: bytes {first}-{last}/{length}\r\n");
            response("206 Partial Content", &header, &file[range.clone()])
        }
    }
}

fn read_request(client: &mut BufReader<TcpStream>) -> Option<Request> {
    let lines = client.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let lines = Vec::from_iter(lines);
    let range = lines.iter().find_map(|line| {
        let line = line.to_ascii_lowercase();
        let (first, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
        Some(first.parse().unwrap()..last.parse::<usize>().unwrap() + 1)
    });
    Some(Request { path: lines.first()?.split(' ').nth(1)?.into(), range, at: Instant::now() })
}

impl Origin {
    /// `serve` writes the answer to each request.
    pub(crate) fn new(
        serve: impl Fn(&Request, &mut TcpStream) -> std::io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let origin = Self { address, requests: Arc::default(), is_stopping: Arc::default() };
        let requests = origin.requests.clone();
        let is_stopping = origin.is_stopping.clone();
        let serve = Arc::new(serve);
        std::thread::spawn(move || {
            for client in listener.incoming().take_while(|_| !is_stopping.load(Ordering::Relaxed)) {
                let requests = requests.clone();
                let serve = serve.clone();
                let mut client = BufReader::new(client.unwrap());
                std::thread::spawn(move || {
                    while let Some(request) = read_request(&mut client) {
                        requests.lock().unwrap().push(request.clone());
                        if serve(&request, client.get_mut()).is_err() {
                            return;
                        }
                    }
                });
            }
        });
        origin
    }

    /// Serves the files of a directory well.
    pub(crate) fn of_directory(root: PathBuf) -> Self {
        Self::new(move |request, client| {
            let name = percent_encoding::percent_decode_str(&request.path[1..]).decode_utf8_lossy();
            match std::fs::read(root.join(&*name)) {
                Ok(file) => client.write_all(&answer(request, &file)),
                Err(_) => client.write_all(&response("404 Not Found", "", b"")),
            }
        })
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        _ = TcpStream::connect(self.address);
    }
}
