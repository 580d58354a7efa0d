"""Makes the simulated records in this folder. None of them describes real equipment."""

from pathlib import Path

import numpy as np
import pandas as pd

# The rate λ, per year, and the Weibull shape k.
COOLING = {"pump_a": (0.25, 1), "pump_b": (0.15, 1), "fan_a": (0.2, 2), "fan_b": (0.12, 2), "controller": (0.05, 1)}


def cooling_units(count=150, seed=0):
    """Autopsy records of min(max(pump_a, pump_b), max(fan_a, fan_b), controller), of five kinds in turn."""
    generator, rows = np.random.default_rng(seed), []
    for unit in range(count):
        kind = ("autopsy", "monitored", "conditional", "masked", "censored")[unit % 5]
        life = {name: generator.weibull(shape) / rate for name, (rate, shape) in COOLING.items()}
        end = min(max(life["pump_a"], life["pump_b"]), max(life["fan_a"], life["fan_b"]), life["controller"])
        time = min(end, 4.0) if kind == "censored" else end
        cells = {name: "failed" if own <= time else "ok" for name, own in life.items()}
        if kind in ("monitored", "conditional") and life["pump_a"] <= time:
            cells["pump_a"] = f"{life['pump_a']:.4f}"
            # Once pump_a has failed, pump_b is inspected, and watched from then on.
            if kind == "conditional" and life["pump_b"] <= time:
                found = life["pump_b"] < life["pump_a"]
                cells["pump_b"] = f"<={life['pump_a']:.4f}" if found else f"{life['pump_b']:.4f}"
        if kind == "masked":
            cells |= dict.fromkeys(["fan_a", "fan_b", "controller"], "?")
        rows.append({"kind": kind, "time": f"{time:.4f}", "system": "failed" if time == end else "ok", **cells})
    return pd.DataFrame(rows)


# The rates of the moves 1>2, 1>3 and 2>3, per year, and their factors by group and for ages over 20.
FLEET_RATES = np.array([0.45, 0.08, 0.6])
GROUP_FACTORS, OLD_FACTOR = (0.6, 0.8, 1.0, 1.25, 1.65), 1.8
# The probability that the yearly maintenance takes state 2 to 1, and state 3 to 1. Otherwise the unit is in state 2.
REPAIRS = {2: 0.45, 3: 0.25}


def step_down(generator, state, rates, time):
    """The state after this long. `rates[state]` maps each next state to the rate of moving there."""
    while rates.get(state):
        waits = {following: generator.exponential(1 / rate) for following, rate in rates[state].items()}
        following = min(waits, key=waits.get)
        if (time := time - waits[following]) < 0:
            break
        state = following
    return state


def fleet(seed=0):
    """99 units in 5 groups, each seen for a few of the ages 1 to 31. The value is about the state less 2."""
    generator, rows = np.random.default_rng(seed), []
    for unit, group in enumerate(np.repeat(range(5), [12, 27, 30, 18, 12]), 1):
        first, state = int(np.clip(generator.integers(-2, 11) + 5 * (4 - group), 1, 26)), 1
        last = first + generator.integers(4, 8)
        for age in range(1, 32):
            a, b, c = FLEET_RATES * GROUP_FACTORS[group] * (OLD_FACTOR if age > 20 else 1)
            state = step_down(generator, state, {1: {2: a, 3: b}, 2: {3: c}}, 1)
            if first <= age <= last:
                rows.append([unit, group + 1, age, round(state - 2 + generator.uniform(-0.45, 0.45), 2)])
            if state > 1:
                state = 1 if generator.random() < REPAIRS[state] else 2
    return pd.DataFrame(rows, columns=["unit", "group", "time", "value"])


# Per year, from each state to the next.
PUMP_RATES = {"new": {"used": 0.3}, "used": {"worn": 0.25}, "worn": {"failed": 0.45}}


def pumps(count=40, seed=0):
    """Pumps that went into service over five years, each looked at about every two years until now."""
    generator, rows = np.random.default_rng(seed), []
    for unit in range(1, count + 1):
        age, state, now = 0.0, "new", generator.uniform(1, 5)
        while state != "failed" and age + (gap := round(generator.uniform(1.2, 2.6), 1)) <= now:
            age, state = round(age + gap, 1), step_down(generator, state, PUMP_RATES, gap)
            rows.append([f"P{unit:02}", age, state])
        rows += [[f"P{unit:02}", 0.0, "new"]]
    return pd.DataFrame(sorted(rows), columns=["unit", "time", "state"])


