import array
import pickle
import random
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import fecund
import numpy as np
import pytest

DATA = random.Random(2).randbytes(1_200_000)
IN_BYTES = [
    DATA,
    memoryview(DATA)[5:],
    np.frombuffer(DATA, np.uint32)[7:],
    np.frombuffer(DATA, np.uint8).reshape(-1, 100),
]
OTHERS = [
    bytearray(DATA),
    memoryview(bytearray(DATA)).toreadonly(),
    memoryview(DATA)[::2],
    array.array("H", DATA),
    np.frombuffer(DATA, np.uint16).copy(),
    np.frombuffer(DATA, np.uint8).reshape(-1, 100).T,
]


@pytest.mark.parametrize("index", range(len(IN_BYTES + OTHERS)))
def test_any_buffer_is_read_and_only_those_that_could_change_are_copied(index):
    buffer = (IN_BYTES + OTHERS)[index]
    expected = memoryview(buffer).tobytes()
    oti = fecund.Oti(len(expected))
    tracemalloc.start()
    encoder = fecund.ObjectEncoder(oti, buffer)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (peak < 10_000) == (index < len(IN_BYTES))
    kinds = [bytes, bytearray, memoryview, lambda packet: np.frombuffer(packet, np.uint8)]
    packets = (kinds[number % 4](packet) for number, packet in enumerate(encoder.packets()[9:]))
    assert fecund.decode(oti, packets) == expected


def test_an_encoder_is_not_affected_by_later_changes():
    data = bytearray(b"abcd")
    encoder = fecund.ObjectEncoder(fecund.Oti(4, symbol_size=4), data)
    data[:] = b"longer"
    assert encoder.packet(0, 0)[4:] == b"abcd"


def read_only(array):
    view = array[:]
    view.flags.writeable = False
    return view


@pytest.mark.parametrize(
    "view", [lambda array: array, read_only, lambda array: memoryview(array).toreadonly()]
)
def test_an_array_that_can_write_to_its_bytes_is_copied(view):
    array = pickle.loads(pickle.dumps(np.zeros(10_000, np.uint8), protocol=4))
    assert isinstance(array.base, bytes)
    encoder = fecund.ObjectEncoder(fecund.Oti(10_000, symbol_size=100), view(array))
    array[:] = 1
    assert encoder.packet(0, 0)[4:] == bytes(100)


def test_other_threads_run_while_it_codes():
    oti = fecund.Oti(4_000_000, symbol_size=80, block_symbols=50_000, repair=51_000)
    data, ticks, is_done = bytes(oti.length), [], threading.Event()

    def tick():
        while not is_done.wait(0.0005):
            ticks.append(time.perf_counter())

    def assert_lets_others_run(job):
        start = time.perf_counter()
        result = job()
        quarter = (time.perf_counter() - start) / 4
        assert any(start + quarter < own < start + 3 * quarter for own in ticks)
        return result

    with ThreadPoolExecutor() as pool:
        pool.submit(tick)
        try:
            encoder = fecund.ObjectEncoder(oti, data)
            assert_lets_others_run(lambda: encoder.repair_packets(0, 100))
            decoder = fecund.ObjectDecoder(oti)
            for packet in encoder.repair_packets(0, 51_000):
                decoder.store(packet)
            assert assert_lets_others_run(decoder.finish) == data
        finally:
            is_done.set()


def test_threads_may_share_coders():
    oti = fecund.Oti(len(DATA), block_symbols=100)
    encoder, decoder = fecund.ObjectEncoder(oti, DATA), fecund.ObjectDecoder(oti)

    def feed(first):
        for packet in encoder.repair_packets(first, first + 13):
            decoder.push(packet)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(feed, range(0, 8000, 1000)))
    assert decoder.finish() == DATA
