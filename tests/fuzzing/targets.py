"""Everything that is fuzzed, each with the inputs to start from."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

from tests.fuzzing import lines, messages


class Target(NamedTuple):
    """One thing to fuzz, with the fuzzer's dictionary and its first inputs."""

    open: Callable
    """Makes a context manager for a function that takes bytes, and raises if they show a bug."""
    words: Sequence[bytes]
    examples: Sequence[bytes]


def _line(requests):
    examples = [bytes([index]) + word for index in range(len(requests)) for word in lines.WORDS]
    return Target(lambda: nullcontext(partial(lines.run_script, requests)), lines.WORDS, examples)


TARGETS = {
    "accelerometer": _line(lines.ACCELEROMETER),
    "dimmer": _line(lines.DIMMER),
    "regulator": _line(lines.REGULATOR),
    "payloads": Target(
        messages.running_bench,
        [word.encode() for word in messages.WORDS],
        [bytes([index]) + text.encode() for index, text in enumerate(messages.EXAMPLES.values())],
    ),
}
