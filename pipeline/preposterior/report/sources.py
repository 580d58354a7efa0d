"""The published sources that several families name in their sections."""

PARTIAL_MONITORING = "Skutlaberg, Huseby and Natvig, “Partial monitoring of multistate systems”"
VARIANCE_AS_DOUBT = (
    "The variance of a rate measures how unsure we are of it. The loss is the variance that an observation is expected "
    "to leave."
)
FLEET_MODEL = (
    "Moon, Choi and Cha, “A multi-state Markov model to infer the latent deterioration process from the maintenance "
    "effect on reliability engineering of ships”"
)
