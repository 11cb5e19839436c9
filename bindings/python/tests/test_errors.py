import pickle
import random

import fecund
import pytest

PARAMS = fecund.BlockParams("raptorq", 10, 2, 60_000)


def test_too_few_symbols_says_how_many_are_lacking():
    oti, packets = fecund.encode(bytes(1000), symbol_size=10, repair=5)
    with pytest.raises(fecund.NotEnoughError, match="at least 7 more") as caught:
        fecund.decode(oti, [b"junk", *packets[12:]])
    assert pickle.loads(pickle.dumps(caught.value)).lacking == 7


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fecund.encode(b"a", "turbo"), "raptorq"),
        (lambda: fecund.encode(b"a", symbol_size=0), "symbol size"),
        (lambda: fecund.encode(b"a", symbol_size=-1), "-1"),
        (lambda: fecund.encode(b"a", repair=2**70), "2\\^32"),
        (lambda: fecund.encode(b"a", repair=float("nan")), "ratio"),
        (lambda: fecund.encode(b"a", repair=1, expected_loss=0.1), "not both"),
        (lambda: fecund.Oti.from_bytes(b""), "OTI"),
        (lambda: fecund.ObjectEncoder(fecund.Oti(5), b"a"), "must have 5"),
        (lambda: fecund.ObjectDecoder(fecund.Oti(5)).push(b"a"), "packet"),
        (lambda: fecund.BlockEncoder(PARAMS).symbol(0), "no block loaded"),
        (lambda: fecund.BlockDecoder(PARAMS, iterative=True), "iterative"),
        (lambda: fecund.simulate(PARAMS, burst=2), "loss"),
        (lambda: fecund.Engine(kernel="mmx"), "portable"),
        (lambda: fecund.Engine(limits={"colour": 1}), "colour"),
    ],
)
def test_a_wrong_value_is_named(call, words):
    with pytest.raises(fecund.InvalidError, match=words):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: fecund.encode("text"),
        lambda: fecund.encode(b"a", repair=True),
        lambda: fecund.decode(fecund.Oti(1), b"one packet, not a list"),
        lambda: fecund.decode(b"oti", []),
    ],
)
def test_a_wrong_type_is_a_type_error(call):
    with pytest.raises(TypeError):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: fecund.encode(bytes(60_000), symbol_size=60_000, repair=16_000_000),
        lambda: fecund.BlockEncoder(PARAMS).encode(bytes(600_000), 10, 2**32 - 1),
        lambda: fecund.BlockDecoder(PARAMS, engine=fecund.Engine(limits={"block_bytes": 9})),
    ],
)
def test_a_huge_job_is_refused_before_it_takes_memory(call):
    with pytest.raises(fecund.LimitError):
        call()


def test_an_error_of_the_iterable_comes_through():
    with pytest.raises(ZeroDivisionError):
        fecund.decode(fecund.Oti(1), (1 // 0 for _ in range(1)))


@pytest.mark.parametrize("scheme", fecund.SCHEMES)
def test_damaged_otis_and_packets_raise_only_our_errors(scheme):
    generator, outcomes = random.Random(scheme), set()
    oti, packets = fecund.encode(bytes(3000), scheme)

    def damaged(good):
        bad = bytearray(good)
        bad[generator.randrange(min(len(bad), 12))] = generator.randrange(256)
        return bad

    for _ in range(200):
        try:
            fecund.decode(fecund.Oti.from_bytes(damaged(oti.to_bytes())), map(damaged, packets))
        except fecund.Error as error:
            outcomes.add(type(error))
    assert {fecund.InvalidError, fecund.NotEnoughError} <= outcomes
