"""The analysis `importance`, which ranks the components of a repairable system.

The measures are those of Huseby, "Multistate systems and importance measures - part 1".

- `settings` declares the stage's keys and outputs, and `checks` refuses the studies that do not suit it.
- `question` holds what the methods read, and lays out their answers.
- `process` describes one component. `long_run`, `prior_means` and `phases` give its probabilities.
- `exact` and `simulation` are the two methods. `propagation` and `pair_walk` take the former through the structure.
- `uncertainty` adds intervals to either method when some rates are uncertain.
"""
