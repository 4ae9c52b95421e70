"""The time that GroupEncoder takes on 200,000 rows of 50 raw columns."""

import argparse
import time

import numpy as np
import pandas as pd

import sklearn_blocksparse as sb

from .report import add_dry_flag, machine, publish, table


def raw_table(n_rows):
    """Return 25 typed numbers, 15 categories, 6 numbers in text and 4 dates in text."""
    rng, columns = np.random.default_rng(0), {}
    for k in range(25):
        values = rng.lognormal(size=n_rows)
        columns[f"number {k}"] = np.where(rng.random(n_rows) < 0.05, np.nan, values)
    for k in range(15):
        columns[f"category {k}"] = rng.choice(
            [f"v{j}" for j in range(3 + 2 * k)], n_rows
        )
    for k, form in enumerate(["${:,.2f}", "{:.1f} kg", "{:.3f}"] * 2):
        columns[f"text {k}"] = [form.format(v) for v in rng.uniform(1, 2000, n_rows)]
    forms = ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%d%b%Y"]
    for k, form in enumerate(forms):
        seconds = pd.to_timedelta(rng.integers(0, 10**8, n_rows), "s")
        columns[f"date {k}"] = (pd.Timestamp("2020") + seconds).strftime(form)
    return pd.DataFrame(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_dry_flag(parser)
    options, frame, rows = parser.parse_args(), raw_table(200_000), []
    for splines in (0, 4):
        start = time.perf_counter()
        n_columns = sb.GroupEncoder(splines).fit_transform(frame).shape[1]
        rows.append([splines, n_columns, f"{time.perf_counter() - start:.1f}"])
    text = table(["`splines`", "columns out", "seconds"], rows)
    text += f"\n\nMeasured on {machine()}."
    publish("results/tables.md", "encoding", text, not options.dry)


if __name__ == "__main__":
    main()
