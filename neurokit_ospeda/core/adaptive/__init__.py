"""The adaptive method, which fits the tonic level and a sparse driver together.

Start with `fit`, which lists the stages. `joint` states the objective function and minimises it, `initial_estimate`
provides its weights, and `shape` estimates the participant's response shape.
"""
