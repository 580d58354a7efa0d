"""The analysis `plan`, which says which components should get a sensor.

`plans` states the problem, and `values` has the estimators of what a plan teaches. The jobs in `monte_carlo` and
`exact` average those over the inspections, and `results` picks the best plans. Where there are too many plans to
evaluate them all, `search` first finds the promising ones, by the `objective`.
"""
