"""What it takes to install freshcdn and get a result, in CPU time, beside another release.

    git worktree add ../peer 701f03e
    make bench NAME=startup ARGS=../peer

Each checkout's last commit is installed in a new environment. The peer's first simulation, in which it
compiles, is shown but not compared. With release 701f03e all this takes about six minutes.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def cpu_seconds(*command: object, cwd: Path) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    done = subprocess.run([str(word) for word in command], cwd=cwd, capture_output=True, text=True)
    if done.returncode or "plain Python" in done.stderr:
        sys.exit(done.stderr)
    return spent() - before


class Installation:
    def __init__(self, checkout: Path, folder: Path) -> None:
        print(f"Installing {checkout}", file=sys.stderr)
        self._folder, self._bin = folder, folder / "venv" / "bin"
        subprocess.run(["git", "clone", "--quiet", checkout, folder / "source"], check=True)
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        pip = self._bin / "pip", "install", "--constraint", "source/constraints.txt", "./source"
        self.seconds = cpu_seconds(*pip, cwd=folder)
        self.megabytes = sum(path.lstat().st_size for path in (folder / "venv").rglob("*")) / 1e6
        self.first = self.simulate()

    def simulate(self, settings: dict[str, str] | None = None) -> float:
        words = [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={value}")]
        return cpu_seconds(self._bin / "freshcdn", "simulate", *words, cwd=self._folder)


def cases(requests: int) -> dict[str, dict[str, str]]:
    def long(policy: str, objects: int, capacity: int | None = None) -> dict[str, str]:
        settings = {"policy": json.dumps([policy]), "catalog.objects": objects, "run.duration": requests / 5}
        return {key: str(value) for key, value in (settings | {"edges.capacity": capacity}).items() if value}

    return {
        "The next `simulate`": {},
        f"{requests:,} requests, `pull`, 1,000 objects": long("pull", 1000),
        "The same, `push`": long("push", 1000),
        "The same, `pull`, 100,000 objects": long("pull", 100_000),
        "The same, `fixed-ttl` with LRU, 100,000 objects": long("fixed-ttl", 100_000, 10_000),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer", type=Path, help="a git checkout of the other release")
    parser.add_argument("--requests", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        ours, peer = (
            Installation(checkout.resolve(), Path(folder, name))
            for name, checkout in (("ours", ROOT), ("peer", arguments.peer))
        )
        rows = {
            "Installing": (ours.seconds, peer.seconds),
            "Megabytes installed": (ours.megabytes, peer.megabytes),
        }
        for name, settings in cases(arguments.requests).items():
            print(name, file=sys.stderr)
            pairs = [(ours.simulate(settings), peer.simulate(settings)) for _ in range(arguments.repeats)]
            mine, theirs = map(statistics.median, zip(*pairs, strict=True))
            if not settings:
                rows[f"The first `simulate` (the peer's own took {peer.first:.0f} s)"] = ours.first, theirs
            rows[name] = mine, theirs
    print("| CPU seconds | Ours | Peer | Ratio |\n|---|--:|--:|--:|")
    for name, (mine, theirs) in rows.items():
        print(f"| {name} | {mine:.1f} | {theirs:.1f} | {mine / theirs:.2f} |")


if __name__ == "__main__":
    main()
