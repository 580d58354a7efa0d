import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from preposterior.structure import survey as surveying
from preposterior.structure.system import System, with_rounding
from preposterior.study.expression import parse
from preposterior_kernels.lifecycle.events import exits_at_levels

NAMES = ("a", "b", "c")
leaves = st.sampled_from(NAMES).map(lambda name: (name, lambda x: x[name])) | st.integers(0, 3).map(
    lambda number: (str(number), lambda x: number)
)


def branches(children):
    """Pairs of an expression and a Python function that means the same."""

    def binary(sign, left, right):
        operation = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": lambda a, b: a / (1 + b * b)}[sign]
        second = f"(1 + ({right[0]}) * ({right[0]}))" if sign == "/" else f"({right[0]})"
        return f"({left[0]}) {sign} {second}", lambda x: operation(left[1](x), right[1](x))

    def ranked(name, parts, k):
        k = {"min": len(parts), "max": 1}.get(name, 1 + k % len(parts))
        arguments = [str(k)] * (name == "atleast") + [part[0] for part in parts]
        return f"{name}({', '.join(arguments)})", lambda x: sorted(part[1](x) for part in parts)[-k]

    calls = st.sampled_from(["min", "max", "atleast"]), st.lists(children, min_size=1, max_size=4), st.integers(0, 3)
    return st.builds(binary, st.sampled_from("+-*/"), children, children) | st.builds(ranked, *calls)


expressions = st.recursive(leaves, branches, max_leaves=8)
capacities = st.tuples(*[st.lists(st.integers(-2, 4).map(float), min_size=2, max_size=4).map(tuple)] * 3)


def system(text, own=((0.0, 1.0, 2.0),) * 3):
    return System(parse(text, NAMES, {}), NAMES, own)


def brute_force(function, own):
    values = [function(dict(zip(NAMES, x, strict=True))) for x in itertools.product(*own)]
    return np.reshape(values, [len(each) for each in own])


@given(expressions, capacities)
def test_expressions_mean_what_python_does(expression, own):
    found = surveying.all_values(system(expression[0], own))
    np.testing.assert_allclose(found, brute_force(expression[1], own), atol=1e-9)


@given(expressions, capacities, st.integers(0, 1000))
def test_the_event_queue_agrees_with_sorting_all_events(expression, own, seed):
    values, steps = brute_force(expression[1], own), [len(each) - 1 for each in own]
    levels = with_rounding(np.unique(values.round(6))[::-1] + 1e-5)
    stays = np.random.default_rng(seed).exponential(size=(1, sum(steps), 5))
    first = np.cumsum([0, *steps])
    _, when = exits_at_levels(stays, first, system(expression[0], own).program, levels)
    for i in range(5):
        events = sorted((t, k) for k in range(3) for t in np.cumsum(stays[0, first[k] : first[k + 1], i][::-1]))
        state, expected = list(steps), np.full(len(levels), np.inf)
        for t, k in events:
            state[k] -= 1
            expected = np.where(values[tuple(state)] <= levels, np.minimum(expected, t), expected)
        np.testing.assert_allclose(when[0, i], expected)


@given(expressions, capacities)
def test_a_survey_is_exact_when_small_and_never_wrong_when_large(expression, own):
    values = brute_force(expression[1], own)
    monotone = all((np.diff(values, axis=axis) >= -1e-12).all() for axis in range(3))
    exact = surveying.survey(system(expression[0], own))
    assert (exact.low, exact.high, exact.monotone) == pytest.approx((values.min(), values.max(), monotone))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surveying, "MOST_ENUMERATED", 0)
        try:
            rough = surveying.survey.__wrapped__(system(expression[0], own))
        except ValueError:
            assert "/" in expression[0]
            return
    assert rough.low <= values.min() + 1e-9
    assert rough.high >= values.max() - 1e-9
    assert monotone or not rough.monotone


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - c", -4),
        ("c / b / b * a", 0.75),
        ("a + b * c", 7),
        ("-a + +c", 2),
        ("2 * -(a - c)", 4),
        ("1e1*.5*a", 5),
    ],
)
def test_precedence(text, expected):
    assert system(text, ((0.0, 1.0), (0.0, 2.0), (0.0, 3.0))).evaluate(np.array([1, 1, 1])) == expected


def test_what_differs_only_by_rounding_cancels():
    assert system("a + b - c", ((0.0, 0.1), (0.0, 0.2), (0.0, 0.3))).evaluate(np.array([1, 1, 1])) == 0
