import hashlib
import json
import pickle
from pathlib import Path

import fecund
import pytest

VECTORS = Path(__file__).parents[3] / "tests/vectors/raptor.jsonl"


def pattern(state, length):
    output = bytearray()
    for _ in range(length):
        state = (state * 1664525 + 1013904223) % 2**32
        output.append(state >> 24)
    return bytes(output)


@pytest.mark.parametrize("kernel", fecund.kernels())
def test_repair_matches_the_vectors(kernel):
    engine = fecund.Engine(kernel=kernel.upper())
    assert engine.kernel == kernel
    for case in map(json.loads, VECTORS.read_text().splitlines()):
        params = fecund.BlockParams("raptor", case["k"], case["repair"], case["t"])
        source = pattern(case["pattern_seed"], params.block_size)
        first = case["k"] + case.get("first_repair", 0)
        repair = fecund.BlockEncoder(params, engine=engine).encode(source, first)
        assert hashlib.sha256(b"".join(repair)).hexdigest() == case["sha256"]


@pytest.mark.parametrize("scheme", fecund.SCHEMES)
def test_every_scheme_rebuilds_a_block(scheme):
    params, source = fecund.BlockParams(scheme, 100, 20, 8), pattern(1, 800)
    assert pickle.loads(pickle.dumps(params)) == params
    encoder, decoder = fecund.BlockEncoder(params), fecund.BlockDecoder(params)
    repair = encoder.encode(source)
    encoder.load(source)
    assert [encoder.symbol(esi) for esi in range(100, 120)] == repair
    for esi in range(2, 100):
        decoder.store(esi, encoder.symbol(esi))
    assert (decoder.lacking, decoder.missing(), decoder.is_complete) == (2, [0, 1], False)
    assert (decoder.source_symbol(0), decoder.source_symbol(2)) == (None, source[16:24])
    for esi, symbol in enumerate(repair, 100):
        decoder.push(esi, symbol)
    assert decoder.decode() == source
    decoder.reset()
    assert decoder.lacking == 100


def test_the_base_layer_decodes_alone():
    params, source = fecund.BlockParams("raptorq-la layers=10,20", 30, 0, 4), pattern(2, 120)
    encoder, decoder = fecund.BlockEncoder(params), fecund.BlockDecoder(params)
    _, (first, _) = params.layers[0]
    for esi, symbol in enumerate(encoder.encode(source, first, 12), first):
        decoder.push(esi, symbol)
    assert decoder.decode_layers() == source[:40]


def test_simulation_finds_the_published_overheads():
    # RFC 6816 gives 2.43 for this code.
    params = fecund.BlockParams("ldpc-staircase n1=7", 1024, 512)
    outcome = fecund.simulate(params, trials=300, engine=fecund.Engine(threads=2))
    assert outcome.trials == 300
    assert 2.1 < outcome.overhead.value < 2.8
    assert outcome.failure_curve()[0][1].value == outcome.failure_at(0).value
    assert fecund.simulate(params, trials=20, iterative=True).inefficiency.low > 1.1
    exact = fecund.BlockParams("rs-cauchy", 10, 2)
    assert fecund.simulate(exact).overhead.high == 0
    # More than 2 of 12 are lost with this chance.
    assert fecund.simulate(exact, loss=0.2, trials=4000).failure_rate.value == pytest.approx(
        0.44, abs=0.03
    )
