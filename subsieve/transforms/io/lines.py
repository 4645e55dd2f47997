"""Writes lines to one file, on any file system and whatever characters its path has."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystem import CompressedFile, CompressionTypes

from subsieve.errors import OutputError
from subsieve.formats.files.filesystem import is_remote
from subsieve.transforms.io.filesystem import BeamFiles


@dataclass(eq=False)
class WriteLines(beam.PTransform):
    """Bounded lines -> a file that appears only when it is whole, and is empty if there are none.

    It gives the message of a write that failed, so that the job can deliver its result first.
    `WriteToText` takes its path for a glob, and cannot write an empty file to S3.
    """

    path: str

    def expand(self, lines: beam.PCollection) -> Any:
        path = self.path if is_remote(self.path) else os.path.abspath(os.path.expanduser(self.path))
        whole = lines | "OneWindow" >> beam.WindowInto(beam.window.GlobalWindows())
        once = lines.pipeline | "Once" >> beam.Impulse()
        return once | "Write" >> beam.FlatMap(_attempt, path, beam.pvalue.AsIter(whole))


@beam.typehints.no_annotations
def _attempt(_: bytes, path: str, lines: Iterable[str]) -> Iterator[str]:
    try:
        _write(path, lines)
    except OutputError as error:
        yield str(error)


def _write(path: str, lines: Iterable[str]) -> None:
    compression = CompressionTypes.detect_compression_type(path)
    plain = compression == CompressionTypes.UNCOMPRESSED
    with (
        BeamFiles().create(path) as raw,
        raw if plain else CompressedFile(raw, compression) as file,
    ):
        for line in lines:
            file.write(f"{line}\n".encode())
