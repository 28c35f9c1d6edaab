"""The bridge remembers each unit's settings, and a spare takes a unit's place in one step."""

import pytest

from lab2mqtt.errors import BridgeError
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually

CHOSEN = {"full_scale": "16 g", "shock_threshold": 3, "shock_duration": 10}
pytestmark = pytest.mark.slow


def site(bridge, *others, **units):
    wire = bridge.wire(*units.values(), *others, baud_rate=57600, timing=True)
    keys = {name: keys_for(unit, wire.port, poll_interval=1) for name, unit in units.items()}
    bridge.write(keys)
    return wire


def problems(bridge, device="unit"):
    return bridge.info()[device]["problems"]


async def lose(bridge, wire, old, device="unit"):
    wire.remove(old)
    await until(lambda: bridge.published.last(f"{device}/availability") == "offline")


async def swap(bridge, wire, old, new):
    await lose(bridge, wire, old)
    wire.add(new)
    await bridge.online("unit")


async def refusal(bridge, action, device="unit", **arguments):
    with pytest.raises(BridgeError) as caught:
        await bridge.do(device, action, **arguments)
    return caught.value


KINDS = {
    "sensor": (Accelerometer, CHOSEN, "“Shock threshold” is 0.625 g (was 3 g)"),
    "dimmer": (Dimmer, {"frequency": "20 kHz"}, "“Switching frequency” is 1 kHz (was 20 kHz)"),
}
each_kind = pytest.mark.parametrize(("make", "chosen", "listed"), KINDS.values(), ids=KINDS)


def without_level(settings):
    return {key: value for key, value in vars(settings).items() if key not in ("level", "storing")}


@each_kind
@virtually
async def test_a_spare_is_noticed_and_gets_the_old_settings(bridge, make, chosen, listed):
    old, spare = make(), make()
    wire = site(bridge, unit=old)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=chosen)
        await swap(bridge, wire, old, spare)
        await until(lambda: problems(bridge) == ["settings_differ"])
        assert listed in bridge.published.last("unit/last_error")
        assert listed in bridge.info()["unit"]["details"]["settings_differ"]
    async with bridge.running():
        assert problems(bridge) == ["settings_differ"]
        assert without_level(spare.settings) != without_level(old.settings)
        assert (await bridge.do("unit", "restore_settings"))["changed"] == list(chosen)
        assert without_level(spare.saved) == without_level(old.saved)
        assert problems(bridge) == []
        assert not bridge.published.json("unit/last_error/attributes")["active"]


@each_kind
@virtually
async def test_keeping_the_new_settings_writes_nothing(bridge, make, chosen, listed):
    old, spare = make(), make()
    wire = site(bridge, unit=old)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=chosen)
        await swap(bridge, wire, old, spare)
        writes = len(spare.writes)
        await bridge.do("unit", "keep_settings")
        assert (problems(bridge), len(spare.writes)) == ([], writes)
    async with bridge.running():
        assert problems(bridge) == []
        assert not (await bridge.do("unit", "restore_settings"))["changed"]


@each_kind
@virtually
async def test_the_same_unit_never_differs_whatever_was_left_unsaved(bridge, make, chosen, listed):
    unit = make()
    site(bridge, unit=unit)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=chosen, save=False)
    async with bridge.running():
        assert problems(bridge) == []
        unit.power_cycle()
        key, value = next(iter(chosen.items()))
        await until(lambda: bridge.published.last(f"unit/{key}") != value)
        await bridge.do("unit", "set_settings", settings=chosen)
        assert "settings_differ" not in "".join(bridge.published.on("bridge/info"))
    unit.power_cycle()
    async with bridge.running():
        assert problems(bridge) == []


@virtually
async def test_one_change_to_a_spare_forgets_no_other_setting(bridge):
    old, spare = Accelerometer(), Accelerometer()
    wire = site(bridge, unit=old)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=CHOSEN)
        await swap(bridge, wire, old, spare)
        assert spare.armed
        await bridge.do(
            "unit", "set_settings", settings={"shock_duration": 20, "full_scale": "2 g"}
        )
        await bridge.do("unit", "set_address", address=4, confirm=True)
        assert problems(bridge) == ["settings_differ"]
        restored = (await bridge.do("unit", "restore_settings"))["settings"]
        assert [restored[key] for key in CHOSEN] == ["2 g", 127 / 64, 20]
        assert problems(bridge) == []


@virtually
async def test_a_factory_reset_and_a_declined_alarm_are_no_difference(bridge):
    site(bridge, unit=Accelerometer(3))
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=CHOSEN)
        await bridge.do("unit", "factory_reset", confirm=True)
        await bridge.do("unit", "set_settings", settings={"alarm_output": "off"})
        assert "settings_differ" not in "".join(bridge.published.on("bridge/info"))
    async with bridge.running():
        assert problems(bridge) == ["alarms_disarmed"]


@virtually
async def test_every_difference_of_a_sensor_is_named_within_a_states_length(bridge):
    unit = Accelerometer()
    site(bridge, unit=unit)
    async with bridge.running():
        others = {"analog_output": 0, "analog_axis": 2, "analog_behavior": 1, "alarm_output": 3}
        unit.configure(full_scale=3, threshold=9, duration=9, save=True, **others)
        await until(lambda: "Behavior" in (bridge.published.last("unit/last_error") or ""))
        message = bridge.published.last("unit/last_error")
        assert (message.count("“"), message[-14:]) == (7, "keep_settings.")


