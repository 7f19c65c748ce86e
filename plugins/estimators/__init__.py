"""Methods that turn a budget of calls into figures."""

from collections.abc import Callable

from harness.hookspecs import Estimator, hookimpl

from .deep_prae import DeepPrae
from .deep_prae_bounds import DeepPraeLowerBound, DeepPraeUpperBound
from .deep_prae_mod import DeepPraeMod
from .lazy import LazyLowerBound, LazyUpperBound
from .naive_mc import NaiveMonteCarlo


@hookimpl
def harness_estimators() -> dict[str, Callable[..., Estimator]]:
    return {
        "deep_prae": DeepPrae,
        "deep_prae_ub": DeepPraeUpperBound,
        "deep_prae_lb": DeepPraeLowerBound,
        "deep_prae_mod": DeepPraeMod,
        "lazy_ub": LazyUpperBound,
        "lazy_lb": LazyLowerBound,
        "naive_mc": NaiveMonteCarlo,
    }
