"""Methods that turn a budget of calls into figures."""

from collections.abc import Callable

from harness.hookspecs import Estimator, hookimpl

from .convex_bound import ConvexBound
from .cross_entropy import CrossEntropy
from .deep_prae import DeepPrae
from .deep_prae_bounds import DeepPraeLowerBound, DeepPraeUpperBound
from .deep_prae_mod import DeepPraeMod
from .exhaustive import Exhaustive
from .lazy import LazyLowerBound, LazyUpperBound
from .monotone_band import MonotoneBand
from .naive_mc import NaiveMonteCarlo
from .splitting import Splitting
from .tilted import Tilted
from .uniform_is import UniformImportanceSampling
from .white_box import WhiteBox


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
        "cross_entropy": CrossEntropy,
        "splitting": Splitting,
        "uniform_is": UniformImportanceSampling,
        "tilted": Tilted,
        "monotone_band": MonotoneBand,
        "convex_bound": ConvexBound,
        "white_box": WhiteBox,
        "exhaustive": Exhaustive,
    }
