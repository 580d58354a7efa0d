"""The job that finds what each campaign is worth to one unit, by letting its periodic rule be chosen afterwards.

The first chunk tabulates the rules, and each further one simulates the campaigns at some fresh draws of the rates.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.campaign.designs import DESIGN_DIMENSIONS, Designs
from preposterior.engine.protocol import Goal, Job, Label, Result, Sums
from preposterior.engine.store.joining import along
from preposterior.estimation.monte_carlo.labelling import variables
from preposterior.key_marks import OUTSIDE_KEY
from preposterior.lifecycle.observations import OBSERVATIONS
from preposterior.policies import draws
from preposterior.policies.problem import UnitProblem

DRAWS_PER_CHUNK = 1024
# Each draw of the rates has this many simulated campaigns, since a campaign costs less than costing the rules does.
_REPEATS = 2
_TABLE_SECONDS = 2.0
_SECONDS_PER_CAMPAIGN = 1.5e-5
_SECONDS_PER_INSPECTION = 3e-8


@dataclass(frozen=True)
class CampaignWorth(Job):
    """The worth is a mean over so many draws of the rates, which is a power of two and at least a chunk's."""

    problem: UnitProblem
    designs: Designs
    seed: int
    draw_count: Annotated[int, OUTSIDE_KEY]

    def is_adaptive(self) -> bool:
        return True

    def goal(self) -> Goal:
        return {"samples": self.draw_count}

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        return done <= 1 + self.draw_count // DRAWS_PER_CHUNK

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return 1 if done == 0 else 1 + self.draw_count // DRAWS_PER_CHUNK

    def samples(self, done: int) -> int:
        return DRAWS_PER_CHUNK * max(done - 1, 0)

    def estimated_seconds(self, chunk: int) -> float:
        if chunk == 0:
            return _TABLE_SECONDS
        inspections = sum(campaign.units * campaign.inspections for campaign in self.designs.campaigns)
        each = _SECONDS_PER_CAMPAIGN * len(self.designs.campaigns) + _SECONDS_PER_INSPECTION * inspections
        return DRAWS_PER_CHUNK * _REPEATS * each

    def broadcast(self, sums: Sums) -> Sums:
        return {name: sums[name] for name in ("rules", "rates", "savings")}

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior.analyses.campaign.rule_choice import realised_savings, rule_table

        if chunk == 0:
            return rule_table(self.problem, self.seed)
        span = range((chunk - 1) * DRAWS_PER_CHUNK, chunk * DRAWS_PER_CHUNK)
        true_rates = draws.fresh_rates(self.problem.component, span, self.seed)
        savings = realised_savings(
            self.problem, broadcast, self.designs.campaigns, true_rates, _REPEATS, [self.seed, chunk]
        )
        return {"realised": draws.replicate_means(savings)}

    def finish(self, sums: Sums, done: int) -> Result:
        labels: dict[str, tuple[Label, ...]] = {**self.designs.labels, "observation": OBSERVATIONS}
        realised = np.reshape(sums["realised"] / (done - 1), (*map(len, labels.values()), draws.REPLICATES))
        outputs = variables(
            {
                "worth": ((*DESIGN_DIMENSIONS, "observation"), draws.estimate(realised)),
                "perfect_worth": ((), draws.estimate(sums["perfect"])),
            }
        )
        result = Result(labels, outputs)
        return along("component", self.problem.component.name, result)
