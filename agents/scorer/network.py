"""The network's forward pass as a kernel, so that whole episodes can be played with no Python in them.

With x a candidate's features and z the question's context:

    e = relu(x A + z B + b)                      each candidate by itself
    c = sum over candidates of softmax(e q) e    attention over all of them
    score = relu(e C + c D + d) v
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, field_names, kernel, laid_over, record
from adn_env.planning import records as r
from agents.scorer.features import CONTEXT, ROWS

MAX_CANDIDATES = 24
MAX_LOGGED = 32  # questions of one step. Later ones are answered, but cannot be looked at or overruled
MOST_FEATURES = max(len(field_names(row)) for row in ROWS.values())

QUESTION = record(
    kind=int,  # one of those in `features`
    n_candidates=int,
    chosen=int,
    forced=int,  # the candidate to take whatever the scores, or NONE
)


class Weights(NamedTuple):
    """Each array's first axis is the kind of question. The letters are those of the equations."""

    own: Array  # A, with rows for MOST_FEATURES
    context: Array  # B
    first_bias: Array  # b
    query: Array  # q
    hidden: Array  # C
    attended: Array  # D
    second_bias: Array  # d
    out: Array  # v


class Questions(NamedTuple):
    """Those of one step, and room to score one."""

    n_asked: Array  # one number: how many have been asked
    log: Array  # QUESTION
    features: Array  # by question: its `rows`
    contexts: Array  # by question
    scores: Array  # question by candidate
    context: Array  # one CONTEXT, of the question in hand
    rows: Array  # its candidates' features, end to end. Lay their record over it
    embedded: Array  # e, by candidate
    shared: Array  # what all candidates have in common in a layer
    attention: Array  # c
    unit_values: Array  # of one candidate's second layer


def weight_shapes(width: int) -> dict[str, tuple[int, ...]]:
    """Those of the Weights of a network with `width` units in each layer."""
    by_kind = {
        "own": (MOST_FEATURES, width),
        "context": (len(field_names(CONTEXT)), width),
        "hidden": (width, width),
        "attended": (width, width),
    }
    return {name: (len(ROWS), *by_kind.get(name, (width,))) for name in Weights._fields}


def new_questions(width: int) -> Questions:
    """Room for those of a network with `width` units in each layer. The last place serves all beyond MAX_LOGGED."""
    log = np.zeros(MAX_LOGGED + 1, QUESTION)
    log["forced"] = r.NONE
    return Questions(
        n_asked=np.zeros(1, np.int64),
        log=log,
        features=np.zeros((len(log), MAX_CANDIDATES * MOST_FEATURES), np.float32),
        contexts=np.zeros((len(log), len(field_names(CONTEXT))), np.float32),
        scores=np.zeros((len(log), MAX_CANDIDATES), np.float32),
        context=np.zeros(1, CONTEXT),
        rows=np.zeros(MAX_CANDIDATES * MOST_FEATURES, np.float32),
        embedded=np.zeros((MAX_CANDIDATES, width), np.float32),
        shared=np.zeros(width, np.float32),
        attention=np.zeros(width, np.float32),
        unit_values=np.zeros(width, np.float32),
    )


@kernel
def _layer(inputs: Array, matrix: Array, bias: Array, outputs: Array) -> None:
    """outputs = inputs matrix + bias"""
    for unit in range(len(outputs)):
        outputs[unit] = bias[unit]
    for index in range(len(inputs)):
        value = inputs[index]
        for unit in range(len(outputs)):
            outputs[unit] += value * matrix[index, unit]


@kernel
def _rectify(values: Array) -> None:
    for unit in range(len(values)):
        values[unit] = max(values[unit], np.float32(0))


@kernel
def _dot(one: Array, other: Array) -> float:
    total = np.float32(0)
    for unit in range(len(one)):
        total += one[unit] * other[unit]
    return float(total)


@kernel
def _attend(embedded: Array, query: Array, logits: Array, attention: Array) -> None:
    highest = -math.inf
    for candidate in range(len(embedded)):
        logits[candidate] = _dot(embedded[candidate], query)
        highest = max(highest, logits[candidate])
    total = 0.0
    for candidate in range(len(embedded)):
        logits[candidate] = math.exp(logits[candidate] - highest)
        total += logits[candidate]
    attention[:] = 0
    for candidate in range(len(embedded)):
        weight = np.float32(logits[candidate] / total)
        for unit in range(len(attention)):
            attention[unit] += weight * embedded[candidate, unit]


@kernel
def choose(weights: Weights, questions: Questions, kind: int, n_candidates: int, n_features: int) -> int:
    """Ask a question, and return the candidate with the highest score, unless another is forced.

    Args:
        weights: The network's.
        questions: Has the `context`, and the candidates' `rows`. The question is logged in it.
        kind: Of the question.
        n_candidates: From 1 to MAX_CANDIDATES. With one there is no question.
        n_features: Of each.
    """
    if n_candidates == 1:
        return 0
    place = min(questions.n_asked[0], MAX_LOGGED)
    questions.n_asked[0] += 1
    context = laid_over(questions.context, np.float32)
    for index in range(len(context)):
        questions.contexts[place, index] = context[index]
    for index in range(n_candidates * n_features):
        questions.features[place, index] = questions.rows[index]

    embedded = questions.embedded[:n_candidates]
    _layer(context, weights.context[kind], weights.first_bias[kind], questions.shared)
    for candidate in range(n_candidates):
        features = questions.rows[candidate * n_features : (candidate + 1) * n_features]
        _layer(features, weights.own[kind], questions.shared, embedded[candidate])
        _rectify(embedded[candidate])

    scores = questions.scores[place]
    _attend(embedded, weights.query[kind], scores, questions.attention)
    _layer(questions.attention, weights.attended[kind], weights.second_bias[kind], questions.shared)
    best = 0
    for candidate in range(n_candidates):
        _layer(embedded[candidate], weights.hidden[kind], questions.shared, questions.unit_values)
        _rectify(questions.unit_values)
        scores[candidate] = _dot(questions.unit_values, weights.out[kind])
        if scores[candidate] > scores[best]:
            best = candidate

    question = questions.log[place]
    question.kind = kind
    question.n_candidates = n_candidates
    question.chosen = question.forced if 0 <= question.forced < n_candidates else best
    return question.chosen
