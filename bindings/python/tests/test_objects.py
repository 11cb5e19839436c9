import pickle
import random
import re
import subprocess
import sys
from pathlib import Path

import fecund
import pytest
import raptorq

DATA = random.Random(1).randbytes(100_001)


@pytest.mark.parametrize("scheme", fecund.SCHEMES)
@pytest.mark.parametrize("length", [0, 1, len(DATA)])
def test_every_scheme_survives_loss(scheme, length):
    oti, packets = fecund.encode(DATA[:length], scheme)
    assert (oti.scheme, oti.length) == (scheme, length)
    assert fecund.decode(fecund.Oti.from_bytes(oti.to_bytes()), iter(packets[1:])) == DATA[:length]


def test_an_int_is_a_count_and_a_float_a_ratio():
    for repair, count in [(2, 2), (2.0, 200), (0.2, 20), (0, 0)]:
        _, packets = fecund.encode(DATA[:10_000], symbol_size=100, repair=repair)
        assert len(packets) == 100 + count
    assert fecund.Oti(10**6, expected_loss=0.3).repair_packets > fecund.Oti(10**6).repair_packets


@pytest.mark.parametrize("length", [5000, 1_000_000])
def test_packets_are_those_of_the_raptorq_package(length):
    data = random.Random(length).randbytes(length)
    oti, ours = fecund.encode(data, symbol_size=1400, repair=30)
    theirs = raptorq.Encoder.with_defaults(data, 1400).get_encoded_packets(30)
    assert ours == theirs
    assert fecund.decode(oti, theirs[20:]) == data
    decoder = raptorq.Decoder.with_defaults(length, 1400)
    assert next(filter(None, map(decoder.decode, ours[20:]))) == data


def test_an_oti_is_a_value():
    oti = fecund.Oti(65_536, symbol_size=64, block_symbols=512, repair=0)
    assert oti.to_standard_bytes() == bytes([0, 0, 1, 0, 0, 0, 0, 64, 2, 0, 1, 4])
    assert fecund.Oti.from_standard_bytes("RaptorQ", oti.to_standard_bytes()).blocks == 2
    assert len({oti, pickle.loads(pickle.dumps(oti)), fecund.Oti(1)}) == 2
    assert (oti.block_range(1), oti.block(1).source_symbols) == ((32_768, 65_536), 512)


def test_object_coders_work_packet_by_packet():
    oti = fecund.Oti(3000, symbol_size=100, block_symbols=10, repair=2)
    encoder, decoder = fecund.ObjectEncoder(oti, DATA[:3000]), fecund.ObjectDecoder(oti)
    assert encoder.packets() == encoder.source_packets() + encoder.repair_packets(0, 2)
    assert oti.payload_id(encoder.packet(2, 5000)) == (2, 5000)
    intakes = [decoder.push(encoder.packet(1, esi)) for esi in [0, *range(11)]]
    accepted, duplicate = fecund.Intake.ACCEPTED, fecund.Intake.DUPLICATE
    assert intakes[:2] == [accepted, duplicate]
    assert intakes[-2:] == [fecund.Intake.COMPLETE, fecund.Intake.UNNEEDED]
    decoder.store(encoder.packet(2, 3))
    assert (decoder.block(0), decoder.block(1)) == (None, DATA[1000:2000])
    assert (decoder.lacking, decoder.missing(2)) == (19, [0, 1, 2, 4, 5, 6, 7, 8, 9])
    assert [run.lacking for run in decoder.status()] == [10, 0, 9]
    for packet in encoder.repair_packets(100, 112):
        decoder.push(packet)
    assert decoder.is_complete
    assert decoder.finish() == DATA[:3000]
    decoder.release(0)
    with pytest.raises(fecund.InvalidError, match="released"):
        decoder.finish()
    decoder.reset()
    assert decoder.lacking == 30


def test_the_examples_of_the_readme_run():
    readme = (Path(__file__).parent.parent / "README.md").read_text()
    examples = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    printed = subprocess.check_output([sys.executable, "-c", examples], text=True)
    assert "more symbols needed: 53" in printed
    assert "beyond 1,024: 2." in printed


def test_longer_bursts_take_more_repair_and_a_higher_failure_rate_less():
    def repair(**aims: float) -> int:
        oti = fecund.Oti(100_000, expected_loss=0.05, **aims)
        assert fecund.encode(bytes(100_000), expected_loss=0.05, **aims)[0] == oti
        return oti.repair_packets

    assert repair(mean_burst=1, failure_rate=1e-6) == repair()
    assert repair(failure_rate=0.01) < repair() < repair(mean_burst=4)
    with pytest.raises(fecund.InvalidError, match="mean burst"):
        repair(mean_burst=0)
    with pytest.raises(fecund.InvalidError, match="failure rate"):
        repair(failure_rate=0)
