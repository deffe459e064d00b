"""Replays http-cache-tests against `--like fastly:no-fallback`, beside the suite's record of the real Fastly.

The record is the one in the suite's npm package, unless another is given. A test comes out the same if both
pass it, or neither does.
"""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.conformance import install, run

TARGET = 0.9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", nargs="?", type=Path, help="a results/fastly.json of the suite")
    given, suite = parser.parse_args().record, install()
    record = json.loads((given or suite / "results" / "fastly.json").read_text())
    with TemporaryDirectory() as folder:
        results = run(suite, Path(folder), "--like", "fastly:no-fallback")
    both = sorted(record.keys() & results.keys())
    different = [test for test in both if (record[test] is True) != (results[test] is True)]
    for test in different:
        print(f"{test}\n  Fastly:  {record[test]}\n  profile: {results[test]}")
    same = len(both) - len(different)
    print(f"{same} of {len(both)} come out the same ({same / len(both):.1%}). The record has {len(record)}.")
    return 0 if same >= TARGET * len(both) else 1


if __name__ == "__main__":
    sys.exit(main())
