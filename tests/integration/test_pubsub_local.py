"""The command line on the local runner, against the emulator."""

import base64
import io
import json
import signal
import time

import fastavro
import pytest

from subsieve.errors import InputError, OutputError, SubsieveError
from subsieve.transforms.io.pubsub import transforms as pubsub
from subsieve.transforms.io.pubsub.client import Subscription, check_subscription, check_topic
from subsieve.transforms.io.pubsub.messages import ReadSettings
from tests.integration.jobs import IN_2015, counts, ids, letters, rows, start, summaries
from tests.integration.services import free_port

MALFORMED = [b'{"x": [1, 2]}', b"{broken", b"\xff\x00", b"[1, 2, 3]", b'{"x": "abc"}', b"{}"]
MALFORMED += [b'{"x": [1, null, 3]}', b'{"x": [1, 2, 1e999]}', b'{"x": {"a": 1}}', b'{"y": 1}']


def test_a_backlog_is_read_and_the_last_window_closes(new_channel, tmp_path):
    source, out, rejects = new_channel(), tmp_path / "out", tmp_path / "rejects"
    source.publish([*MALFORMED[:1], *rows(range(9_950)), *(MALFORMED * 5)[1:]])
    line = f"-k 10 --features x --window 10s --output {out} --rejects {rejects} --json"
    with start(source, tmp_path, line) as job:
        job.wait_until(lambda: summaries(out), "the first summary")
        source.publish([*rows(range(9_950, 19_900)), *MALFORMED * 5])
        job.wait_until(lambda: sum(counts(summaries(out))) >= 20_000, "the last window closed")
        job.child.send_signal(signal.SIGTERM)
        assert job.wait_for_exit() == 0
    found = summaries(out)
    assert counts(found) == (19_900, 100, 0)
    assert all(each["final"] for each in found)
    # A shorter list and a mapping are features too, which lose the window's vote.
    assert len({each["message_id"] for each in letters(rejects) if "data" in each}) == 80
    assert len({each["id"] for each in letters(rejects) if "data" not in each}) == 20
    assert len(letters(rejects)) == 100
    assert b"\xff\x00" in [base64.b64decode(each.get("data", "")) for each in letters(rejects)]
    # Without --id, a row is known by its message's id.
    assert all(isinstance(each, str) for each in ids(found))
    assert list(found[0]["selected"][0]["record"]) == ["id", "shop", "stars", "x"]
    printed = [json.loads(line) for line in job.log.read_text().splitlines() if line[0] == "{"]
    assert sorted(printed, key=lambda each: each["window"]["start"]) == found
    assert source.pull() == []


def test_avro_in_and_topics_out_with_late_rows_and_ctrl_c(new_channel, tmp_path):
    source, sink, dead = new_channel(), new_channel(), new_channel()
    fields = [{"name": name, "type": "long"} for name in ("id", "time", "stars")]
    schema = {"type": "record", "name": "Row", "fields": fields}
    (tmp_path / "row.avsc").write_text(json.dumps(schema))

    def avro(number, seconds):
        row = {"id": number, "time": IN_2015 + seconds, "stars": number}
        fastavro.schemaless_writer(data := io.BytesIO(), schema, row)
        return data.getvalue()

    found = []

    def received():
        found.extend(map(json.loads, sink.pull()))
        return sum(counts(found))

    source.publish([avro(0, 10**10), *(avro(n, n // 1000) for n in range(1, 3001))])
    line = f"-k 1 --weight stars --id id --avro-schema {tmp_path}/row.avsc --timestamp time"
    line += f" --window 4s --output pubsub://{sink.topic} --rejects pubsub://{dead.topic}"
    with start(source, tmp_path, line, "--disorder=2s") as job:
        job.wait_until(lambda: received() >= 3001, "the old window closed")
        source.publish([avro(3001, 0), avro(3002, 600), avro(3003, 6000)])
        lines = []
        job.wait_until(lambda: lines.extend(dead.pull()) or len(lines) >= 2, "the dead letters")
        job.child.send_signal(signal.SIGINT)
        assert job.wait_for_exit() == 0
    received()
    assert counts(found) == (3002, 1, 1)
    assert ids(found) == [3000, 3002, 3003]
    final = {each["selected"][0]["id"]: each["final"] for each in found if each["selected"]}
    assert (final[3000], final[3003]) == (True, False)
    reasons = sorted(json.loads(line)["reason"] for line in lines)
    assert reasons == ["late", "the time in 'time' is over a day after the message's"]


def test_files_go_to_a_topic_and_a_long_summary_is_cut_up(
    new_channel,
    cli,
    shops,
    monkeypatch,
):
    sink = new_channel()
    monkeypatch.setattr(pubsub, "MAX_MESSAGE_BYTES", 300)
    result = cli(f"select {shops} -k 2 --items tags --json --output pubsub://{sink.topic}")
    pieces = sorted(sink.pull_messages(), key=lambda each: int(each.attributes["part"]))
    assert len(pieces) == int(pieces[0].attributes["parts"]) > 1
    assert json.loads(b"".join(each.data for each in pieces)) == result.summary


def take_all(subscription, count):
    taken, deadline = [], time.monotonic() + 60
    while len(taken) < count and time.monotonic() < deadline:
        taken += subscription.take() or []
    return taken


def test_leases_last_until_close_and_large_messages_pass(new_channel):
    source = new_channel()
    payloads = [bytes([number]) * 100_000 for number in range(60)]
    source.publish(payloads, at_once=10)
    subscription = Subscription(source.subscription, ReadSettings(lease=2, max_bytes=1_000_000))
    try:
        first = take_all(subscription, 1)
        assert len(first) == 10
        rest = take_all(subscription, 50)
        assert subscription.acknowledge([ack_id for ack_id, _ in first])
        time.sleep(4)
        assert subscription.take() == []
    finally:
        subscription.close()
    # The emulator may hand them to a pull that was cut off, and then waits for its deadline.
    returned, deadline = [], time.monotonic() + 60
    while len(returned) < 50 and time.monotonic() < deadline:
        returned += source.pull()
        time.sleep(0.2)
    assert sorted(returned) == sorted(message[0] for _, message in rest)


def test_missing_names_are_explained(new_channel):
    gone = new_channel()
    check_subscription(gone.subscription)
    check_topic(gone.topic)
    gone.delete()
    with pytest.raises(InputError, match=f"{gone.subscription} does not exist"):
        check_subscription(gone.subscription)
    with pytest.raises(InputError, match=f"{gone.topic} does not exist"):
        check_topic(gone.topic)

    subscription = Subscription(gone.subscription, ReadSettings())
    with pytest.raises(InputError, match="Cannot read"):
        take_all(subscription, 1)
    subscription.close()

    with pytest.raises(OutputError, match="Cannot publish"):
        pubsub.publish(gone.topic, [(b"lost", {})])


def test_an_unreachable_service_is_not_a_quiet_topic(monkeypatch):
    monkeypatch.setenv("PUBSUB_EMULATOR_HOST", f"127.0.0.1:{free_port()}")
    path = "projects/local-test/subscriptions/any"
    with pytest.raises(SubsieveError, match="Cannot reach"):
        check_subscription(path)
    subscription = Subscription(path, ReadSettings(max_delay=1))
    assert subscription.take() is None
    subscription.close()
