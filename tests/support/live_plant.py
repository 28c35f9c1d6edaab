"""A heated plant that runs in real time, between a simulated dimmer and a simulated regulator."""

import threading
import time

from tests.support.plants import HeatedPlant

STEP = 0.02


class LivePlant:
    """While it is entered, the dimmer heats the plant and the regulator's channel 1 reads it."""

    def __init__(self, spec, dimmer, regulator):
        self._plant, self._dimmer, self._regulator = HeatedPlant(spec), dimmer, regulator
        self.course = [self._plant.temperature]
        """The true temperature after each STEP."""
        self.false_reading = None
        """What a faulty probe reads in place of the temperature."""
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._run)

    def __enter__(self):
        self._show_reading()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _run(self):
        began, plant = time.monotonic(), self._plant
        while not self._stop.wait(STEP):
            while plant.time + STEP <= time.monotonic() - began:
                plant.advance(STEP, self._dimmer.level / 255)
                self.course.append(plant.temperature)
            self._show_reading()

    def _show_reading(self):
        self._regulator.pin(1, self.false_reading or self._plant.read())
