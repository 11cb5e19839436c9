import contextlib
import hashlib
import json
import pickle
import random
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import fecund
import pytest
from fecund import Arrival, InvalidError, LimitError, WindowDecoder, WindowEncoder, WindowFormat

FORMAT = WindowFormat(16)
VECTORS = Path(__file__).parents[3] / "tests/vectors/window.jsonl"


def pattern() -> Iterator[int]:
    """The generator of tests/vectors/README.md."""
    state = 1
    while True:
        state = (state * 1664525 + 1013904223) % 2**32
        yield state >> 24


def ignore(event: object) -> None:
    pass


def test_repair_packets_equal_the_vectors():
    cases = [json.loads(line) for line in VECTORS.read_text().splitlines()]
    assert len(cases) == 34
    for case in cases:
        encoder = WindowEncoder(WindowFormat(case["t"], case["encoding_id"]), case["window"])
        encoder.restart(case["first_esi"], case["first_key"])
        encoder.set_density(case["density"])
        source, digest = pattern(), hashlib.sha256()
        for index in range(case["datagrams"]):
            encoder.push(index % 256, bytes(islice(source, index * 37 % (2 * case["t"] + 5))))
            digest.update(*encoder.repair(1))
        assert digest.hexdigest() == case["sha256"], case


@pytest.mark.parametrize("size", [1, 2, 17, 257, 1317])
def test_lost_datagrams_are_rebuilt_while_esis_and_keys_wrap(size):
    format, first = WindowFormat(size), 2**32 - 20
    encoder, decoder = WindowEncoder(format, 32), WindowDecoder(format, first_esi=first)
    encoder.restart(first, 65_530)
    encoder.set_symbols_per_packet(4)
    for flow in range(40):
        data = random.Random(flow).randbytes([0, 1, size - 1, size + 1][flow % 4])
        esi, events = encoder.window.end, []
        packet = encoder.push(flow, bytearray(data))
        if flow % 5:
            assert decoder.push_source(flow, memoryview(packet), events.append) == Arrival.NEW
        for repair in encoder.repair(2):
            decoder.push_repair(repair, events.append)
        (event,) = events
        assert (event.bytes, event.flow, event.is_recovered) == (data, flow, flow % 5 == 0)
        assert (event.span.esi, event.span.symbols) == (esi, format.symbols_for(len(data)))


def test_the_decoder_tells_how_packets_fit_and_what_it_lacks_and_gives_up():
    encoder, decoder, events = WindowEncoder(FORMAT, 32), WindowDecoder(FORMAT, max_gap=1000), []

    def push(packet: bytes) -> Arrival:
        return decoder.push_source(0, packet, events.append)

    assert (decoder.unsettled, encoder.repair(3)) == (None, [])
    packets = [encoder.push(0, bytes([index])) for index in range(4)]
    assert [push(packets[i]) for i in (0, 0, 3)] == [Arrival.NEW, Arrival.REDUNDANT, Arrival.NEW]
    assert (decoder.unsettled.esi, decoder.unsettled.end, decoder.lacking) == (1, 4, 2)
    encoder.drop_before(1)
    assert encoder.window == decoder.unsettled
    encoder.set_max_window(2)
    assert encoder.window.esi == 2
    assert push(b"x" + packets[3][1:]) == Arrival.CONFLICT
    decoder.flush(events.append)
    assert isinstance(events[-1], fecund.Lost)
    assert (events[-1].span.esi, events[-1].span.symbols) == (1, 2)
    assert push(packets[1]) == Arrival.LATE
    encoder.restart(5000, 0)
    restarted = encoder.push(0, b"")
    assert push(restarted) == Arrival.FAR
    decoder.reset(None, events.append)
    assert push(restarted) == Arrival.NEW
    counted = {name: count for name, count in decoder.counters.items() if count}
    assert counted == {
        "received": 3,
        "lost_symbols": 2,
        "duplicates": 1,
        "late": 1,
        "far": 1,
        "conflicts": 1,
    }
    assert min(encoder.memory, decoder.memory) > 0


