"""Times fecund and the `raptorq` package in turn, on objects of 1 MB."""

import random
import statistics
import time
from collections.abc import Callable

import fecund
import raptorq

LENGTH = 1_000_000
SYMBOL_SIZE = 1400
REPAIR = 143
LOSS = 0.1
# More data than the caches hold, so that each object is cold.
OBJECTS = 60


def encode_ours(data: bytes) -> list[bytes]:
    return fecund.encode(data, symbol_size=SYMBOL_SIZE, repair=REPAIR)[1]


def encode_theirs(data: bytes) -> list[bytes]:
    return list(raptorq.Encoder.with_defaults(data, SYMBOL_SIZE).get_encoded_packets(REPAIR))


def decode_ours(packets: list[bytes]) -> bytes:
    return fecund.decode(fecund.Oti(LENGTH, symbol_size=SYMBOL_SIZE, repair=REPAIR), packets)


def decode_theirs(packets: list[bytes]) -> bytes | None:
    decoder = raptorq.Decoder.with_defaults(LENGTH, SYMBOL_SIZE)
    return next(filter(None, map(decoder.decode, packets)), None)


def compare(
    name: str, jobs: list[Callable[..., object]], cases: list[tuple[object, object]]
) -> None:
    """Each case is an input and the output that both must give."""
    times: list[list[float]] = [[], []]
    for turn in range(len(cases)):
        for index, job in enumerate(jobs):
            # Each works far from where the other has just been.
            given, expected = cases[(turn + index * len(cases) // 2) % len(cases)]
            start = time.perf_counter()
            result = job(given)
            times[index].append(time.perf_counter() - start)
            if result != expected:
                raise SystemExit(f"{job.__name__} gave a wrong result")
    ours, theirs = (statistics.median(own) * 1000 for own in times)
    print(f"{name}: {ours:.2f} ms, raptorq {theirs:.2f} ms, {theirs / ours:.1f} times as fast")


def main() -> None:
    generator = random.Random(1)
    objects = [generator.randbytes(LENGTH) for _ in range(OBJECTS)]
    encoded = [encode_theirs(data) for data in objects]
    lossy = [[packet for packet in own if generator.random() >= LOSS] for own in encoded]
    print("kernel:", fecund.kernels()[0])
    compare("encode", [encode_ours, encode_theirs], list(zip(objects, encoded, strict=True)))
    compare("decode", [decode_ours, decode_theirs], list(zip(lossy, objects, strict=True)))


if __name__ == "__main__":
    main()
