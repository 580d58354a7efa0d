"""Two standard test problems: Ishigami and Homma's function, and the treatment decision of Ades, Lu and Claxton."""

import numpy as np
from scipy.special import expit, logit

import preposterior


class Ishigami(preposterior.Analysis):
    """A function whose third input matters only together with its first."""

    name = "ishigami"
    outputs = {"y": preposterior.Output("the response")}

    x1: float
    x2: float
    x3: float

    def compute(self, rng):
        return {"y": np.sin(self.x1) + 7 * np.sin(self.x2) ** 2 + 0.1 * self.x3**4 * np.sin(self.x1)}


class Treatment(preposterior.Analysis):
    """The net benefit of treating a patient, beside that of not doing so."""

    name = "treatment"
    outputs = {"benefit": preposterior.Output("net benefit", ["option"])}

    option: list[str]
    risk: float
    side_effects: float
    log_odds_ratio: float
    logit_quality: float

    def compute(self, rng):
        treated_risk = expit(logit(self.risk) + self.log_odds_ratio)
        loss_from_event = 75000 * 30 * (1 - expit(self.logit_quality)) / 2 + 200000
        return {"benefit": [0, (self.risk - treated_risk) * loss_from_event - 15000 - 175000 * self.side_effects]}
