"""One run of SUMO: a lead car brakes to a stop, and SUMO's Krauss driver, who dawdles at random, follows it.

    echo '{"speed": 25, "gap": 30, "lead_deceleration": 5, "own_deceleration": 7}' | python simulate.py road.net.xml

It prints the least time to collision in seconds, which is <= 0 after a crash. SUMO's files go in the current folder.
"""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

LENGTH = 5.0  # m, of each car
ROAD = 5000.0  # m, as in road.net.xml
SLOWEST_CLOSING = 1.0  # m/s; keeps the time to collision finite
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


def least_time_to_collision(states: Path) -> float:
    """The least gap would guide the search less: every safe run ends 2.5 m behind the stopped car."""
    times = []
    for step in ElementTree.parse(states).getroot():
        cars = {car.attrib["id"]: car.attrib for car in step}
        lead, own = cars["lead"], cars["own"]  # a missing car raises: that is a fault, not safety
        gap = float(lead["pos"]) - LENGTH - float(own["pos"])
        times.append(gap / max(float(own["speed"]) - float(lead["speed"]), SLOWEST_CLOSING))
    return min(times)


def main(network: str) -> None:
    Path("cars.rou.xml").write_text(routes(**json.load(sys.stdin)))
    options = {
        "net-file": network,
        "route-files": "cars.rou.xml",
        "seed": os.environ.get("HARNESS_SEED", 0),
        "end": DURATION,
        "step-length": 0.1,
        "collision.action": "none",  # the cars stay on the road, so the gap shows how deep a crash is
        "fcd-output": "states.xml",
        "fcd-output.attributes": "pos,speed",
        "precision": 4,
        "xml-validation": "never",
        "no-step-log": "true",
    }
    home = sumo_home()
    arguments = [f"--{name}={value}" for name, value in options.items()]
    subprocess.run([home / "bin" / "sumo", *arguments], check=True, env=os.environ | {"SUMO_HOME": str(home)})
    print(least_time_to_collision(Path("states.xml")))


if __name__ == "__main__":
    main(sys.argv[1])
