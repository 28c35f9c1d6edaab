"""No payload stops the bridge, and what is beyond its limits is refused at once."""

import json
from collections import Counter

from tests.support.lab import Dimmer
from tests.support.waiting import wait_until

REFUSED = [
    (b" " * (16 * 1024 + 1), "larger than 16 KiB"),
    (b"x" * 5_000_000, "larger than 16 KiB"),
    (b'{"a":' * 9 + b"1" + b"}" * 9, "nested more than 8 deep"),
    (b'{"a":' + b"[" * 16_000, "nested more than 8 deep"),
    (b"\xff\xfe\x00", "not UTF-8"),
    (b'{"a": NaN}', "not finite"),
    (b'{"a": 1e999}', "not finite"),
    (b'{"a": ' + b"9" * 5000 + b"}", "too long"),
    (b'{"a": 1', "not JSON"),
]
ODD_LEVELS = ["", " ", "{{ x }}", "%s", "set", "__class__", "é\u2028", "x" * 200]


def answer(mqtt, topic, payload, answer_topic):
    mark = mqtt.mark()
    mqtt.publish(mqtt.base + topic, payload)
    return mqtt.wait_state(answer_topic, since=mark).json


def test_bad_payloads_and_topics_get_one_answer_and_write_nothing(rig, mqtt):
    dimmer = Dimmer(level=7)
    unit = rig(dimmer)
    for payload, cause in REFUSED:
        response = answer(mqtt, "unit/request/get_settings", payload, "unit/response/get_settings")
        for error in (response["error"], unit.refused_set("output", payload)):
            assert error["code"] == "invalid_request"
            assert cause in error["message"]
    mark = mqtt.mark()
    for level in ODD_LEVELS:
        for device, action in (("unit", level), (level, "get_settings"), ("bridge", level)):
            topics = (f"{device}/request/{action}", f"{device}/response/{action}")
            response = answer(mqtt, topics[0], '{"id": "\\ud800"}', topics[1])
            assert response["id"] == "\ud800"
            assert response["error"]["code"].startswith("unknown_")
    for topic in ("homeassistant/status", mqtt.base + "bridge/roll_call"):
        mqtt.publish(topic, b"\xff" * 100_000)
    mqtt.publish(mqtt.base + "unit/request/" + "x" * 65_509, "{}")
    unit.do("get_settings")
    assert len(mqtt.states("+/response/+", mark)) == 3 * len(ODD_LEVELS) + 1
    assert mqtt.states("+/error", mark) == []

    for level in ODD_LEVELS:
        assert unit.refused_set(level, "1")["key"] == level
    error = unit.of("bridge").refused_set("timeouts", "0")
    unit.of("bridge").wait("last_error", error["message"])
    assert [each.command for each in dimmer.writes] == ["EEOFF"]
    assert unit.states("availability")[-1] == "online"
    assert "lost the broker" not in unit.bridge.log


def test_a_full_queue_refuses_at_once_and_a_stop_answers_the_rest(rig, mqtt):
    dimmer = Dimmer()
    unit = rig(dimmer, others={"other": Dimmer(1)})
    dimmer.delay_reply(0.1, "EER", count=None)
    for number in range(40):
        request = {"id": number, "address": 0, "length": 240}
        mqtt.publish(mqtt.base + "unit/request/read_memory", request)

    def responses():
        return [json.loads(each) for each in unit.states("response/read_memory")]

    wait_until(lambda: len(responses()) == 8, "the refusals", seen=responses)
    assert [(each["id"], each["error"]["code"]) for each in responses()] == [
        (number, "busy") for number in range(32, 40)
    ]
    unit.of("other").do("get_settings")
    assert unit.bridge.stop() == 0
    mqtt.wait_offline()
    assert sorted(each["id"] for each in responses()) == list(range(40))
    assert Counter(each["error"]["code"] for each in responses()) == {"busy": 8, "offline": 32}
