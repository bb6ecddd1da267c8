"""Logistic regression on named features, by coordinate descent."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

Weights = dict[str, float]
SWEEPS = 300
SETTLED = 1e-3


@dataclass
class Example:
    features: list[str]
    is_positive: bool
    weight: float = 1.0
    # Added to its log-odds. A demand that these lie above or below a bound is an example that is shifted by it.
    offset: float = 0.0
    # Scales its log-odds. A sharp example costs nothing once it is met.
    sharpness: float = 1.0


@dataclass
class Prior:
    centre: float = 0.0
    # What a squared unit of distance from the centre costs, and what any weight costs by its size.
    pull: float = 1.0
    toll: float = 0.0
    bounds: tuple[float, float] = field(default=(-math.inf, math.inf))


def chance(log_odds: float) -> float:
    return 1 / (1 + math.exp(-max(-30.0, min(30.0, log_odds))))


def log_odds_of(probability: float) -> float:
    return math.log(probability / (1 - probability))


def score(weights: Weights, features: list[str]) -> float:
    return sum(weights.get(feature, 0.0) for feature in features)


def fit(examples: list[Example], priors: dict[str, Prior]) -> Weights:
    """Features without a prior get no weight."""
    weights = {name: prior.centre for name, prior in priors.items()}
    having = defaultdict(list)
    for index, example in enumerate(examples):
        for name in example.features:
            having[name].append(index)
    scores = [score(weights, example.features) + example.offset for example in examples]
    for _ in range(SWEEPS):
        largest = 0.0
        for name, prior in priors.items():
            slope, curvature = prior.pull * (weights[name] - prior.centre), prior.pull
            for index in having[name]:
                example = examples[index]
                estimate = chance(example.sharpness * scores[index])
                slope += example.weight * example.sharpness * (estimate - example.is_positive)
                curvature += example.weight * example.sharpness**2 * max(estimate * (1 - estimate), 0.02)
            free = weights[name] - slope / curvature
            wanted = math.copysign(max(abs(free) - prior.toll / curvature, 0.0), free)
            step = max(-0.5, min(0.5, max(prior.bounds[0], min(prior.bounds[1], wanted)) - weights[name]))
            weights[name] += step
            for index in having[name]:
                scores[index] += step
            largest = max(largest, abs(step))
        if largest < SETTLED:
            break
    return weights
