"""The guided form for a DO 9404 channel."""

import pytest

from tests.component.dialog import open_options

CHANNEL_2 = {
    "channel_2_input": "current",
    "channel_2_decimals": 1,
    "channel_2_signal_start": 4,
    "channel_2_signal_end": 20,
    "channel_2_scale_start": -30,
    "channel_2_scale_end": 130,
    "channel_2_alarm_low": -5,
    "channel_2_alarm_high": 25,
    "relay_4_close_at": 0,
    "relay_4_open_at": 10,
    "relay_5_close_at": 20.5,
    "relay_5_open_at": 15,
}


@pytest.fixture
async def dialog(hass, bridge, entry):
    bridge.answer("get_settings", settings={"relay_1_close_at": 7, **CHANNEL_2})
    bridge.answer("set_settings")
    dialog = await open_options(hass, entry, "choose_channel")
    await dialog.submit(channel="chamber/2")
    return dialog


async def fill(dialog, **changes):
    """Submit both pages."""
    for page in ("scale", "points"):
        assert dialog.step == page
        await dialog.submit(**{key: changes.get(key, old) for key, old in dialog.values.items()})


async def test_the_form_is_filled_from_the_instrument_and_writes_only_the_edit(dialog, bridge):
    assert (dialog.placeholders["first"], dialog.placeholders["second"]) == ("Relay 4", "Relay 5")
    await fill(dialog, first_open_at=12.5)

    assert dialog.step == "channel_written"
    settings = {"relay_4_open_at": 12.5}
    assert bridge.requests[-1] == (
        "chamber",
        "set_settings",
        {"settings": settings, "confirm": False},
    )


@pytest.mark.parametrize(
    ("setting", "field"),
    [
        ("relay_5_close_at", "second_close_at"),
        ("channel_2_alarm_low", "alarm_low"),
        ("channel_2_scale_end", "scale_end"),
        ("relay_1_close_at", "base"),
    ],
)
async def test_an_error_shows_at_the_field_it_concerns(dialog, bridge, setting, field):
    bridge.refuse("set_settings", "invalid_value", "outside the alarms", field=setting)
    await fill(dialog, second_close_at=99)

    assert dialog.errors == {field: "Invalid value: outside the alarms"}
    assert dialog.placeholders["mark"]
    if dialog.step == "scale":
        await dialog.submit(**dialog.values)
    assert dialog.values["second_close_at"] == 99


async def test_an_error_names_fields_as_the_form_does(dialog, bridge):
    message = "relay_5_close_at (99.5) is above channel_2_alarm_high, unlike relay_1_open_at"
    bridge.refuse("set_settings", "invalid_value", message, field="relay_5_close_at")
    await fill(dialog, second_close_at=99.5)

    assert dialog.errors["second_close_at"] == (
        "Invalid value: “Relay 5 on at” (99.5) is above “High alarm”, unlike relay_1_open_at"
    )


async def test_a_new_scale_is_confirmed_only_by_the_user(dialog, bridge):
    bridge.refuse("set_settings", "confirmation_required", "the relays may switch")
    await fill(dialog, scale_end=100)
    assert dialog.step == "confirm_scaling"
    await dialog.choose("scale")
    assert dialog.values["scale_end"] == 100
    await fill(dialog)

    bridge.answer("set_settings")
    await dialog.choose("write_scaling")

    assert dialog.step == "channel_written"
    sent = bridge.arguments("set_settings")
    assert [arguments["confirm"] for arguments in sent] == [False, False, True]
    assert sent[-1]["settings"] == {"channel_2_scale_end": 100}


@pytest.mark.parametrize(
    ("sensor", "page"),
    [("chamber.channel_2", "confirm_stopping"), ("chamber.channel_1", "confirm_scaling")],
)
async def test_a_thermostat_that_a_new_scale_stops_is_named_first(dialog, bridge, sensor, page):
    bridge.devices["lamp"]["config"] |= {"load": "heater", "thermostat": {"sensor": sensor}}
    bridge.announce()
    bridge.refuse("set_settings", "confirmation_required", "the relays may switch")
    await fill(dialog, scale_end=100)
    assert dialog.step == page
    assert ("Bench lamp" in dialog.placeholders["loads"]) == (page == "confirm_stopping")

    bridge.answer("set_settings")
    await dialog.choose("write_scaling")
    assert [each["confirm"] for each in bridge.arguments("set_settings")] == [False, True]


