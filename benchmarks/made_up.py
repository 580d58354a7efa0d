"""Made-up systems and simulated records of any size."""

import numpy as np
import pandas as pd

from measuring import component, fitting, study, yearly

NAMES = [f"c{k}" for k in range(10)]
BANKS = {"cuts": [NAMES[:3], NAMES[3:6], NAMES[6:8], NAMES[8:9], NAMES[9:]]}


def parts(count, states, seed=0):
    generator = np.random.default_rng(seed)
    draw = generator.uniform
    return {f"c{k:03}": component(states, draw(0.8, 4), draw(2, 12), cost=draw(1, 9)) for k in range(count)}


def banks(names, width=5):
    """Banks of parallel components in series."""
    return {"cuts": [list(names)[k : k + width] for k in range(0, len(names), width)]}


def mesh(names, width=5):
    """Banks in series, with every other component a cross link."""
    edges = [
        [f"{k // width}.{k % 2 * (k >= width)}", f"{k // width + 1}.{k // 2 % 2}", name] for k, name in enumerate(names)
    ]
    last = str(len(names) // width)
    edges = [[a, "out" if b.split(".")[0] == last else b, name] for a, b, name in edges]
    return {"source": "0.0", "sink": "out", "links": edges}


def cycling(*means):
    return {"states": len(means), "sojourn": [{"distribution": "exponential", "mean": mean} for mean in means]}


def autopsies(count):
    """A fifth of the cells are not examined."""
    generator = np.random.default_rng(0)
    life = generator.exponential(np.linspace(3, 12, 10), (count, 10))
    end = np.min([life[:, [NAMES.index(name) for name in cut]].max(axis=1) for cut in BANKS["cuts"]], axis=0)
    cells = np.where(generator.random(life.shape) < 0.2, "?", np.where(life <= end[:, None], "failed", "ok"))
    return pd.DataFrame(cells, columns=NAMES).assign(time=end.round(6) + 1e-6)


def autopsy_study(folder, count):
    autopsies(count).to_csv(folder / "a.csv", index=False)
    return study(dict.fromkeys(NAMES, component(2, 2.0, 10.0)), BANKS, analysis="autopsy", data="a.csv", samples=2400)


def visits(folder, units):
    """A fifth of 31 yearly visits, each at a time of its own and with a value as well as a state."""
    table = yearly(lambda *_: [0.5, 0.1, 0.7], units=units // 5, ages=31, groups=5).sample(frac=0.2, random_state=0)
    generator = np.random.default_rng(0)
    table = table.assign(value=table.state + generator.normal(0, 0.3, len(table)))
    table.assign(age=table.time - generator.uniform(0, 0.1, len(table))).to_csv(folder / "visits.csv", index=False)
    return "visits.csv"


def irregular_panel(folder, units):
    fit = fitting(visits(folder, units), columns={"time": "age"})
    return {"stages": {"fit": fit, "validate": {"analysis": "cross-validate", "fit": "fit", "splits": 200}}}
