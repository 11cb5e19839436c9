import pickle
import random

import fecund
import pytest

DATA = random.Random(3).randbytes(6400)


@pytest.mark.parametrize("scheme", ["raptorq", "rs-cauchy", "ldpc-staircase n1=7"])
def test_a_blocks_bad_symbols_are_found(scheme):
    params = fecund.BlockParams(scheme, 100, 60, 64)
    symbols = [DATA[start : start + 64] for start in range(0, 6400, 64)]
    symbols += fecund.BlockEncoder(params).encode(DATA)
    decoder = fecund.BlockDecoder(params)
    with pytest.raises(fecund.InvalidError, match="does not check"):
        decoder.check()
    decoder.set_checking(True)
    for esi in range(5, 160):
        decoder.store(esi, random.Random(esi).randbytes(64) if esi in (9, 130) else symbols[esi])
    with pytest.raises(fecund.ContradictionError, match="the symbols contradict") as caught:
        decoder.decode()
    assert caught.value.block is None
    assert decoder.correct() == DATA
    assert (decoder.bad_symbols(), decoder.check()) == ([9, 130], 53)
    assert decoder.push(0, symbols[0]) == fecund.Intake.UNNEEDED
    with pytest.raises(fecund.ContradictionError):
        decoder.push(0, symbols[1])


def test_an_objects_bad_packets_are_found():
    oti, packets = fecund.encode(DATA, symbol_size=64, block_symbols=50, repair=10)
    packets[7] = packets[7][:4] + bytes(64)
    decoder = fecund.ObjectDecoder(oti)
    decoder.set_checking(True)
    for packet in packets:
        decoder.store(packet)
    with pytest.raises(fecund.ContradictionError, match="of block 1 contradict") as caught:
        decoder.finish()
    assert pickle.loads(pickle.dumps(caught.value)).block == 1
    assert (decoder.block(0), decoder.block(1)) == (DATA[:3200], None)
    decoder.correct()
    assert (decoder.bad_symbols(), decoder.check(), decoder.finish()) == ([(1, 3)], 19, DATA)
    assert [run.confirmed for run in decoder.status()] == [10, 9]
