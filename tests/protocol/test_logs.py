"""Logs are small, lose nothing that the audit reads, and outlast a kill."""

from pathlib import Path

import numpy as np
import pytest

from hoplqg import InputError
from hoplqg.agents.protocol import PlayerProtocol
from hoplqg.coordinator import audit, replay, run
from hoplqg.faults import Corruption, Duplication, Loss
from hoplqg.launch import load_example
from hoplqg.laws.exact.player import ExactLaw
from hoplqg.protocol import journal
from hoplqg.protocol.journal import compressing
from hoplqg.protocol.wire import RECORDS

from ..support import paper


def test_a_lossy_platoon_writes_under_two_kilobytes_a_step():
    options = {"steps": 300, "seed": 1, "backend": "memory"}
    result = run(load_example("platoon"), faults=[Loss(probability=0.02)], **options)
    growing = [result.folder / "trajectory.npz", *result.folder.glob("*.log")]
    assert sum(path.stat().st_size for path in growing) < 2000 * result.steps


def test_a_log_has_every_record_of_every_frame_even_a_dropped_one(monkeypatch):
    received, receive = [], PlayerProtocol.receive

    def watched(self, source, data):
        if self.player.spec.number == 2:
            received.append((source, data))
        return receive(self, source, data)

    monkeypatch.setattr(PlayerProtocol, "receive", watched)
    faults = [Loss(probability=0.05), Corruption(probability=0.05), Duplication(probability=0.2)]
    result = run(paper(), steps=60, seed=1, backend="memory", faults=faults)
    monkeypatch.undo()
    channels = {channel.source: channel for channel in result.plan.wiring.incoming(2)}

    def contents(source, data):
        frame = channels[source].decode(data)
        kept = [(c, t, (v if c == RECORDS else v[:2]).tobytes()) for c, t, v in frame.packets]
        return source, frame.step, frame.corrupt, kept

    logged = [entry[1:] for entry in journal.entries(result.folder / "player-2-1.log")][1:-1]
    assert [contents(*frame) for frame in logged] == [contents(*frame) for frame in received]
    assert audit(result).dropped.keys() == {"repeated", "corrupt"}
    assert np.array_equal(replay(result).u, result.u)


def test_the_audit_still_finds_an_early_checkpoint_under_loss(monkeypatch):
    memo = ExactLaw.memo

    def too_new(self):
        checkpoint = memo(self)
        checkpoint[1] += 2
        return checkpoint

    monkeypatch.setattr(ExactLaw, "memo", too_new)
    result = run(paper(), steps=10, seed=1, backend="memory", faults=[Loss(probability=0.01)])
    assert any("before that was common knowledge" in v.message for v in audit(result).violations)


def test_a_log_that_is_cut_anywhere_is_read_up_to_its_last_flush():
    stream, path, flushed = bytearray(), Path("log"), {}
    written = [(step, 1, np.random.default_rng(step).bytes(12) * 3) for step in range(7)]
    with compressing(stream.extend) as file:
        log = journal.Journal(file, b"run", 1)
        for count, entry in enumerate(written):
            if count % 3 == 0:
                file.flush()
                flushed[len(stream)] = count
            log.add(*entry)
    for length in range(min(flushed), len(stream) + 1):
        path.write_bytes(stream[:length])
        read = list(journal.entries(path))[1:]
        assert len(read) >= max(count for size, count in flushed.items() if size <= length)
        assert read == written[: len(read)]
    assert read == written
    stream[-20] ^= 1
    path.write_bytes(stream)
    with pytest.raises(InputError, match="damaged"):
        list(journal.entries(path))
