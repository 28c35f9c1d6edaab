"""Simulated wires and ports. Shares no code with the drivers.

On a pseudo-terminal, an instrument hears only a host that has set the instrument's baud rate.
In tests, instruments stand still unless told otherwise, and `lab.standard(full=True)` gives the
demo's lab. A test reads the true state from these names, and controls the simulation with them:

Any instrument
    Read: commands, writes, received(command), misheard.
    Control: power_off, power_on, power_cycle, silent, drop_ack, drop_reply, delay_reply,
    ignore_write, refuse_write, mishear, alter_reply, behave. `exchange` needs no wire.
Accelerometer
    Read: settings, saved, alarms_sent, alarms_lost, alarm_rate, analog_level().
    Control: configure, knock, alarm, vibrate, move, pin, unpin, temperature.
Dimmer
    Read: level, levels, history, settings, saved, memory, cell_writes, eeprom_writes.
    Control: configure.
Regulator
    Read: value(channel), relays, setups, parameter(channel, number), resets.
    Control: pin, pin_signal, break_loop, unpin, show_error, enter_menu, set_parameter, leave_menu,
    shows_signal, attach(channel, plant), serial_number.
Plant, which a heater warms
    Read: temperature, probe.
    Control: gain, ambient, time_constant, delay, probe_attached.
A line
    Read: port, baud_rate, received, sent, requests_lost, bits_flipped.
    Control: set_faults, clear_faults, disturb_reply, inject, add, remove, unplug, plug.
    A gateway also has freeze.
"""
