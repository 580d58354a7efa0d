"""The names of the strategies. A strategy says what a policy may use, and each sensor's name is one too."""

NO_INSPECTION = "no-inspection"
PERIODIC = "periodic"
OPTIMAL = "optimal"
STATE_KNOWN = "state-known"
RATES_KNOWN = "rates-known"
ALL_KNOWN = "all-known"
# These need no sensor. They run from the simplest.
WITHOUT_SENSOR = (NO_INSPECTION, PERIODIC, OPTIMAL)
# Nobody can follow these. They show how much any better knowledge could save.
YARDSTICKS = (STATE_KNOWN, RATES_KNOWN, ALL_KNOWN)