def test_malformed_packets_are_refused_and_the_decoder_goes_on():
    encoder, events = WindowEncoder(FORMAT, 32), []
    decoder = WindowDecoder(FORMAT, max_window=1, max_datagram_size=5)
    encoder.push(0, b"hello")
    (repair,) = encoder.repair(1)
    for length in (0, 1, 2, 3, 10):
        with pytest.raises(InvalidError):
            decoder.push_source(0, bytes(length), events.append)
    for packet in (b"", repair[:4], repair[:8], repair[:-1], repair[:3] + b"\2" + repair[4:]):
        with pytest.raises(InvalidError):
            decoder.push_repair(packet, events.append)
    assert decoder.push_repair(repair, events.append) == Arrival.NEW
    assert ([event.bytes for event in events], decoder.counters["refused"]) == ([b"hello"], 10)


def test_copies_cost_no_memory_and_flipped_bits_crash_nothing():
    encoder, decoder = WindowEncoder(FORMAT, 32), WindowDecoder(FORMAT)
    packet = encoder.push(0, b"hello")
    decoder.push_source(0, packet, ignore)
    memory = decoder.memory
    for _ in range(10_000):
        decoder.push_source(0, packet, ignore)
    assert decoder.memory == memory
    assert WindowDecoder(WindowFormat(65_535)).memory < 10_000
    (repair,) = encoder.repair(1)
    for bit in range(8 * len(repair)):
        with contextlib.suppress(InvalidError):
            decoder.push_repair((int.from_bytes(repair) ^ 1 << bit).to_bytes(len(repair)), ignore)
    assert decoder.counters["repair"] + decoder.counters["refused"] == 8 * len(repair)


def test_a_report_that_raises_or_uses_the_decoder_loses_no_event():
    encoder, decoder, seen = WindowEncoder(FORMAT, 32), WindowDecoder(FORMAT), []
    encoder.push(0, b"one")
    encoder.push(1, b"two")
    encoder.set_symbols_per_packet(2)

    def report(event: fecund.Datagram) -> None:
        seen.append((event.bytes, decoder.lacking))
        raise KeyError(event.bytes)

    with pytest.raises(KeyError, match="one"):
        decoder.push_repair(*encoder.repair(1), report)
    assert seen == [(b"one", 0), (b"two", 0)]


def test_a_format_has_the_forms_of_the_rfc():
    format = WindowFormat(1400, 9, 191)
    assert (format.to_fssi(), format.to_fssi_bytes()) == ("E:1400,WSR:191", bytes([5, 120, 191]))
    assert WindowFormat.from_fssi(9, "E:1400,WSR:191") == format
    assert WindowFormat.from_fssi_bytes(9, bytes([5, 120, 191])) == format
    assert pickle.loads(pickle.dumps(format)) == format


def test_bad_arguments_are_refused():
    encoder, decoder = WindowEncoder(FORMAT, 32), WindowDecoder(FORMAT)
    packet = encoder.push(0, b"")
    small = fecund.Engine(limits={"encoder_memory": 1000})
    for error, word, call in [
        (InvalidError, "symbol size", lambda: WindowFormat(0)),
        (InvalidError, "symbol size", lambda: WindowFormat(65_536)),
        (InvalidError, "Encoding ID", lambda: WindowFormat(1, 8)),
        (InvalidError, "FSSI", lambda: WindowFormat.from_fssi(10, "E")),
        (InvalidError, "window", lambda: WindowEncoder(FORMAT, 4096)),
        (InvalidError, "patience", lambda: WindowDecoder(FORMAT, patience=40_000)),
        (InvalidError, "256", lambda: encoder.push(256, b"")),
        (InvalidError, "datagram size", lambda: encoder.push(0, bytes(65_536))),
        (InvalidError, "density", lambda: encoder.set_density(16)),
        (InvalidError, "past the next", lambda: encoder.drop_before(2)),
        (InvalidError, "-1", lambda: decoder.reset(-1, ignore)),
        (LimitError, "memory", lambda: encoder.repair(2**63)),
        (LimitError, "encoder_memory", lambda: WindowEncoder(FORMAT, 4095, engine=small)),
        (TypeError, "str", lambda: encoder.push(0, "text")),
        (TypeError, "callable", lambda: decoder.push_source(0, packet, [])),
    ]:
        with pytest.raises(error, match=word):
            call()
    assert decoder.push_source(0, packet, ignore) == Arrival.NEW
