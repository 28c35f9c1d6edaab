"""What goes wrong in a chaos run. Each fault begins, yields for how many seconds, and ends."""

from dataclasses import replace

from tests.chaos.bath import ROOM, TARGET
from tests.chaos.plant import FAILSAFE, HOME_ASSISTANT_FAILSAFE, LOADS, SENSORS
from tests.support.lab import Dimmer, Faults

# With an alarm's last byte, noise could complete a valid frame, which nobody can tell from one.
NOISE = Faults.noise_bytes.replace(b"\x3c", b"")
_NOTICEABLE = 1.5
"""A DO 9404 that is away for less than a poll leaves no sign that its relays dropped."""


def _pick_wire(run, rng):
    name = rng.choice(["rs485", "rs485", "rs232", "gateway"])
    run.truth.note(f"  on {name}")
    return run.plant.wires[name]


def _on_a_wire(run, rng, **faults):
    wire = _pick_wire(run, rng)
    run.truth.note(f"  {faults}")
    wire.set_faults(noise_bytes=NOISE, **faults)
    yield rng.uniform(2, 6)
    wire.set_faults(**{key: getattr(Faults, key) for key in faults})


def noise(run, rng):
    yield from _on_a_wire(run, rng, noise_rate=rng.choice([2, 20, 100]))


def echo(run, rng):
    yield from _on_a_wire(run, rng, echo=True)


def split_replies(run, rng):
    yield from _on_a_wire(run, rng, split=rng.choice([1, 2, 3, 4]))


def late_replies(run, rng):
    late_by = round(rng.uniform(0.2, 1.2), 2)
    yield from _on_a_wire(run, rng, late_chance=rng.choice([0.05, 0.3, 1]), late_by=late_by)


def lost_replies(run, rng):
    yield from _on_a_wire(run, rng, drop_chance=rng.choice([0.05, 0.3]))


def misheard_writes(run, rng):
    yield from _on_a_wire(run, rng, mishear_chance=rng.choice([0.2, 0.6]))


def bit_flips(run, rng):
    wire, rate = _pick_wire(run, rng), rng.choice([0.01, 0.05])
    names = [name for name, unit in run.plant.units.items() if unit in wire.instruments]
    run.truth.flipping |= dict.fromkeys(names, (rate, rng))
    yield rng.uniform(2, 6)
    for name in names:
        run.truth.flipping.pop(name, None)


def replies_lost_one_way(run, rng):
    """The dimmer obeys, but its replies are lost."""
    name = rng.choice(list(LOADS))
    run.truth.note(f"  of {name}")
    run.truth.change_unit(name, lambda unit: unit.drop_reply(count=None))
    yield rng.uniform(1, 6)
    run.truth.change_unit(name, lambda unit: unit.behave())


def home_assistants_will(run, rng):
    if run.users.home_assistant_is_gone:
        return
    run.users.lose_home_assistant()
    yield HOME_ASSISTANT_FAILSAFE + rng.uniform(1, 3)
    run.users.find_home_assistant()


def _start_an_action(run, rng, names):
    name = rng.choice(names)
    run.truth.note(f"  of {name}")
    run.users.disturb(name)
    run.users.change_several_settings(name, rng)
    return name


def edit(run, rng):
    run.edits.rename(_start_an_action(run, rng, [*run.plant.units, "fan"]))
    yield 0


def removal(run, rng):
    # A file whose thermostat has no sensor is refused, so the regulator stays.
    name = _start_an_action(run, rng, [*SENSORS, *LOADS, "fan"])
    if name in SENSORS:
        run.shocks.allow_losses()
    run.edits.remove(name)
    yield rng.uniform(0, 3)
    run.edits.put_back(name)


def alarms_beside_replies(run, rng):
    wire = run.plant.wires["rs485"]
    wire.set_faults(alarm_before_chance=0.1, alarm_after_chance=0.1)
    yield rng.uniform(2, 6)
    wire.set_faults(alarm_before_chance=0, alarm_after_chance=0)


def unplugging(run, rng):
    wire = _pick_wire(run, rng)
    if wire is run.plant.wires["rs485"]:
        run.shocks.allow_losses()
    wire.unplug()
    yield rng.uniform(0.1, 5)
    wire.plug()


def frozen_gateway(run, rng):
    run.plant.wires["gateway"].freeze()
    yield 0


def power_cut(run, rng):
    name = rng.choice(list(run.plant.units))
    run.truth.note(f"  of {name}")
    run.users.excuse(name)
    run.truth.change_unit(name, lambda unit: unit.power_off())
    yield _NOTICEABLE + rng.uniform(0, 4)
    _restart(run, name, lambda unit: unit.power_on())


def brownout(run, rng):
    """Too short for any request to go unanswered."""
    name = rng.choice([*SENSORS, *LOADS])
    run.truth.note(f"  of {name}")
    run.users.excuse(name)
    _restart(run, name, lambda unit: unit.power_cycle())
    yield 0


