"""The simulation that the tests of a user's own stage share, and its closed form."""

import numpy as np

import preposterior


class Corrosion(preposterior.Simulation):
    """The chance that a pipe's wall has corroded through."""

    name = "corrosion"
    outputs = {"leaks": preposterior.Output("probability of a leak", ["time"])}

    time: preposterior.Grid
    speed: float
    wall: float = 4.0

    def sample(self, rng, count):
        speeds = rng.exponential(self.speed, (count, 1))
        return {"leaks": speeds * np.array(self.time) > self.wall}


def chance_of_a_leak(time, speed, wall=4.0):
    return np.exp(-wall / (speed * time))


def pipes(**settings):
    stage = {"analysis": "corrosion", "time": [5, 10, 20], "speed": "$speed", "samples": 4096, **settings}
    return {"parameters": {"speed": 0.4}, "stages": {"main": stage}}
