"""Finding the model inside a search or a pipeline."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap_search(model: Any) -> Any:
    while hasattr(model, "best_estimator_"):
        model = model.best_estimator_
    return model


def final_model(model: Any) -> Any:
    while isinstance(model := unwrap_search(model), Pipeline):
        model = model[-1]
    return model
