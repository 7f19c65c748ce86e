"""Runs of SUMO: a lead car brakes to a stop, and SUMO's Krauss driver, who dawdles at random, follows it.

It is a persistent program. It reads a request a line, and answers each with the run's signals:

    {"inputs": {"speed": 25, "gap": 30, "lead_deceleration": 5, "own_deceleration": 7}, "seed": 1}

SUMO stays loaded too if the package libsumo is installed, and is otherwise started for each run. TraCI is not used,
because SUMO's server listens on every network interface. SUMO's files go in the current folder.
"""

import json
import os
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

LENGTH = 5.0  # m, of each car
ROAD = 5000.0  # m, as in road.net.xml
DURATION = 12.0  # s; a car that brakes at 3 m/s^2 stops from 36 m/s in that time


def routes(speed: float, gap: float, lead_deceleration: float, own_deceleration: float) -> str:
    """The lead has a stop one braking distance ahead. The follower expects it to brake at only 4.5 m/s^2."""
    speed = max(speed, 0.1)
    lead_start = 2 * LENGTH + gap
    stop = min(lead_start + speed**2 / (2 * lead_deceleration), ROAD)
    kind = f'length="{LENGTH}" maxSpeed="{speed}" speedDev="0"'
    start = f'route="road" depart="0" departSpeed="{speed}" insertionChecks="none"'
    return f"""<routes>
  <vType id="lead" {kind} sigma="0" apparentDecel="4.5"
         decel="{lead_deceleration}" emergencyDecel="{lead_deceleration}"/>
  <vType id="own" {kind} sigma="0.5" decel="{own_deceleration}" emergencyDecel="{own_deceleration}"/>
  <route id="road" edges="road"/>
  <vehicle id="lead" type="lead" {start} departPos="{lead_start}">
    <stop lane="road_0" endPos="{stop}" duration="{DURATION}"/>
  </vehicle>
  <vehicle id="own" type="own" {start} departPos="{LENGTH}"/>
</routes>"""


def sumo_home() -> Path:
    """The package's own `sumo` command would start one more interpreter for each call."""
    if (package := find_spec("sumo")) and package.origin:
        return Path(package.origin).parent
    if "SUMO_HOME" in os.environ:
        return Path(os.environ["SUMO_HOME"])
    sys.exit("SUMO is missing. Run pip install 'deep-prae-harness[sumo]', or set SUMO_HOME.")


def run_sumo(arguments: list[str]) -> None:
    if find_spec("libsumo"):
        libsumo = import_module("libsumo")
        libsumo.start(["sumo", *arguments])
        libsumo.simulationStep(DURATION)
        libsumo.close()  # which completes its output file
    else:
        home = sumo_home()
        variables = os.environ | {"SUMO_HOME": str(home)}
        subprocess.run([home / "bin" / "sumo", *arguments], stdin=subprocess.DEVNULL, check=True, env=variables)


def signals_in(states: Path) -> dict[str, list[float]]:
    signals: dict[str, list[float]] = {"time": [], "clearance": [], "closing_speed": []}
    for step in ElementTree.parse(states).getroot():
        cars = {car.attrib["id"]: car.attrib for car in step}
        lead, own = cars["lead"], cars["own"]  # a missing car raises: that is a fault, not safety
        signals["time"].append(float(step.attrib["time"]))
        signals["clearance"].append(float(lead["pos"]) - LENGTH - float(own["pos"]))
        signals["closing_speed"].append(float(own["speed"]) - float(lead["speed"]))
    return signals


def simulate(network: str, inputs: dict[str, float], seed: int) -> dict[str, list[float]]:
    Path("cars.rou.xml").write_text(routes(**inputs))
    options = {
        "net-file": network,
        "route-files": "cars.rou.xml",
        "seed": seed,
        "end": DURATION,
        "step-length": 0.1,
        "collision.action": "none",  # the cars stay on the road, so the clearance shows how deep a crash is
        "fcd-output": "states.xml",
        "fcd-output.attributes": "pos,speed",
        "precision": 4,
        "xml-validation": "never",
        "no-step-log": "true",
    }
    run_sumo([f"--{name}={value}" for name, value in options.items()])
    return signals_in(Path("states.xml"))


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(simulate(sys.argv[1], **json.loads(line))), flush=True)
