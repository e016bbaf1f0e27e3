"""Parsing the numbers of real AT2 and DYNA files against NumPy's text parsers, on one core.

python -m tests.benchmarks.parsing
"""

import io
import time

import numpy as np

from husid.formats.waveforms.numbers import parse_floats
from tests.conftest import SHARED

# The files, and the lines of their headers.
FORMATS = {"AT2": ("peer/download-[cde]/*.AT2", 4), "DYNA": ("esm/turkey-2023/*.ACC.ASC", 64)}
PARSERS = {
    "Husid": parse_floats,
    "np.fromstring": lambda text: np.fromstring(text, np.float32, sep=" "),
    "np.array of split": lambda text: np.array(text.split(), np.float32),
    # The last line of an AT2 file is short, so the lines are joined.
    "np.loadtxt": lambda text: np.loadtxt(io.BytesIO(text.translate(_NO_LINE_ENDS)), np.float32),
}
_NO_LINE_ENDS = bytes.maketrans(b"\r\n", b"  ")


def seconds(parse, texts):
    start = time.process_time()
    for text in texts:
        parse(text)
    return time.process_time() - start


def main():
    for name, (pattern, header) in FORMATS.items():
        paths = sorted((SHARED / "data/waveforms").glob(pattern))
        texts = [path.read_bytes().split(b"\n", header)[-1] for path in paths]
        for text in texts:
            assert parse_floats(text).tobytes() == PARSERS["np.fromstring"](text).tobytes()
        rounds = [[seconds(parse, texts) for parse in PARSERS.values()] for _ in range(3)]
        ours, *theirs = np.min(rounds, axis=0)
        megabytes = sum(map(len, texts)) / 1e6
        print(f"{name}, {len(texts)} files: {megabytes / ours:.0f} MB/s, the same float32 values")
        for parser, taken in zip(list(PARSERS)[1:], theirs, strict=True):
            print(f"  {parser}: {megabytes / taken:.0f} MB/s, {taken / ours:.1f}x")


if __name__ == "__main__":
    main()
