"""An output's named states, and that only its own methods change it."""

import ast
from pathlib import Path

from lab2mqtt.devices import idp_pwm1
from lab2mqtt.devices.idp_pwm1.loads import Load
from lab2mqtt.devices.idp_pwm1.output.states import TRANSITIONS, Activity, Event, Mode
from tests.support.output_bench import HEARD, UNHEARD, OutputBench


def activities(bench, *fates):
    """Return the activity before each step, and after the last."""
    seen = [bench.control.state.activity.name]
    for fate in fates:
        assert bench.step(fate)
        seen.append(bench.control.state.activity.name)
    return seen


def test_the_table_has_every_state_and_every_event():
    assert TRANSITIONS.keys() == {*Mode, *Activity}
    assert {event for row in TRANSITIONS.values() for event in row} == {*Event}
    for state, row in TRANSITIONS.items():
        assert {type(each) for each in row.values()} <= {type(state)}


def test_an_off_interrupts_every_activity():
    assert {TRANSITIONS[each][Event.OFF] for each in Activity} == {Activity.OFF_DUE}


def test_a_jump_is_written_and_read_back():
    bench = OutputBench()
    bench.command("ON")
    assert activities(bench, HEARD, HEARD) == ["JUMP_DUE", "JUMP_SENT", "IDLE"]


def test_an_off_to_a_silent_dimmer_is_repeated_until_it_answers():
    bench = OutputBench(Load("heater", keeps_level=False))
    bench.command("0")
    assert activities(bench, *[UNHEARD] * 4) == [
        *("OFF_DUE", "OFF_SENT", "SILENT_OFF_DUE", "SILENT_OFF_DUE", "STALLED")
    ]
    bench.now = bench.control.owed_off.due_at
    assert activities(bench, HEARD, HEARD) == ["STALLED", "SILENT_OFF_SENT", "IDLE"]


def test_a_stopping_output_is_never_regulated_again():
    bench = OutputBench(Load("heater", keeps_level=False))
    bench.control.stop(bench.now, leaving=False)
    bench.control.begin_regulating()
    bench.control.regulate(50, bench.now)
    bench.run(1)
    assert (bench.control.state.mode, bench.dimmer.level) == (Mode.STOPPING, 0)


def test_no_object_assigns_a_field_of_another():
    dimmer = Path(idp_pwm1.__file__).parent
    files = [dimmer / "driver.py", *dimmer.glob("output/*.py")]
    files += dimmer.parents[1].glob("control/*.py")
    assignments = [
        f"{file.name}: {ast.unparse(node)}"
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    ]
    assert len(assignments) > 100
    assert [
        each for each in assignments if each.partition(": ")[2].rpartition(".")[0] != "self"
    ] == []