def _restart(run, name, restart):
    def restart_and_look(unit):
        restart(unit)
        run.users.restarted(name, unit)
        if name == "heater" and unit.level and name not in run.spares.fitted:
            run.report("unasked change", f"the heater came back from a power cut at {unit.level}")

    run.users.excuse(name)
    run.truth.change_unit(name, restart_and_look)


def spare_dimmer(run, rng):
    """A heater's dimmer is swapped for a factory-new one, which comes on at full power."""
    name = rng.choice(["heater", "mat"])
    run.truth.note(f"  of {name}")
    run.users.disturb(name)
    run.truth.change_unit(name, lambda unit: unit.power_off())
    yield _NOTICEABLE + rng.uniform(0, 4)

    def swap(unit):
        unit.power_off()  # another fault may have brought the power back
        unit.saved = replace(Dimmer().saved, baud_rate=unit.baud_rate)
        unit.power_on()

    run.spares.fitted.add(name)
    _restart(run, name, swap)


def _probe_fault(run, reading):
    """The probe stays faulty until BathCheck has judged the round."""
    plant = run.plant.bath.plant
    plant.false_reading = plant.false_reading or reading
    yield 0


def frozen_probe(run, rng):
    yield from _probe_fault(run, TARGET - 0.3)


def fallen_probe(run, rng):
    yield from _probe_fault(run, ROOM)


def keypad_session(run, rng):
    run.truth.change_unit("chamber", lambda unit: unit.enter_menu())
    yield _NOTICEABLE + rng.uniform(0, 4)
    while not run.plant.units["chamber"].in_menu:  # a power cut or another session closed it
        run.truth.change_unit("chamber", lambda unit: unit.enter_menu())
        yield _NOTICEABLE
    channel, number, value = rng.choice(
        [
            (1, 2, rng.choice([1, 2])),
            (1, 5, rng.choice([1200, 1300])),
            (1, 9, rng.choice([120, 200])),
            (2, 7, rng.choice([380, 400, 470])),
            (2, 12, rng.choice([700, 800])),
        ]
    )
    run.truth.note(f"  C{channel}F{number:02} becomes {value}")
    run.truth.change_unit("chamber", lambda unit: unit.set_parameter(channel, number, value))
    run.truth.change_unit("chamber", lambda unit: unit.leave_menu())


def broker_restart(run, rng):
    run.users.disconnect()
    run.broker.kill()
    run.checker.forget_availability()
    yield rng.choice([0.1, 1, FAILSAFE + 2])
    if not run.broker.running:
        run.broker.start()
        run.mqtt.sync()


def _bridge_outage(run, rng, end):
    run.users.disconnect()
    run.shocks.allow_losses()
    if run.bridge.running:
        end()
    run.checker.forget_availability()
    yield rng.uniform(0, 2)
    if not run.bridge.running:
        run.bridge.start()


def bridge_kill(run, rng):
    yield from _bridge_outage(run, rng, run.bridge.kill)


def _ending_with_heaters_off(run, rng, end):
    """Once `end` has returned, each heater must be off, or the log must say that it may not be."""

    def end_and_look():
        end()
        log = run.bridge.run_log
        dimmers = {name: run.plant.units[name] for name in ("heater", "mat")}
        for name, dimmer in (dimmers | {"bath": run.plant.bath.dimmer}).items():
            warnings = (f"{name}: off could not be confirmed", f"{name} may still be on")
            if dimmer.level and not any(each in log for each in warnings):
                run.report("unguarded heat", f"the bridge left {name} on, and did not say so")

    is_up = run.checker.is_online("bridge")
    yield from _bridge_outage(run, rng, end_and_look if is_up else run.bridge.kill)


def bridge_restart(run, rng):
    def stop():
        if (code := run.bridge.stop()) != 0:
            run.report("bug", f"the bridge exited with {code} when asked to stop")

    yield from _ending_with_heaters_off(run, rng, stop)


def kill_under_the_watcher(run, rng):
    def kill():
        run.bridge.kill_bridge()
        run.bridge.wait_exit()

    yield from _ending_with_heaters_off(run, rng, kill)


def kill_and_broken_file(run, rng):
    """The bridge and its watcher die together, and the next start finds an error in the file."""

    def kill_and_fail():
        bridge = run.bridge
        bridge.kill()
        bridge.config["no_such_key"] = True
        bridge.start()
        del bridge.config["no_such_key"]
        if (code := bridge.wait_exit()) != 2:
            run.report("bug", f"the bridge exited with {code} at an error in its file")

    yield from _ending_with_heaters_off(run, rng, kill_and_fail)


END_THE_PROCESS = (bridge_kill, bridge_restart, kill_under_the_watcher, kill_and_broken_file)
FAULTS = (
    *END_THE_PROCESS,
    noise,
    echo,
    split_replies,
    late_replies,
    lost_replies,
    misheard_writes,
    bit_flips,
    replies_lost_one_way,
    home_assistants_will,
    edit,
    removal,
    alarms_beside_replies,
    unplugging,
    frozen_gateway,
    power_cut,
    brownout,
    spare_dimmer,
    frozen_probe,
    fallen_probe,
    keypad_session,
    broker_restart,
)
