"""Print the study's tables as Markdown. Exit 1 if an answer is worse, or routes disagree."""

import argparse
import importlib
import inspect
import sys
import warnings

import numpy as np

import cvxcube as cc
from solvers.peers import Missing

NAMES = [
    *["speed", "routes", "accuracy", "loss", "tables", "proofs", "misses", "effects", "spans"],
    *["bases", "wide", "long", "losses", "robust", "shapes", "comparison", "convex_sets"],
    *["groups", "many_groups", "error_rates", "shrunk_intervals"],
]
TABLES = {name: importlib.import_module(f"solvers.{name}") for name in NAMES}


def _print(cells):
    words = [("yes" if c else "NO") if isinstance(c, bool | np.bool_) else c for c in cells]
    print(f"| {' | '.join(words)} |", flush=True)
    return "NO" not in words and "WORSE" not in words[-1]


def _rows(part, replicates):
    if replicates and "replicates" in inspect.signature(part).parameters:
        return part(replicates=replicates)
    return part()


def main():
    parser = argparse.ArgumentParser(prog="python -m solvers", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--part", nargs="+", help="only these functions of a table")
    parser.add_argument("--replicates", type=int, help="for a simulation, in place of its few")
    arguments = parser.parse_args()
    names = arguments.tables or list(TABLES)
    if not set(names) <= set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}")
    warnings.simplefilter("ignore", cc.CvxcubeWarning)
    passed = True
    for table in map(TABLES.get, names):
        print(f"\n{table.__doc__}\n")
        _print(table.COLUMNS)
        _print(["---"] * len(table.COLUMNS))
        for part in (p for p in table.PARTS if p.__name__ in (arguments.part or [p.__name__])):
            try:
                for row in _rows(part, arguments.replicates):
                    passed &= _print(row)
            except Missing as missing:
                _print([f"skipped, since {missing}"])
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
