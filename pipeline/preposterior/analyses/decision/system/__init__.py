"""The method of `system-decision`.

Each component's policy uses only its own readings. So the components are independent, and the system's expected cost
follows from their state probabilities at each time. With the other policies fixed, a component faces a problem of its
own, in which a state costs the system's expected cost given that state. One component is improved at a time.
"""
