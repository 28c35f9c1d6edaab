"""Fits the model at the end of a tuning run, off the event loop."""

import asyncio
import logging
import time
from collections.abc import Callable

from lab2mqtt.tasks import Tasks

from .regulation import Regulation
from .tuning.experiment import Experiment
from .tuning.failure import TuningError
from .tuning.fit import fit
from .tuning.model import HeaterModel
from .tuning.response import StepResponse

_LOG = logging.getLogger(__name__)
_PAUSE = 1e-4


async def fit_in_a_thread(response: StepResponse) -> HeaterModel:
    # A thread that never pauses keeps the interpreter's lock from the event loop for 5 ms a time.
    return await asyncio.to_thread(fit, response, lambda: time.sleep(_PAUSE))


class Calculation:
    """Runs `fit` in a thread. `on_result` gets what it finds, unless the run was cancelled."""

    def __init__(
        self,
        regulation: Regulation,
        tasks: Tasks,
        on_result: Callable[[HeaterModel | TuningError], None],
    ) -> None:
        self._regulation, self._tasks, self._on_result = regulation, tasks, on_result
        self._started_for: Experiment | None = None

    def start_if_due(self) -> None:
        experiment = self._regulation.experiment
        if experiment and experiment.response and experiment is not self._started_for:
            self._started_for = experiment
            self._tasks.spawn("tuning a heater", self._run(experiment, experiment.response))

    async def _run(self, experiment: Experiment, response: StepResponse) -> None:
        result: HeaterModel | TuningError
        try:
            result = await fit_in_a_thread(response)
        except TuningError as error:
            result = error
        except (ArithmeticError, ValueError):  # the run must end, whatever the readings were
            _LOG.exception("Bug in fitting a heater's model")
            result = TuningError("disturbed", "the readings could not be evaluated; tune again")
        if experiment is self._regulation.experiment:
            self._on_result(result)
