"""What can be shown of the Dataflow path without Dataflow."""

import apache_beam as beam
from apache_beam.io.gcp.pubsub import PubsubMessage
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

from subsieve.pipelines.jobs.pipeline.launch import make_pipeline
from subsieve.pipelines.jobs.settings.beam_options import pipeline_options
from subsieve.transforms.io.pubsub.dataflow import GatherMessages
from subsieve.transforms.io.pubsub.messages import Messages, ReadSettings
from tests.transforms.harness import collect


def test_gatherings_are_bounded_and_carry_their_oldest_time():
    def at(*times):
        return [TimestampedValue(PubsubMessage(b"x", {}, str(time)), time) for time in times]

    def note(messages, timestamp=beam.DoFn.TimestampParam):
        return [int(timestamp), messages.ids]

    stream = test_stream.TestStream().add_elements(at(12, 11, 13, 25)).add_elements(at(21))
    stream.advance_watermark_to(22).add_elements(at(30))
    stream.advance_processing_time(10**10).add_elements(at(31)).advance_watermark_to_infinity()
    with make_pipeline(pipeline_options([], streaming=True)) as pipeline:
        gathered = pipeline | stream | GatherMessages(ReadSettings(max_messages=3), shards=1)
        found = collect(gathered | beam.Map(note))
    assert sorted(found) == [
        [11, ["12", "11", "13"]],
        [21, ["25", "21"]],
        [30, ["30"]],
        [31, ["31"]],
    ]


def test_messages_cross_a_shuffle_without_pickle():
    coder = beam.coders.registry.get_coder(Messages)
    encoded = coder.encode(Messages.of([(b"\xff", "1", -5), (b"", "2", 2**60)]))
    assert b"subsieve" not in encoded
    copy = coder.decode(encoded)
    assert (copy.payloads, copy.ids) == ([b"\xff", b""], ["1", "2"])
    assert copy.publish_times.tolist() == [-5, 2**60]
