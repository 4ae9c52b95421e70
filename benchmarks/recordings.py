"""``BlockVAMP`` beside ``BSBL`` on recordings of your own, in frames of 512 from 256.

Each file is an .npz with ``signal``, of shape (samples, leads), and its rate ``fs``.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from .performance.vamp import HEADER, ecg_rows
from .report import table

FRAME, RATE = 512, 250


def read_frames(path):
    """Cut every lead into frames, thinned to no less than the usual rate of an ECG."""
    with np.load(path) as saved:
        signal = saved["signal"][:: max(1, int(saved["fs"] // RATE))].astype(float)
    return signal[: len(signal) // FRAME * FRAME].T.reshape(-1, FRAME)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        rows = [
            [path.stem, *row]
            for path in parser.parse_args().files
            for row in ecg_rows(read_frames(path))
        ]
    print(table(["file", *HEADER], rows))


if __name__ == "__main__":
    main()
