"""What goes wrong in a chaos run. Each fault begins, yields for how many seconds, and ends."""

from tests.chaos.plant import FAILSAFE, HOME_ASSISTANT_FAILSAFE, LOADS, SENSORS
from tests.support.lab import Faults

# With an alarm's last byte, noise could complete a valid frame, which nobody can tell from one.
NOISE = Faults.noise_bytes.replace(b"\x3c", b"")
_NOTICEABLE = 1.5
"""A DO 9404 that is away for less than a poll leaves no sign that its relays dropped."""


def _pick_wire(run, chance):
    name = chance.choice(["rs485", "rs485", "rs232", "gateway"])
    run.ledger.note(f"  on {name}")
    return run.plant.wires[name]


def _on_a_wire(run, chance, **faults):
    wire = _pick_wire(run, chance)
    run.ledger.note(f"  {faults}")
    wire.set_faults(noise_bytes=NOISE, **faults)
    yield chance.uniform(2, 6)
    wire.set_faults(**{key: getattr(Faults, key) for key in faults})


def noise(run, chance):
    yield from _on_a_wire(run, chance, noise_rate=chance.choice([2, 20, 100]))


def echo(run, chance):
    yield from _on_a_wire(run, chance, echo=True)


def split_replies(run, chance):
    yield from _on_a_wire(run, chance, split=chance.choice([1, 2, 3, 4]))


def late_replies(run, chance):
    late_by = round(chance.uniform(0.2, 1.2), 2)
    yield from _on_a_wire(run, chance, late_chance=chance.choice([0.05, 0.3, 1]), late_by=late_by)


def lost_replies(run, chance):
    yield from _on_a_wire(run, chance, drop_chance=chance.choice([0.05, 0.3]))


def misheard_writes(run, chance):
    yield from _on_a_wire(run, chance, mishear_chance=chance.choice([0.2, 0.6]))


def bit_flips(run, chance):
    wire, rate = _pick_wire(run, chance), chance.choice([0.01, 0.05])
    names = [name for name, unit in run.plant.units.items() if unit in wire.instruments]
    run.ledger.flipping |= dict.fromkeys(names, (rate, chance))
    yield chance.uniform(2, 6)
    for name in names:
        run.ledger.flipping.pop(name, None)


def replies_lost_one_way(run, chance):
    """The dimmer obeys, but is not heard."""
    name = chance.choice(list(LOADS))
    run.ledger.note(f"  of {name}")
    run.ledger.steer(name, lambda unit: unit.drop_reply(count=None))
    yield chance.uniform(1, 6)
    run.ledger.steer(name, lambda unit: unit.behave())


def home_assistants_will(run, chance):
    if run.users.home_assistant_is_gone:
        return
    run.users.lose_home_assistant()
    yield HOME_ASSISTANT_FAILSAFE + chance.uniform(1, 3)
    run.users.find_home_assistant()


def _amid_an_action(run, chance, names):
    name = chance.choice(names)
    run.ledger.note(f"  of {name}")
    run.users.disturb(name)
    run.users.change_several_settings(name, chance)
    return name


def edit(run, chance):
    run.edits.rename(_amid_an_action(run, chance, [*run.plant.units, "fan"]))
    yield 0


def removal(run, chance):
    # A file whose thermostat has no sensor is refused, so the regulator stays.
    name = _amid_an_action(run, chance, [*SENSORS, *LOADS, "fan"])
    if name in SENSORS:
        run.shocks.go_blind()
    run.edits.remove(name)
    yield chance.uniform(0, 3)
    run.edits.put_back(name)


def alarms_beside_replies(run, chance):
    wire = run.plant.wires["rs485"]
    wire.set_faults(alarm_before_chance=0.1, alarm_after_chance=0.1)
    yield chance.uniform(2, 6)
    wire.set_faults(alarm_before_chance=0, alarm_after_chance=0)


def unplugging(run, chance):
    wire = _pick_wire(run, chance)
    if wire is run.plant.wires["rs485"]:
        run.shocks.go_blind()
    wire.unplug()
    yield chance.uniform(0.1, 5)
    wire.plug()


def frozen_gateway(run, chance):
    run.plant.wires["gateway"].freeze()
    yield 0


def power_cut(run, chance):
    name = chance.choice(list(run.plant.units))
    run.ledger.note(f"  of {name}")
    run.users.excuse(name)
    run.ledger.steer(name, lambda unit: unit.power_off())
    yield _NOTICEABLE + chance.uniform(0, 4)
    _restart(run, name, lambda unit: unit.power_on())


def brownout(run, chance):
    """Too short for any request to go unanswered."""
    name = chance.choice([*SENSORS, *LOADS])
    run.ledger.note(f"  of {name}")
    run.users.excuse(name)
    _restart(run, name, lambda unit: unit.power_cycle())
    yield 0


def _restart(run, name, restart):
    def restart_and_look(unit):
        restart(unit)
        run.users.restarted(name, unit)
        if name == "heater" and unit.level:
            run.report("unasked change", f"the heater came back from a power cut at {unit.level}")

    run.users.excuse(name)
    run.ledger.steer(name, restart_and_look)


def keypad_session(run, chance):
    run.ledger.steer("chamber", lambda unit: unit.enter_menu())
    yield _NOTICEABLE + chance.uniform(0, 4)
    while not run.plant.units["chamber"].in_menu:  # a power cut or another session closed it
        run.ledger.steer("chamber", lambda unit: unit.enter_menu())
        yield _NOTICEABLE
    channel, number, value = chance.choice(
        [
            (1, 2, chance.choice([1, 2])),
            (1, 5, chance.choice([1200, 1300])),
            (1, 9, chance.choice([120, 200])),
            (2, 7, chance.choice([380, 400, 470])),
            (2, 12, chance.choice([700, 800])),
        ]
    )
    run.ledger.note(f"  C{channel}F{number:02} becomes {value}")
    run.ledger.steer("chamber", lambda unit: unit.set_parameter(channel, number, value))
    run.ledger.steer("chamber", lambda unit: unit.leave_menu())


def broker_restart(run, chance):
    run.users.lose_touch()
    run.broker.kill()
    run.judge.forget_availability()
    yield chance.choice([0.1, 1, FAILSAFE + 2])
    if not run.broker.running:
        run.broker.start()
        run.mqtt.sync()


def _bridge_outage(run, chance, end):
    run.users.lose_touch()
    run.shocks.go_blind()
    if run.bridge.running:
        end()
    run.judge.forget_availability()
    yield chance.uniform(0, 2)
    if not run.bridge.running:
        run.bridge.start()


def bridge_kill(run, chance):
    yield from _bridge_outage(run, chance, run.bridge.kill)


def bridge_restart(run, chance):
    def stop():
        if (code := run.bridge.stop()) != 0:
            run.report("bug", f"the bridge exited with {code} when asked to stop")
        warnings = run.bridge.run_log
        for name in ("heater", "mat"):
            is_told = f"{name}: off could not be confirmed" in warnings
            if run.plant.units[name].level and not is_told:
                run.report("unguarded heat", f"the bridge left {name} on, and did not say so")

    yield from _bridge_outage(
        run, chance, stop if run.judge.is_online("bridge") else run.bridge.kill
    )


END_THE_PROCESS = (bridge_kill, bridge_restart)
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
    keypad_session,
    broker_restart,
)
