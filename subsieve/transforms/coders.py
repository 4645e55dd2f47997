"""Coders, so that what crosses a shuffle or rests in state is versioned Avro and never a pickle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import apache_beam as beam

from subsieve.core import codec
from subsieve.engine.chunk import Chunk
from subsieve.engine.lane import Lane
from subsieve.engine.outcome import Outcome
from subsieve.formats.batch import Batch
from subsieve.formats.limits import row_bytes
from subsieve.oracles.survey import Survey

# Flink keeps coders in its savepoints by their import path, so these names are a stored format.


class DumpCoder(beam.coders.Coder):
    """For a `kind` of value that has `dump` and `restore`."""

    kind: ClassVar[Any]

    def encode(self, value: Any) -> bytes:
        return codec.encode(value.dump())

    def decode(self, encoded: bytes) -> Any:
        return self.kind.restore(codec.decode(encoded))


class ParcelCoder(DumpCoder):
    """For rows on their way to a lane."""

    kind = Chunk

    def estimate_size(self, value: Chunk) -> int:
        # Beam samples sizes between fused steps too, and would encode whole blocks to learn them.
        return value.block.nbytes


class BatchCoder(beam.coders.Coder):
    """For rows as they were read, which only pass between fused steps and are never stored."""

    def encode(self, value: Batch) -> bytes:
        return bytes(beam.coders.PickleCoder().encode(value))

    def decode(self, encoded: bytes) -> Any:
        return beam.coders.PickleCoder().decode(encoded)

    def estimate_size(self, value: Batch) -> int:
        # The pickle of a slice holds all that it was cut from, once for each of its columns.
        return int(row_bytes(value.table) * len(value.table))


class OutcomeCoder(DumpCoder):
    """For what lanes offer."""

    kind = Outcome


class SurveyCoder(DumpCoder):
    """For the results of a first pass."""

    kind = Survey


class TreeCoder(beam.coders.Coder):
    """For any tree that the codec can store."""

    def encode(self, value: Any) -> bytes:
        return codec.encode(value)

    def decode(self, encoded: bytes) -> Any:
        return codec.decode(encoded)


@dataclass
class Slot:
    """A key's lane: alive while a bundle works on it, and bytes otherwise.

    Beam keeps a value that was written to state as it is until the bundle ends, and gives that same
    object to later reads. So a lane is decoded once a bundle and encoded once a bundle.
    """

    content: Lane | bytes


class SlotCoder(beam.coders.Coder):
    """For per-key state."""

    def encode(self, value: Slot) -> bytes:
        if isinstance(value.content, Lane):
            # Beam's state cache keeps the slot, and must not share a live lane with a retry.
            value.content = encode_lane(value.content)
        return value.content

    def decode(self, encoded: bytes) -> Slot:
        return Slot(encoded)


def encode_lane(lane: Lane) -> bytes:
    """Return the stored form of per-key state."""
    return codec.encode({"kind": "lane", "lanes": lane.share.lanes, "lane": lane.dump()})


beam.coders.registry.register_coder(Batch, BatchCoder)
beam.coders.registry.register_coder(Chunk, ParcelCoder)
beam.coders.registry.register_coder(Outcome, OutcomeCoder)
beam.coders.registry.register_coder(Survey, SurveyCoder)
