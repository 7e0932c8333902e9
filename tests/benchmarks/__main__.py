"""Runs the named benchmarks, or all. The exit status is 1 if a target is missed."""

import argparse
import importlib
import pkgutil
import sys
import time
from pathlib import Path


def main():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [each.name for each in modules if not each.ispkg and not each.name.startswith("_")]
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(known)}")

    missed = []
    for name in names:
        print(name, flush=True)
        began = time.monotonic()
        for figure in importlib.import_module(f"{__package__}.{name}").measure():
            print(f"  {figure}", flush=True)
            if figure.missed:
                missed.append(f"{name}: {figure.label}")
        print(f"  ({time.monotonic() - began:.0f} s)\n")
    print("\n".join(f"MISSED {each}" for each in missed) or "Every target is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
