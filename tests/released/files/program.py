import json
import sys

print(1.5 - json.load(sys.stdin)["load"])
