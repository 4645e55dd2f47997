"""Groups come back from a spool whole and in input order, however their rows were stored."""

import numpy as np
import pyarrow as pa
import pytest

from subsieve.core.block import Block
from subsieve.core.records import Records
from subsieve.core.scratch import Scratch, by_key
from subsieve.engine import spool
from subsieve.engine.chunk import Chunk, Tally
from subsieve.errors import InputError

ROWS = 3000
GROUPS = np.minimum(np.random.default_rng(0).geometric(0.4, ROWS), 12)


def chunk_of(serials):
    records = Records.of(pa.table({"n": serials}))
    block = Block(serials.astype(np.uint64), serials, serials[:, None] / 2, {}, {}, records)
    return Chunk(block, Tally(len(serials)))


@pytest.mark.parametrize("workers", [1, 3])
def test_each_group_has_its_rows_in_order_in_full_blocks(monkeypatch, tmp_path, workers):
    for name, size in {"_BUFFER_BYTES": 60_000, "_OWN_FILE_BYTES": 2000, "_BLOCK_ROWS": 64}.items():
        monkeypatch.setattr(spool, name, size)
    scratch = Scratch(str(tmp_path))
    writers = [spool.SpoolWriter(scratch, 4) for _ in range(workers)]
    for turn, rows in enumerate(np.split(np.arange(ROWS), 20)):
        for group in np.unique(GROUPS[rows]):
            writers[turn % workers].add_chunk(str(group), chunk_of(rows[GROUPS[rows] == group]))
    writers[0].add_chunk("bad", Chunk(tally=Tally(0, 2, 0, {"why": 2})))
    packs = [pack for writer in writers for pack in writer.flush()]
    found = {
        name: (list(group.read()), {type(piece) for _, piece in group.pieces})
        for names in by_key(reversed(packs)).values()
        for name, group in spool.spooled_groups(scratch, names).items()
    }
    assert [chunk.tally for chunk in found.pop("bad")[0]] == [Tally(0, 2, 0, {"why": 2})]
    assert set.union(*(kinds for _, kinds in found.values())) == {str, Block}
    assert set(found) == set(map(str, GROUPS))
    for name, (chunks, _) in found.items():
        expected = np.flatnonzero(int(name) == GROUPS)
        block = Block.concat([chunk.block for chunk in chunks])
        assert [record["n"] for record in block.python_records()] == expected.tolist()
        assert (block.dense[:, 0] == expected / 2).all()
        assert {len(chunk.block) for chunk in chunks[:-1]} <= {64}
        assert sum(chunk.tally.read for chunk in chunks) == len(expected)


def test_a_lost_or_damaged_file_is_named(tmp_path):
    scratch = Scratch(str(tmp_path))
    with pytest.raises(InputError, match=r"Could not read .*pack: No such file"):
        scratch.get("pack")
    scratch.put("pack", [1, 2, 3])
    (tmp_path / "pack").write_bytes((tmp_path / "pack").read_bytes()[:-1])
    with pytest.raises(InputError, match="pack is truncated or damaged"):
        scratch.get("pack")
