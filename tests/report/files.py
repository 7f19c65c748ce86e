"""Reads what a run wrote: its result and its report."""

import html
import json
import re
from pathlib import Path

import harness


def stored(folder, name="result.json"):
    return json.loads(Path(folder, name).read_text())


def text_of(folder, section=None):
    source = (folder / "report.html").read_text(encoding="utf-8")
    if section:
        source = re.search(rf'<section id="{section}".*?</section>', source, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", source)).split())


def plot_data_of(scenario, folder, estimator="naive_mc", **options):
    harness.run(scenario, estimator=estimator, out=folder, **options)
    return stored(folder, "plots.json")