async def test_an_instrument_that_cannot_be_read_shows_no_form(hass, bridge, entry):
    bridge.refuse("get_settings", "offline", "chamber is offline")
    dialog = await open_options(hass, entry, "choose_channel")
    assert dialog.choices("channel") == ["Chamber: Air (1)", "Chamber: Channel 2"]
    await dialog.submit(channel="chamber/1")

    assert dialog.step == "choose_channel"
    assert "chamber is offline" in dialog.errors["base"]


async def test_the_channels_relays_are_named_and_the_others_kept(dialog, bridge):
    typed = {"relay_4_name": "Humidifier", "relay_5_enabled": False, "relay_3_name": "Relay 3"}
    bridge.refuse("update_device", "invalid_value", "too long", field="relays.4.name")
    await fill(dialog, relays=typed)
    assert dialog.errors == {"relays": "Invalid value: too long"}
    assert not dialog.result["data_schema"].schema["relays"].options["collapsed"]

    bridge.answer("update_device")
    await dialog.submit(**dialog.values)
    named = {"4": {"name": "Humidifier", "enabled": True}, "5": {"enabled": False}}
    relays = bridge.devices["chamber"]["config"]["relays"] | named
    assert dialog.step == "channel_written"
    assert bridge.requests[-1][1:] == ("update_device", {"device": "chamber", "relays": relays})


async def test_the_relays_of_a_regulator_from_the_file_are_named_only_there(hass, bridge, entry):
    bridge.devices["chamber"]["source"] = "file"
    bridge.announce()
    bridge.answer("get_settings", settings=CHANNEL_2)
    bridge.answer("set_settings")
    dialog = await open_options(hass, entry, "choose_channel")
    await dialog.submit(channel="chamber/2")
    await dialog.submit(**dialog.values)
    assert "relays" not in dialog.values
    await dialog.submit(**dialog.values)

    assert (dialog.step, bridge.arguments("update_device")) == ("channel_written", [])


async def test_an_untouched_form_writes_nothing(dialog, bridge):
    await fill(dialog)
    assert (dialog.step, [name for _, name, _ in bridge.requests]) == (
        "channel_written",
        ["get_settings"],
    )


async def test_another_input_takes_its_signals_along(dialog, bridge):
    await fill(dialog, input="voltage", signal_end=10)
    assert bridge.arguments("set_settings")[0]["settings"] == {
        "channel_2_input": "voltage",
        "channel_2_signal_start": 4,
        "channel_2_signal_end": 10,
    }


async def test_a_relay_that_was_named_elsewhere_meanwhile_keeps_its_name(dialog, bridge):
    bridge.devices["chamber"]["config"]["relays"]["5"]["name"] = "Dryer"
    bridge.announce()
    bridge.answer("update_device")
    await dialog.submit(**dialog.values)
    await dialog.submit(
        **dialog.values | {"relays": dialog.values["relays"] | {"relay_4_name": "Mist"}}
    )

    relays = bridge.arguments("update_device")[0]["relays"]
    assert [relays[each]["name"] for each in "45"] == ["Mist", "Dryer"]


async def test_each_relay_whose_points_cross_is_asked_about_first(dialog, bridge):
    await fill(dialog, first_close_at=12, second_open_at=20.5)
    assert "Relay 4" in dialog.text
    assert "Now: on at 0, off at 10\n- New: on at 12, off at 10" in dialog.text
    await dialog.choose("points")
    await dialog.submit(**dialog.values)
    await dialog.choose("reverse")
    assert "Relay 5" in dialog.text
    assert not bridge.arguments("set_settings")

    await dialog.choose("reverse")
    settings = {"relay_4_close_at": 12, "relay_5_open_at": 20.5}
    assert bridge.arguments("set_settings") == [{"settings": settings, "confirm": False}]


@pytest.mark.parametrize(
    ("elsewhere", "typed", "step"),
    [
        ({"relay_4_open_at": 4}, 6, "confirm_reversing"),
        ({"relay_4_open_at": 20}, 12, "channel_written"),
        ({"relay_4_open_at": 0}, 12, "channel_written"),
    ],
)
async def test_a_crossing_is_judged_by_the_present_points(dialog, bridge, elsewhere, typed, step):
    bridge.answer("get_settings", settings=CHANNEL_2 | elsewhere)
    await fill(dialog, first_close_at=typed)
    assert dialog.step == step
