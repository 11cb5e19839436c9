//! Loopback sockets, a lossy relay, and programs that run in the background.

use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub(crate) const LOCALHOST: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn shifted(address: SocketAddr, distance: u16) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port() + distance)
}

/// An even port that is free, as are the five after it. They lie below the ephemeral range.
pub(crate) fn free_ports(ip: IpAddr) -> SocketAddr {
    static USED: AtomicU16 = AtomicU16::new(0);
    let candidate = || {
        SocketAddr::new(
            ip,
            10_000 + (std::process::id() % 40) as u16 * 500 + USED.fetch_add(6, Ordering::Relaxed),
        )
    };
    std::iter::repeat_with(candidate)
        .take(200)
        .find(|&first| (0..6).all(|distance| UdpSocket::bind(shifted(first, distance)).is_ok()))
        .unwrap()
}

/// A program that is ended, by its ID, if a test leaves it running.
pub(crate) struct Background {
    child: Child,
    stderr: BufReader<ChildStderr>,
}

impl Background {
    pub(crate) fn start(mut command: Command) -> Self {
        let spawned =
            command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut child = spawned
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        Self { stderr: BufReader::new(child.stderr.take().unwrap()), child }
    }

    /// Starts one of our commands, which says when its sockets are open.
    pub(crate) fn listening(command: Command) -> Self {
        let mut program = Self::start(command);
        let line = program.next_line();
        assert!(
            ["relaying", "listening", "watching"].iter().any(|word| line.contains(word)),
            "{line}"
        );
        program
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn next_line(&mut self) -> String {
        let mut line = String::new();
        self.stderr.read_line(&mut line).unwrap();
        line
    }

    pub(crate) fn signal(self, name: &str) -> (ExitStatus, String) {
        self.send_signal(name);
        self.wait()
    }

    pub(crate) fn send_signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub(crate) fn wait(mut self) -> (ExitStatus, String) {
        let mut rest = String::new();
        // A long report would fill the pipe, so it is read meanwhile.
        std::thread::scope(|scope| {
            scope.spawn(|| self.stderr.read_to_string(&mut rest).unwrap());
            if !comes_true(|| self.child.try_wait().unwrap().is_some()) {
                _ = self.child.kill();
                panic!("timed out");
            }
        });
        (self.child.wait().unwrap(), rest)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn comes_true(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    true
}

#[track_caller]
pub(crate) fn wait_until(condition: impl FnMut() -> bool) {
    assert!(comes_true(condition), "timed out");
}

/// Records what reaches a port, and passes on what `keep` lets through.
pub(crate) struct Tap {
    is_stopping: Arc<AtomicBool>,
    thread: JoinHandle<Vec<Vec<u8>>>,
}

impl Tap {
    pub(crate) fn relay(
        from: SocketAddr,
        to: Option<SocketAddr>,
        mut keep: impl FnMut(usize) -> bool + Send + 'static,
    ) -> Self {
        let socket = UdpSocket::bind(from).unwrap();
        let is_stopping = Arc::new(AtomicBool::new(false));
        _ = socket2::SockRef::from(&socket).set_recv_buffer_size(8 << 20);
        socket.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
        // A socket on loopback cannot reach a group.
        let outlet = to
            .filter(|to| to.ip().is_multicast())
            .map_or_else(|| socket.try_clone(), |_| UdpSocket::bind("0.0.0.0:0"))
            .unwrap();
        let flag = is_stopping.clone();
        let start = Instant::now();
        let thread = std::thread::spawn(move || {
            let mut seen = Vec::new();
            let mut buffer = [0; 65_536];
            while start.elapsed() < PATIENCE && seen.len() < 200_000 {
                let is_last_chance = flag.load(Ordering::Relaxed);
                match socket.recv(&mut buffer) {
                    Ok(len) => {
                        to.filter(|_| keep(seen.len()))
                            .into_iter()
                            .for_each(|to| _ = outlet.send_to(&buffer[..len], to));
                        seen.push(buffer[..len].to_vec());
                    }
                    Err(_) if is_last_chance => break,
                    Err(_) => {}
                }
            }
            seen
        });
        Self { is_stopping, thread }
    }

    pub(crate) fn sink(address: SocketAddr) -> Self {
        Self::relay(address, None, |_| false)
    }

    pub(crate) fn stop(self) -> Vec<Vec<u8>> {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.thread.join().unwrap()
    }
}

/// The three ports of a 2022-1 stream. Only media is dropped.
pub(crate) struct LossyLink([Tap; 3]);

impl LossyLink {
    pub(crate) fn new(from: SocketAddr, to: SocketAddr, lost: &[usize]) -> Self {
        Self([0, 2, 4].map(|port| {
            let lost = lost.to_vec();
            Tap::relay(shifted(from, port), Some(shifted(to, port)), move |index| {
                port != 0 || !lost.contains(&index)
            })
        }))
    }

    /// What was sent to each port.
    pub(crate) fn stop(self) -> [Vec<Vec<u8>>; 3] {
        self.0.map(Tap::stop)
    }
}

/// Losses for a 5 × 5 matrix: a burst of L, a chain that needs rows and columns in turn, and a
/// seeded loss in each later matrix before `end`.
pub(crate) fn repairable_losses(end: usize) -> Vec<usize> {
    let mut random = fastrand::Rng::with_seed(1);
    let scattered = (125..end - 25).step_by(25).map(|start| start + random.usize(..25));
    (33..38).chain([75, 76, 81, 82, 87, 88, 93]).chain(scattered).collect()
}

/// MPEG-TS over RTP, as far as the headers go.
pub(crate) fn rtp_stream(first: u16, count: u16) -> Vec<Vec<u8>> {
    let packet = |index: u16| {
        let header = [
            &[0x80, 33][..],
            &first.wrapping_add(index).to_be_bytes(),
            &(90 * u32::from(index)).to_be_bytes(),
            &[0; 4],
        ]
        .concat();
        [header, crate::common::bytes(188 * (1 + usize::from(index % 7)), index.into())].concat()
    };
    (0..count).map(packet).collect()
}

pub(crate) fn send_paced(packets: &[Vec<u8>], to: SocketAddr) {
    send_in_turn(&[(to.ip(), to, packets)]);
}

/// Each flow has its sender, its destination and its packets, and sends one a millisecond.
pub(crate) fn send_in_turn(flows: &[(IpAddr, SocketAddr, &[Vec<u8>])]) {
    let sockets = Vec::from_iter(flows.iter().map(|flow| UdpSocket::bind((flow.0, 0)).unwrap()));
    for index in 0..flows.iter().map(|flow| flow.2.len()).max().unwrap() {
        for (socket, (_, to, packets)) in sockets.iter().zip(flows) {
            packets
                .get(index)
                .into_iter()
                .for_each(|packet| _ = socket.send_to(packet, to).unwrap());
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// The whole response to a request for this path.
pub(crate) fn http_get(server: SocketAddr, path: &str) -> String {
    let mut stream = std::net::TcpStream::connect(server).unwrap();
    let mut response = String::new();
    let request = format!("GET {path} HTTP/1.1\r\nHost: {server}\r\n\r\n");
    std::io::Write::write_all(&mut stream, request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// A socket that tells how the datagrams that reach it are marked.
#[cfg(target_os = "linux")]
pub(crate) struct DscpReader(UdpSocket);

#[cfg(target_os = "linux")]
impl DscpReader {
    pub(crate) fn bind(address: SocketAddr) -> Self {
        use nix::sys::socket::{setsockopt, sockopt};
        let socket = UdpSocket::bind(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        match address {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::IpRecvTos, &true).unwrap(),
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvTClass, &true).unwrap(),
        }
        Self(socket)
    }

    /// The code point in the IP header of the next datagram.
    pub(crate) fn next_dscp(&self) -> u8 {
        use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
        let mut bytes = [0; 64];
        let mut control = nix::cmsg_space!(i32);
        let mut buffers = [std::io::IoSliceMut::new(&mut bytes)];
        let socket = std::os::fd::AsRawFd::as_raw_fd(&self.0);
        let message =
            recvmsg::<()>(socket, &mut buffers, Some(&mut control), MsgFlags::empty()).unwrap();
        match message.cmsgs().unwrap().next() {
            Some(ControlMessageOwned::Ipv4Tos(field)) => field >> 2,
            Some(ControlMessageOwned::Ipv6TClass(field)) => field as u8 >> 2,
            other => panic!("no traffic class: {other:?}"),
        }
    }
}
