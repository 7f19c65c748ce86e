"""The curves of one episode, a panel for each quantity."""

import io
from collections.abc import Mapping
from typing import Any

from .._errors import ConfigError


def trace_png(trace: Mapping[str, Any], title: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    file = io.BytesIO()
    try:
        (time_label, time), *panels = trace.items()
        with rc_context({"text.parse_math": False}):
            figure = Figure(figsize=(8, 0.8 + 2.2 * len(panels)), layout="constrained")
            figure.suptitle(title)
            column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
            for axes, (label, curves) in zip(column, panels, strict=True):
                named = curves if isinstance(curves, Mapping) else {None: curves}
                for name, curve in named.items():
                    axes.plot(time, curve, label=name)
                axes.set_ylabel(label)
                axes.grid(alpha=0.3)
                if named is curves:
                    axes.legend(frameon=False)
            column[-1].set_xlabel(time_label)
            figure.savefig(file, format="png", dpi=120)
    except (AttributeError, TypeError, ValueError) as error:
        raise ConfigError(
            f"The scenario's trace cannot be plotted: {error}. It must map names to arrays of one length, time first."
        ) from error
    return file.getvalue()
