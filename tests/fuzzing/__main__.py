"""Fuzzes one target with atheris, for scripts/fuzz. Further arguments go to libFuzzer."""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["lab2mqtt"]):
    from tests.fuzzing.targets import TARGETS

FINDINGS = Path(__file__).with_name("findings")


def main():
    name, folder, *options = sys.argv[1:]
    target, corpus, words = TARGETS[name], Path(folder, "corpus"), Path(folder, "words")
    corpus.mkdir()
    FINDINGS.mkdir(exist_ok=True)
    for number, example in enumerate(target.examples):
        (corpus / str(number)).write_bytes(example)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.words)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    settings = [f"-dict={words}", f"-artifact_prefix={FINDINGS}/{name}-"]
    # Python is too slow to wait until libFuzzer allows longer inputs by itself.
    settings += [f"-max_len={2 * max(map(len, target.examples)) + 30}", "-len_control=0"]
    with target.open() as feed:
        atheris.Setup([sys.argv[0], *settings, *options, str(corpus)], feed)
        atheris.Fuzz()


main()
