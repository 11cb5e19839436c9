import itertools
import mmap
import random

import fecund
import numpy as np
import pytest

DATA = random.Random(4).randbytes(10_000)
OTI = fecund.Oti(len(DATA), symbol_size=100, block_symbols=50, repair=10)
IDS = [(block, esi) for esi in range(30, 85) for block in range(2)]


def test_blocks_are_prepared_and_unloaded():
    engine = fecund.Engine()
    encoder = fecund.ObjectEncoder(OTI, DATA, engine=engine)
    encoder.prepare(1)
    assert [encoder.is_prepared(block) for block in range(2)] == [False, True]
    prepared = encoder.memory
    encoder.unload(1)
    assert not encoder.is_prepared(1)
    assert prepared - encoder.memory >= 5000
    stats = engine.cache_stats()
    assert (stats.misses, stats.bytes > 0) == (1, True)
    with pytest.raises(fecund.InvalidError):
        encoder.prepare(2)


def test_a_cache_and_a_relay_make_the_origins_packets():
    origin = fecund.ObjectEncoder(OTI, DATA)
    packets, declared = [origin.packet(*own) for own in IDS], origin.packets()
    decoder = fecund.ObjectDecoder.for_relay(OTI)
    with pytest.raises(fecund.NotEnoughError):
        decoder.take_encoder()
    for packet in packets:
        decoder.push(packet)
    assert origin.write_packets(IDS) == b"".join(packets)
    for encoder in origin.take_prepared(), decoder.take_encoder():
        assert encoder.write_packets(iter(IDS)) == b"".join(packets)
        assert (encoder.packets(), encoder.packet(1, 84)) == (declared, packets[-1])
        assert (encoder.oti, encoder.memory > len(DATA)) == (OTI, True)
        with pytest.raises(fecund.InvalidError):
            encoder.write_packets([(0, 0), (2, 0)])


def test_endless_ids_meet_the_memory_limit():
    encoder = fecund.ObjectEncoder(OTI, DATA, engine=fecund.Engine(limits={"memory": 100_000}))
    with pytest.raises(fecund.LimitError):
        encoder.write_packets(itertools.repeat((0, 0)))


def test_a_block_is_relayed():
    params = fecund.BlockParams("raptorq", 100, 4, 100)
    origin, decoder = fecund.BlockEncoder(params), fecund.BlockDecoder.for_relay(params)
    for esi, symbol in enumerate(origin.encode(DATA, 500, 104), 500):
        decoder.store(esi, symbol)
    relay = decoder.take_encoder()
    assert relay.repair_symbols() == origin.encode(DATA)
    assert relay.repair_symbols(9000, 2) == origin.encode(DATA, 9000, 2)
    assert (relay.memory > len(DATA), decoder.lacking) == (True, 100)


@pytest.mark.parametrize(
    "make", [bytearray, lambda size: mmap.mmap(-1, size), lambda size: np.zeros(size // 4, "u4")]
)
def test_an_object_is_built_in_the_callers_buffer(make):
    buffer, origin = make(len(DATA) + 4), fecund.ObjectEncoder(OTI, DATA)
    decoder = fecund.InPlaceDecoder(OTI, buffer)
    for block, esi in IDS:
        (decoder.store if block else decoder.push)(origin.packet(block, esi))
    assert bytes(buffer)[:5000] == DATA[:5000]
    assert [run.complete for run in decoder.status()] == [True, False]
    assert (decoder.missing(1), decoder.is_complete) == (list(range(30)), False)
    decoder.decode()
    assert (bytes(buffer), decoder.is_complete) == (DATA + bytes(4), True)


def test_a_buffer_must_be_writable_and_long_enough():
    for buffer in DATA, memoryview(bytearray(30_000))[::2], 7:
        with pytest.raises(TypeError):
            fecund.InPlaceDecoder(OTI, buffer)
    with pytest.raises(fecund.InvalidError, match="must have 10000"):
        fecund.InPlaceDecoder(OTI, bytearray(9999))


@pytest.mark.parametrize("scheme", fecund.SCHEMES)
def test_packets_of_unequal_lengths_are_coded_where_they_lie(scheme):
    params = fecund.BlockParams(scheme, 100, 20, 100)
    packets = [DATA[100 * esi :][: esi + 1] for esi in range(100)]
    padded = [packet.ljust(100, b"\0") for packet in packets]
    encoder, decoder = fecund.BlockEncoder(params), fecund.BlockDecoder(params)
    repair = encoder.encode_scattered(packets)
    assert repair == encoder.encode(b"".join(padded))
    assert params.symbol_size_of(100) == len(repair[0])
    received = dict(enumerate(packets + repair))
    del received[3], received[57]
    assert decoder.decode_scattered(received, [57, 3]) == [padded[57], padded[3]]
    with pytest.raises(fecund.InvalidError):
        decoder.decode_scattered(received, itertools.count())
    with pytest.raises(fecund.InvalidError):
        encoder.encode_scattered(itertools.repeat(b""))
    with pytest.raises(fecund.NotEnoughError):
        decoder.decode_scattered({0: b""}, [1])
