"""The calls for shards, and `rs-vandermonde` against zfec."""

import itertools
import random

import fecund
import pytest
import zfec

SCHEMES = [scheme for scheme in fecund.SCHEMES if scheme.startswith("rs-")]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_shards_are_encoded_verified_and_rebuilt(scheme):
    coder, generator = fecund.ShardCoder(scheme, 5, 3), random.Random(1)
    assert (coder.scheme, coder.data_shards, coder.parity_shards) == (scheme, 5, 3)
    data = [generator.randbytes(70) for _ in range(5)]
    parity = coder.encode(map(bytearray, data))
    block = fecund.BlockEncoder(fecund.BlockParams(scheme, 5, 3, 70))
    assert parity == block.encode(b"".join(data))
    assert coder.verify(data, parity)
    assert not coder.verify(data[::-1], parity)

    whole = data + parity
    shards = [None if index in (0, 3, 6) else shard for index, shard in enumerate(whole)]
    assert coder.rebuild_all(shards) == whole
    assert coder.rebuild_data(shards) == data
    present = {index: shard for index, shard in enumerate(shards) if shard is not None}
    assert coder.rebuild(present, [6, 0]) == [whole[6], whole[0]]


def test_parity_is_updated():
    coder = fecund.ShardCoder("rs-isal", 2, 2)
    parity = coder.encode([b"one", b"two"])
    assert coder.update(1, b"two", b"six", parity) == coder.encode([b"one", b"six"])


def test_bad_shards_are_refused():
    coder = fecund.ShardCoder("rs-leopard", 2, 1)
    for call, words in [
        (lambda: fecund.ShardCoder("raptorq", 2, 1), "no calls for shards"),
        (lambda: coder.encode([b"ab", b"abcd"]), "has 4 bytes"),
        (lambda: coder.encode([b"", b""]), "shard size is 0"),
        (lambda: coder.encode([b"abc", b"abc"]), "multiple of 2"),
        (lambda: coder.encode([]), "is 0, but must be 2"),
        (lambda: coder.encode(itertools.repeat(b"ab")), "more than 2"),
        (lambda: coder.rebuild_all([b"ab", None, b""]), "has 0 bytes"),
        (lambda: coder.rebuild_all([b"ab", b"ab"]), "must be 3"),
        (lambda: coder.rebuild({0: b"ab", 1: b"ab"}, [1]), "twice"),
        (lambda: coder.update(0, b"ab", b"cd", [b"ef"]), "no update"),
    ]:
        with pytest.raises(fecund.InvalidError, match=words):
            call()
    for shards in ([b"ab", None, None], [None] * 3):
        with pytest.raises(fecund.NotEnoughError):
            coder.rebuild_data(shards)


@pytest.mark.parametrize("k", [1, 2, 3, 10, 32, 100, 200, 254])
def test_vandermonde_cross_decodes_with_zfec(k):
    generator = random.Random(k)
    for count in {k + 1, min(k + 7, 255), min(2 * k, 255), 255}:
        coder = fecund.ShardCoder("rs-vandermonde", k, count - k)
        data = [generator.randbytes(69) for _ in range(k)]
        ours = data + coder.encode(data)
        theirs = [bytes(shard) for shard in zfec.Encoder(k, count).encode(data)]
        assert ours == theirs

        kept = generator.sample(range(count), k)
        assert coder.rebuild_data(theirs[i] if i in kept else None for i in range(count)) == data
        decoded = zfec.Decoder(k, count).decode([ours[index] for index in kept], kept)
        assert [bytes(shard) for shard in decoded] == data
