"""A few weighted hours that stand for a year, and its extreme ones."""

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.periods.year import CONSTANT, FOLLOWS_LOAD, Hours

_LOAD_DIRECTIONS, _DIRECTIONS = 3, 64
_EXPORTING_SIZES = (0.6, 0.9, 1.3, 1.8, 2.5, 4.0)  # times the peak load
_LARGEST_LEVEL = 3.0
_STAY_NEAR = 1e-3  # the pull of each weight towards the size of its cluster


class Sample(NamedTuple):
    steps: Ints
    weights: Floats  # they add up to 1, and are 0 for an hour that only holds limits
    nearest: Ints  # for each step of the year, the position of the one that is most like it
    clusters: int  # asked for
    added: tuple[int, ...]  # steps in which a limit was found to break


def features_of(hours: Hours) -> Floats:
    """(steps, few): the main ways in which the loads vary, then each resource's output."""
    levels = hours.levels[:, np.ptp(hours.levels, axis=0) > 0]
    # A battery that the model states as idle is multiplied by thousands.
    peaks = np.abs(levels).max(axis=0, initial=0.0)
    levels = levels / np.where(peaks > _LARGEST_LEVEL, peaks, 1.0)
    if levels.shape[1] > _LOAD_DIRECTIONS:
        left, sizes, _ = np.linalg.svd(levels - levels.mean(axis=0), full_matrices=False)
        main = (left * sizes)[:, :_LOAD_DIRECTIONS] / np.sqrt(levels.shape[1])
        levels = np.column_stack([hours.outputs[FOLLOWS_LOAD], main.round(9)])
    own = [v for name, v in hours.outputs.items() if name not in (FOLLOWS_LOAD, CONSTANT)]
    return np.column_stack([hours.levels[:, :1], levels, *own])


def extreme_steps(hours: Hours) -> list[int]:
    """The most and least net load, and each resource at its most against a light load."""
    net_kw = hours.load_kw - hours.generation_kw
    net = net_kw / max(np.abs(net_kw).max(), 1e-300)
    scores = [hours.load_kw, net, -net]
    for name, output in hours.outputs.items():
        if name not in (FOLLOWS_LOAD, CONSTANT):
            scores += [output - net, output - 0.2 * net, net - output]
    return list(dict.fromkeys(int(score.argmax()) for score in scores))


def outermost_steps(hours: Hours, steps: Ints) -> Ints:
    """Of these steps, those that lie furthest out in some direction: where a linear limit binds."""
    features = features_of(hours)[steps, 1:]
    directions = np.random.default_rng(0).normal(size=(features.shape[1], _DIRECTIONS))
    return np.asarray(np.unique(steps[(features @ directions).argmax(axis=0)]))


def sample_of(hours: Hours, count: int, more: Sequence[int]) -> Sample:
    from scipy.cluster.vq import kmeans2, vq

    features = features_of(hours)
    _, chosen, member = np.unique(features, axis=0, return_index=True, return_inverse=True)
    if len(chosen) > count:
        with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which is dropped
            centres, _ = kmeans2(features, count, 20, minit="++", seed=0)
        chosen = np.unique(vq(centres, features)[0]).astype(np.int64)
        member = vq(features, features[chosen])[0].astype(np.int64)
    weights = _matching(
        _moments(hours, features), chosen, np.bincount(member, minlength=len(chosen)) / len(member)
    )
    kept = weights > 0
    steps = np.array(list(dict.fromkeys([*chosen[kept].tolist(), *extreme_steps(hours), *more])))
    nearest = vq(features, features[steps])[0].astype(np.int64)
    nearest[steps] = np.arange(len(steps))
    weights = np.append(weights[kept], np.zeros(len(steps) - kept.sum()))
    return Sample(steps, weights, nearest, count, tuple(more))


def _moments(hours: Hours, features: Floats) -> Floats:
    """Loss is nearly quadratic, so weights that keep the means of all products keep the loss.

    What generators of several sizes would export is kept too.
    """
    pairs = itertools.combinations_with_replacement(features.T, 2)
    net = (hours.load_kw - hours.generation_kw) / max(hours.load_kw.max(), 1e-300)
    exports = (
        np.maximum(output - net / size, 0.0)
        for name, output in hours.outputs.items()
        for size in (_EXPORTING_SIZES if name not in (FOLLOWS_LOAD, CONSTANT) else ())
    )
    return np.array([*(one * other for one, other in pairs), *exports])


def _matching(moments: Floats, chosen: Ints, sizes: Floats) -> Floats:
    from scipy.optimize import nnls

    pull = _STAY_NEAR * np.eye(len(chosen)) / np.sqrt(np.maximum(sizes, 1e-6))
    weights, _ = nnls(
        np.vstack([moments[:, chosen], pull]), np.append(moments.mean(axis=1), pull @ sizes)
    )
    return np.asarray(weights / weights.sum())
