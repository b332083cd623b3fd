"""The long-run availability of tests/cases/parts/bridges.rel, by relibmss. It has no MTSF for repairable parts.

python benchmarks/relibmss_twin.py BRIDGES
"""

import json
import sys

import relibmss


def availability(bridges: int) -> float:
    """Return the chance that every bridge has a path, from each part's own availability."""
    system = relibmss.BSS()
    names = [f"p{number}" for number in range(1, 5 * bridges + 1)]
    parts = [system.defvar(name) for name in names]
    has_paths = []
    for first in range(0, len(parts), 5):
        a, b, c, d, tie = parts[first : first + 5]
        has_paths.append((a & c) | (b & d) | (a & tie & d) | (b & tie & c))

    chances = {}
    for number, name in enumerate(names, 1):
        failure_rate = 1e-4 * (1 + number / 50)
        repair_rate = 0.1 + number / 1000
        chances[name] = repair_rate / (failure_rate + repair_rate)
    return float(system.getbdd(system.And(has_paths)).prob(chances))


if __name__ == "__main__":
    print(json.dumps({"measures": {"availability": availability(int(sys.argv[1]))}}))
