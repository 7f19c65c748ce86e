"""How long a 1,000-job campaign's report takes to build: `python -m benchmarks.report [FOLDER]`.

It first runs the campaign, which takes minutes, unless FOLDER holds it from an earlier time.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_SECONDS = 60
CAMPAIGN = [
    *("-m", "scenario=emergency_braking", "estimator=naive_mc", "budget=2000", "require=1e-2"),
    *("scenario.median_gap=range(10,60,2)", "seed=range(40)"),
]
DELETED = 50  # run reports, to measure what each missing one adds


def seconds_for(*arguments: str) -> float:
    """Of the whole command, from starting Python."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "harness", *arguments], capture_output=True, text=True, check=False)
    if done.returncode in (1, 2):
        sys.exit(done.stderr[-2000:])
    return time.perf_counter() - started


def measure(folder: Path) -> int:
    if not (folder / "campaign.json").exists():
        print(f"Running the campaign: {seconds_for(*CAMPAIGN, f'hydra.sweep.dir={folder}'):.0f} s", flush=True)
    (folder / "report.html").unlink(missing_ok=True)
    seconds, runs = seconds_for("report", str(folder)), sorted(folder.glob("*/report.html"))
    size = (folder / "report.html").stat().st_size
    print(f"harness report on {len(runs):,} jobs: {seconds:.1f} s, {size / 1e3:.0f} KB")
    for file in runs[:DELETED]:
        file.unlink()
    print(f"Each missing run report adds {(seconds_for('report', str(folder)) - seconds) / DELETED:.2f} s")
    return int(seconds > MOST_SECONDS)


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        return measure(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))


if __name__ == "__main__":
    sys.exit(main())
