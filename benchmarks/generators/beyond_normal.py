"""Saves samples of the tasks of "Beyond Normal" (Czyż and others, 2023), with their true mutual information.

Run this script in an environment that has `benchmark-mi`, which benchmarks/README.md shows how to make. The
.npz file holds `names` and `truths` (in nats), and for task i the arrays `x{i}` and `y{i}`, rows × columns.
"""

import argparse

import bmi
import numpy as np

ROWS, MAX_COLUMNS = 1000, 10


def save_tasks(path: str, seed: int) -> None:
    """Draw a sample of each task with up to MAX_COLUMNS columns, and write them all to one file."""
    tasks = {
        name: task
        for name, task in bmi.benchmark.BENCHMARK_TASKS.items()
        if task.dim_x + task.dim_y <= MAX_COLUMNS
    }
    arrays = {"names": list(tasks), "truths": [float(task.mutual_information) for task in tasks.values()]}
    for index, task in enumerate(tasks.values()):
        x, y = task.sample(ROWS, seed)
        arrays[f"x{index}"], arrays[f"y{index}"] = np.asarray(x, float), np.asarray(y, float)
    np.savez(path, **arrays)
    print(f"Saved {len(tasks)} tasks of {ROWS:,} rows to {path}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="the .npz file to write")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    save_tasks(arguments.path, arguments.seed)
