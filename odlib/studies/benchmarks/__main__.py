"""Print the benchmarks named on the command line, or all of them, measured on one thread."""

import importlib
import pkgutil
import sys

import numba
from threadpoolctl import threadpool_limits

from odlib.studies import benchmarks

numba.set_num_threads(1)
for name in sys.argv[1:] or [found.name for found in pkgutil.iter_modules(benchmarks.__path__) if found.name[0] != "_"]:
    module = importlib.import_module(f"{benchmarks.__name__}.{name}")
    with threadpool_limits(1):
        for row in module.measure():
            against = f"; {row.peer} {row.peer_seconds:.3g} s, ratio {row.ratio:.1f}" if row.ratio else ""
            memory = f"; {row.memory / 1e6:.0f} MB" if row.memory else ""
            print(f"{row.job}: {row.seconds:.3g} s{against}{memory}", flush=True)