# The rates per year of the moves from grade 1 to 2, 2 to 3 and 3 to 4, for clay pipes of 300 mm.
SEWER_RATES = np.array([0.06, 0.05, 0.04])
# The factor on every rate for each material, and for 100 mm more diameter.
MATERIAL_FACTORS = {"clay": 1.0, "concrete": 1.5, "pvc": 0.5}
DIAMETER_FACTOR = 0.9
# The probability that a grade is read as one better, and that it is read as one worse.
MISREAD = 0.08
SURVEY_YEARS = (2009, 2013, 2017, 2021, 2025)


def read_grade(generator, grade):
    reading = grade + generator.choice([-1, 0, 1], p=[MISREAD, 1 - 2 * MISREAD, MISREAD])
    return int(np.clip(reading, 1, 4))


def sewers(count=400, seed=0):
    """A row for each pipe, and a column for each survey. A pipe that is read as grade 4 may be relined, once."""
    generator = np.random.default_rng(seed)
    rows = []
    for number in range(1, count + 1):
        material = generator.choice(list(MATERIAL_FACTORS))
        diameter = int(generator.choice([200, 250, 300, 400, 600]))
        laid = int(generator.integers(1965, 2016))
        factor = MATERIAL_FACTORS[material] * DIAMETER_FACTOR ** ((diameter - 300) / 100)
        rates = {grade: {grade + 1: factor * rate} for grade, rate in enumerate(SEWER_RATES, 1)}
        row = {"pipe": f"S{number:03}", "material": material, "diameter": diameter, "laid": laid, "relined": ""}
        grade = 1
        known_year = laid
        for year in SURVEY_YEARS:
            row[str(year)] = ""
            if year <= laid or generator.random() < 0.35:
                continue
            grade = step_down(generator, grade, rates, year - known_year)
            known_year = year
            row[str(year)] = read_grade(generator, grade)
            if row[str(year)] == 4 and not row["relined"] and year < SURVEY_YEARS[-1] and generator.random() < 0.6:
                row["relined"] = year + 1
                grade = 1
                known_year = year + 1
        rows.append(row)
    return pd.DataFrame(rows)


LOG_END = 2026
LOG_TITLE = "Pump inspections and work (simulated)"


def pump_log(count=40, seed=0):
    """An untidy log of pumps with the `PUMP_RATES`. Each is opened about every two years. A failure is seen at once.

    A failed pump is replaced that day, and so are some that are found worn.
    """
    generator = np.random.default_rng(seed)
    rows = []
    for number in range(1, count + 1):
        installed = generator.uniform(2012, 2020)
        events = []
        now = installed
        visit = now + generator.uniform(1.5, 2.5)
        state = "new"
        while True:
            ((following, rate),) = PUMP_RATES[state].items()
            move = now + generator.exponential(1 / rate)
            now = min(move, visit)
            if now >= LOG_END:
                break
            if now == move:
                state = following
            if now == visit or state == "failed":
                is_replaced = state == "failed" or (state == "worn" and generator.random() < 0.5)
                events.append((now, state, "replace" if is_replaced else ""))
                state = "new" if is_replaced else state
                visit = now + generator.uniform(1.5, 2.5)
        for year, found, work in events:
            spelling = generator.choice([found, found.capitalize(), found.upper() + " "], p=[0.5, 0.4, 0.1])
            note = generator.choice(["", "seal weeping", "no access to sump"], p=[0.9, 0.06, 0.04])
            rows.append([f"P{number:02}", written_date(installed), written_date(year), spelling, work, note])
    return pd.DataFrame(rows, columns=["Pump no.", "Installed", "Date", "Condition", "Work", "Notes"])


def written_date(year):
    day = pd.Timestamp(int(year), 1, 1) + pd.Timedelta(days=int(year % 1 * 365))
    return day.strftime("%d/%m/%Y")


if __name__ == "__main__":
    log = pump_log().to_csv(index=False, sep=";", lineterminator="\n")
    Path(__file__).with_name("simulated-pump-log.csv").write_text(f"{LOG_TITLE}\n\n{log}", newline="\n")
    for name, table in {
        "cooling-units": cooling_units(),
        "fleet": fleet(),
        "pumps": pumps(),
        "sewers": sewers(),
    }.items():
        table.to_csv(Path(__file__).with_name(f"simulated-{name}.csv"), index=False, lineterminator="\n")
