"""What leaves a run as text: errors, artifacts and posts."""

import pytest

from fo_pipeline.errors import InputError
from fo_pipeline.pipeline import webhook
from fo_pipeline.pipeline.faults import describe
from fo_pipeline.pipeline.on_dask.auditor import PartOutcome
from fo_pipeline.pipeline.outgoing import webhook_url
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.summary import Summary
from fo_pipeline.results import event_records
from fo_pipeline.spans import Span
from tests.support import results as made_up

DAY = Span(*made_up.block(0, 24))


def test_an_error_that_repeats_a_credential_is_stored_without_it(monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key-id")
    assert describe(OSError("<Key>made-up-key-id</Key>\n  is unknown")) == "OSError: <Key>[hidden]</Key> is unknown"


def test_a_sites_name_stays_text_in_the_artifact(archive, tmp_path):
    summary = Summary(Plan(Request(archive=archive, results=str(tmp_path))))
    summary.add(PartOutcome([], [made_up.event(1, ["<b>|[x](y)\n# z"])], []))
    row = summary.markdown().splitlines()[-1]
    assert row.count("|") == 6
    assert row.endswith("The source is &#60;b&#62;&#124;&#91;x&#93;(y) &#35; z. |")


def test_posts_resume_after_the_last_one_that_was_taken(receiver, tmp_path):
    old, new = made_up.event(0), [made_up.event(1 + n / 2, ["<!channel>"]) for n in range(25)]
    made_up.audit(tmp_path, 0, 24, [old])
    webhook.Outbox(tmp_path).watch([DAY])
    made_up.audit(tmp_path, 0, 24, [made_up.event(0.001, hz=0.701), *new])  # more data has shifted the old one

    receiver.statuses = [200, 302]
    with pytest.raises(webhook.WebhookFailed, match="status 302"):
        webhook.Outbox(tmp_path).deliver(webhook_url())
    next_night = webhook.Outbox(tmp_path)
    next_night.watch([DAY])
    assert next_night.deliver(webhook_url()) == 5
    assert webhook.Outbox(tmp_path).deliver(webhook_url()) == 0
    assert receiver.posted() == [event.event_id for event in new]
    assert "&lt;!channel&gt;" in receiver.messages[0]["text"]


@pytest.mark.parametrize(("content", "words"), [("{", "damaged"), ('{"format_version": 2}', "newer")])
def test_an_outbox_that_cannot_be_understood_is_refused(tmp_path, content, words):
    (tmp_path / "webhook.json").write_text(content)
    with pytest.raises(InputError, match=words):
        webhook.Outbox(tmp_path)


def test_an_event_that_was_held_back_is_posted_once_it_is_severe_enough(receiver, tmp_path):
    hum = made_up.event(2, hz=5, severity="severe", standing=True)
    made_up.audit(tmp_path, 0, 24)
    for severity, posted in (("minor", 0), ("moderate", 1), ("severe", 0)):
        outbox = webhook.Outbox(tmp_path, "moderate", standing=False)
        outbox.watch([DAY])
        made_up.audit(tmp_path, 0, 24, [made_up.event(1, severity=severity), hum])
        assert outbox.deliver(webhook_url()) == posted
    assert [event["severity"] for event in receiver.messages[0]["events"]] == ["moderate"]


def test_an_unexplained_alarm_is_posted_once_whatever_the_filters(receiver, tmp_path):
    old, explained, new = made_up.alarm(1), made_up.alarm(2), made_up.alarm(3, "<!channel>", ongoing=True)
    made_up.audit(tmp_path, 0, 24, alarms=[old])
    webhook.Outbox(tmp_path).watch([DAY])
    made_up.audit(tmp_path, 0, 24, [made_up.event(2, severity="minor")], alarms=[made_up.alarm(0.99), explained, new])
    receiver.statuses = [503]
    with pytest.raises(webhook.WebhookFailed):
        webhook.Outbox(tmp_path, "severe").deliver(webhook_url())
    assert webhook.Outbox(tmp_path, "severe").deliver(webhook_url()) == 1

    (outbox := webhook.Outbox(tmp_path)).watch([DAY])
    made_up.audit(tmp_path, 0, 24, alarms=[made_up.alarm(3, hz=2.0, minutes=90)])  # it went on, and its peak moved
    assert outbox.deliver(webhook_url()) == 0
    (message,) = receiver.messages
    assert ([alarm["alarm_id"] for alarm in message["alarms"]], message["events"]) == ([new.alarm_id], [])
    assert "21 MW RMS at 0.7 Hz" in message["text"]
    assert "&lt;!channel&gt;" in message["text"]


@pytest.mark.parametrize(
    ("filters", "key"), [({"standing": False}, "grew_severe"), ({"min_severity": "severe"}, "events")]
)
def test_an_event_that_grew_severe_is_owed_until_it_is_posted_once(receiver, tmp_path, filters, key):
    made_up.audit(tmp_path, 0, 24, [made_up.event(1, severity="minor", standing=True)])
    (outbox := webhook.Outbox(tmp_path, **filters)).watch([DAY])
    grown = made_up.event(1, minutes=600, severity="severe", standing=True, severe_from=made_up.at(9))
    made_up.audit(tmp_path, 0, 24, [grown])
    for _ in range(2):  # a run that dies before it tells the store is given the same news again
        outbox.owe(event_records(tmp_path))
    receiver.statuses = [503]
    with pytest.raises(webhook.WebhookFailed):
        outbox.deliver(webhook_url())
    assert [webhook.Outbox(tmp_path, **filters).deliver(webhook_url()) for _ in range(2)] == [1, 0]
    (message,) = receiver.messages
    assert [event["event_id"] for event in message[key]] == [grown.event_id]
    assert ("Severe from 2026-03-01T09:00:00Z" in message["text"]) == (key == "grew_severe")
