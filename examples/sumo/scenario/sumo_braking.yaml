# From the project's root: harness --config-dir examples/sumo scenario=sumo_braking budget=1000 workers=2
defaults:
  - command

name: sumo_braking
command: ["{python}", examples/sumo/simulate.py, examples/sumo/road.net.xml]
persistent: true
timeout: 30
inputs:
  speed: {distribution: norm, loc: 25, scale: 2.5}  # m/s, of both cars
  gap: {distribution: lognorm, s: 0.2, scale: 40}  # m
  lead_deceleration: {distribution: lognorm, s: 0.2, scale: 5}  # m/s^2
  own_deceleration: {distribution: lognorm, s: 0.1, scale: 6}  # m/s^2, the most that the follower can brake
criteria:
  # This is the time to collision. The clearance alone would guide the search less, as every safe run ends 2.5 m
  # behind the stopped car.
  no_crash: always(clearance / max(closing_speed, 1) > 0)
units: {speed: m/s, gap: m, lead_deceleration: m/s², own_deceleration: m/s², clearance: m, closing_speed: m/s}
