"""A user's clusterer, whether a scikit-learn-style estimator or a function, behind one call."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._runtime.errors import InputError

_WANTED = (
    "`base` must be a clusterer with `fit_predict` or `fit`, such as KMeans(5), or a function "
    "from rows and a seed to labels"
)

Predict = Callable[[np.ndarray], Any]


class Base:
    """A checked clusterer. The user's own object is never fitted or changed.

    Attributes:
        takes_n_clusters: Whether it can be told the number of clusters.
    """

    def __init__(self, base: Any) -> None:
        self._base, self._is_estimator = base, hasattr(base, "fit") or hasattr(base, "fit_predict")
        if inspect.isclass(base) and self._is_estimator:
            raise TypeError(f"{_WANTED}. Got the class {base.__name__}: write {base.__name__}().")
        if self._is_estimator:
            self._options = base.get_params() if hasattr(base, "get_params") else vars(base)
            self._count = self._count_option()
            self._check_estimator()
        elif callable(base):
            self._count = "n_clusters" if "n_clusters" in _signature(base).parameters else None
        else:
            raise TypeError(f"{_WANTED}, got {base!r:.80}.")
        self.takes_n_clusters = self._count is not None

    def _count_option(self) -> str | None:
        """In a pipeline it is the last step's, and not the `n_components` of a PCA before it."""
        prefix, step = "", self._base
        while steps := getattr(step, "steps", None):
            prefix, step = f"{prefix}{steps[-1][0]}__", steps[-1][1]
        names = (f"{prefix}n_clusters", f"{prefix}n_components")
        return next((name for name in names if name in self._options), None)

    def _check_estimator(self) -> None:
        for name, value in self._options.items():
            if isinstance(value, str) and value.startswith("precomputed"):
                raise InputError(
                    "precomputed",
                    f"`base` has {name}={value!r}, but it is given rows of the table, and no "
                    "matrix of pairs. Choose one that it computes itself.",
                )

    def fit(
        self, rows: np.ndarray, seed: int, n_clusters: int | None
    ) -> tuple[Any, Predict | None]:
        """The labels of `rows`, and the function that labels other rows, if there is one."""
        count = {} if n_clusters is None or self._count is None else {self._count: n_clusters}
        if not self._is_estimator:
            return self._call(rows, seed, count), None
        estimator = self._fresh(seed, count)
        predict = getattr(estimator, "predict", None)
        if hasattr(estimator, "fit_predict"):
            return estimator.fit_predict(rows), predict
        estimator.fit(rows)
        if hasattr(estimator, "labels_"):
            return estimator.labels_, predict
        if predict is None:
            raise TypeError(
                f"{_WANTED}. {type(estimator).__name__} has no `labels_` or `predict` after `fit`."
            )
        return predict(rows), predict

    def _call(self, rows: np.ndarray, seed: int, count: dict[str, int]) -> Any:
        signature = _signature(self._base)
        by_name = "seed" in list(signature.parameters)[1:] and not _is_positional_only(signature)
        arguments, options = (
            ((rows,), {"seed": seed, **count}) if by_name else ((rows, seed), count)
        )
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            raise TypeError(
                f"A function given as `base` is called as base(rows, seed), but this one takes "
                f"{signature}: {error}."
            ) from None
        return self._base(*arguments, **options)

    def _fresh(self, seed: int, count: dict[str, int]) -> Any:
        """An unfitted copy, with the seed and the number of clusters set."""
        clone = getattr(self._base, "__sklearn_clone__", None)
        estimator = copy.deepcopy(self._base) if clone is None else clone()
        changes: dict[str, Any] = dict(count)
        for name in self._options:
            if (option := name.split("__")[-1]) in ("random_state", "seed"):
                changes[name] = seed
            elif option == "distance_threshold" and count:  # a tree is cut by one or the other
                changes[name] = None
        if hasattr(estimator, "set_params"):
            estimator.set_params(**changes)
        else:
            vars(estimator).update(changes)
        return estimator


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:  # a compiled function may have none
        return inspect.signature(lambda *arguments: None)


def _is_positional_only(signature: inspect.Signature) -> bool:
    return signature.parameters["seed"].kind is inspect.Parameter.POSITIONAL_ONLY
