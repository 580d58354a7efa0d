"""The analysis `campaign`, which says what inspecting or monitoring many units with the same rates would teach.

`designs` describes a campaign. The job in `nested_monte_carlo` draws `outer_samples` of the true rates, finds the
`posteriors` that the campaign's data would give, and averages their variances with `control_variates`. The view in
`pricing` then adds the costs.
"""