@pytest.mark.parametrize(
    "options", [{}, {"node_change": "after_save"}, {"node_change": "unacknowledged"}]
)
@virtually
async def test_a_new_sensor_is_adopted_and_reports_shocks(bridge, options):
    old, spare = Accelerometer(5), Accelerometer(**options)
    wire = site(bridge, unit=old)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings=CHOSEN)
        assert "is online" in str(await refusal(bridge, "adopt", confirm=True))
        await lose(bridge, wire, old)
        assert "No sensor answers at address 0" in str(await refusal(bridge, "adopt", confirm=True))
        wire.add(spare)
        assert (await refusal(bridge, "adopt")).code == "confirmation_required"
        assert not spare.writes

        assert "full_scale" in (await bridge.do("unit", "adopt", confirm=True))["changed"]
        assert bridge.published.last("unit/availability") == "online"
        assert spare.saved == spare.settings == old.saved
        assert "settings_differ" not in "".join(bridge.published.on("bridge/info"))
        spare.knock(5)
        await until(lambda: bridge.published.on("unit/shock"))


@virtually
async def test_a_used_sensor_with_the_right_settings_keeps_its_new_address(bridge):
    old = Accelerometer(5)
    wire = site(bridge, unit=old)
    async with bridge.running():
        await lose(bridge, wire, old)
        wire.add(spare := Accelerometer(9, settings=old.saved))
        await bridge.do("unit", "adopt", from_address=9, confirm=True)
        assert spare.saved == old.saved


@pytest.mark.parametrize("is_online", [True, False])
@virtually
async def test_adopt_never_moves_the_sensor_of_another_device(bridge, is_online):
    old, other = Accelerometer(5), Accelerometer(0)
    wire = site(bridge, unit=old, other=other)
    async with bridge.running():
        await lose(bridge, wire, old)
        if not is_online:
            await lose(bridge, wire, other, "other")
            wire.add(other)
        error = await refusal(bridge, "adopt", confirm=True)
        assert (error.field, "belongs to other" in str(error)) == ("from_address", True)
        assert other.settings.node == 0


@virtually
async def test_adopt_leaves_a_sensor_whose_own_move_was_not_saved(bridge):
    old, other = Accelerometer(5), Accelerometer(0)
    wire = site(bridge, unit=old, other=other)
    async with bridge.running():
        other.ignore_write(0xAA, count=None)
        other.drop_reply(0xAA, count=None)
        await refusal(bridge, "set_address", "other", address=7, confirm=True)
        await lose(bridge, wire, old)
        other.power_cycle()
        assert "belongs to other" in str(await refusal(bridge, "adopt", confirm=True))


@virtually
async def test_two_new_sensors_are_not_moved_together(bridge):
    old, spares = Accelerometer(5), [Accelerometer(), Accelerometer()]
    wire = site(bridge, *spares, unit=old)
    async with bridge.running():
        await lose(bridge, wire, old)
        for _ in range(10):
            assert "More than one sensor" in str(await refusal(bridge, "adopt", confirm=True))
        assert not spares[0].writes
        wire.remove(spares[1])
        await bridge.do("unit", "adopt", confirm=True)
        assert spares[0].saved.node == 5


def regulator_site(bridge):
    old, spare = Regulator(), Regulator(serial_number="654321")
    wire = bridge.wire(old, timing=True)
    bridge.write({"unit": keys_for(old, wire.port, poll_interval=1)})
    return wire, old, spare


@virtually
async def test_another_regulator_gets_the_old_set_up_only_when_that_is_confirmed(bridge):
    wire, old, spare = regulator_site(bridge)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings={"channel_2_alarm_low": -7})
        old.set_parameter(1, 11, -55)  # on its keypad
        await until(lambda: bridge.published.last("unit/channel_1_alarm_low") == "-5.5")
        await swap(bridge, wire, old, spare)
    async with bridge.running():
        assert problems(bridge) == ["unit_changed"]
        await bridge.do("unit", "get_settings")
        assert (await refusal(bridge, "restore_settings")).code == "confirmation_required"
        assert not spare.writes
        await bridge.do("unit", "restore_settings", confirm=True)
        assert (spare.setups, problems(bridge)) == (old.setups, [])


@virtually
async def test_another_regulator_can_keep_its_own_set_up(bridge):
    wire, old, spare = regulator_site(bridge)
    async with bridge.running():
        await bridge.do("unit", "set_settings", settings={"channel_2_alarm_low": -7})
        await swap(bridge, wire, old, spare)
        await bridge.do("unit", "keep_settings")
        assert problems(bridge) == []
        assert not (await bridge.do("unit", "restore_settings"))["changed"]
        assert not spare.writes


@virtually
async def test_a_sensor_is_adopted_behind_a_slow_gateway(bridge):
    old, spare = Accelerometer(5), Accelerometer()
    wire = site(bridge, unit=old)
    for each in (old, spare):
        each.delay_reply(0.2, count=None)
    async with bridge.running():
        await bridge.online("unit")
        await lose(bridge, wire, old)
        wire.add(spare)
        await bridge.do("unit", "adopt", confirm=True)
        assert spare.saved == old.saved
