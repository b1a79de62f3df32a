"""Detection and measurement of skin conductance responses (SCRs).

A *rise* is an increase of the signal from a trough to a peak. It is an SCR if it reaches the detection threshold.
`table.score_responses` is the entry point, and the other modules are its steps:

- `threshold` computes the detection threshold from noise and artefacts.
- `rises` finds the rises. It locates them with `steepest`, and measures them with `measures`.
- `modelled` measures each response of a `fit` as if it were alone. `bursts` divides the driver among the responses.
- `cut` finds the rises that a gap or the end of the recording cuts short.
- `limit` computes the detection limit that is reported to the user.
"""
