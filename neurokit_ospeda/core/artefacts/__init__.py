"""Find artefacts, and remove or repair them. `search` has the overview."""
