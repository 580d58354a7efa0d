"""Random small systems, for property tests."""

import itertools

import numpy as np
from hypothesis import strategies as st

NAMES = ("a", "b", "c", "d", "e", "f")


def cuts_of(network):
    """By brute force: for each set of nodes with the source and without the sink, the components that leave it."""
    arcs = network["edges"] + network["links"] + [[b, a, name] for a, b, name in network["links"]]
    inner = sorted({node for arc in arcs for node in arc[:2]} - {"s", "t"})
    sides = ({"s", *itertools.compress(inner, chosen)} for chosen in itertools.product([0, 1], repeat=len(inner)))
    return [[name for a, b, name in arcs if a in side and b not in side] for side in sides]


@st.composite
def networks(draw, most=6):
    """Each component is on one edge or link, and the sink can be reached."""
    route = ["s", *draw(st.lists(st.sampled_from("uvw"), unique=True, max_size=min(most - 1, 3))), "t"]
    pairs = st.lists(st.sampled_from("stuvw"), min_size=2, max_size=2, unique=True)
    ends = [*map(list, itertools.pairwise(route)), *draw(st.lists(pairs, max_size=most + 1 - len(route)))]
    network = {"source": "s", "sink": "t", "edges": [], "links": []}
    for name, pair in zip(NAMES, ends, strict=False):
        network[draw(st.sampled_from(["edges", "links"]))].append([*pair, name])
    return network


def grid(rows, columns):
    """A mesh of two-way links, fed on one side and drained on the other."""
    node = np.arange(rows * columns).reshape(rows, columns) + 2
    across = [*zip(node[:, :-1].flat, node[:, 1:].flat, strict=True), *zip(node[:-1].flat, node[1:].flat, strict=True)]
    ends = [*((0, each) for each in node[:, 0]), *((each, 1) for each in node[:, -1]), *across]
    return {"source": 0, "sink": 1, "links": [[int(a), int(b), f"c{k:03}"] for k, (a, b) in enumerate(ends)]}


def names_in(network):
    return sorted(edge[2] for edge in network["edges"] + network["links"])


_STRUCTURES = [
    "a + b",
    "min(a, b)",
    "max(a, b)",
    "min(a + b, c)",
    "atleast(2, a, b, c)",
    "a * b + c",
    "max(min(a, b), c)",
]


@st.composite
def monotone_systems(draw):
    """The components, the structure, and a level that it passes. Shapes run from 0.3 to 100, in any unit of time."""
    structure, unit = draw(st.sampled_from(_STRUCTURES)), draw(st.sampled_from([1e-3, 1.0, 1e7]))
    shapes = st.sampled_from([0.3, 0.7, 1.0, 2.5, 10.0, 100.0])
    priors = st.builds(lambda a, mean: {"shape": a, "rate": a * mean * unit}, shapes, st.sampled_from([0.5, 1, 3]))
    components = {}
    for name in "abc"[: 2 + ("c" in structure)]:
        own = draw(st.lists(priors, min_size=1, max_size=3))
        components[name] = {"states": len(own) + 1, "prior": own, "cost": draw(st.integers(0, 4))}
    best = {name: each["states"] - 1 for name, each in components.items()}
    top = eval(structure, {"atleast": lambda k, *x: sorted(x)[-k]}, best)
    return components, structure, draw(st.integers(0, top - 1))
