"""Decide once for a shared sheet how its ambiguous times are read.

``10:01`` may mean 601 s or one minute past ten, and only the recordings can show which. Each recording is first
processed with the reading that fits its own rows best, and reports that as a vote. The votes then decide for the whole
sheet, and the recordings that were outvoted are processed again. Usually there are none.
"""

from collections import Counter, defaultdict
from pathlib import Path

from ..readers.logs.placing import NO_READING, Vote
from .record import Record


def required_readings(logs: dict[str, Path], records: dict[str, Record]) -> dict[str, str | None]:
    """Return the reading that each recording must be given; None if its own choice stands.

    `logs` has the path of each recording's log, and `records` its record, both by the recording's name.
    """
    votes_by_log: dict[Path, dict[str, Vote]] = defaultdict(dict)
    for name, path in logs.items():
        if vote := records[name].get("time_vote"):
            votes_by_log[path][name] = vote

    required: dict[str, str | None] = dict.fromkeys(records)
    for votes in votes_by_log.values():
        winners = _winners(list(votes.values())) if len(votes) > 1 else []
        for name, vote in votes.items():
            if winners and not set(winners) & set(vote["choice"]):
                # Several winners agree for those who chose them, but may differ for this recording.
                required[name] = winners[0] if len(winners) == 1 else NO_READING
    return required


def _winners(votes: list[Vote]) -> list[str]:
    """Return the readings that the sheet may have: none without a vote, and only `NO_READING` if the votes conflict.

    The reading that most recordings chose wins. Of equals, that wins under which the most rows of the sheet fit.
    """
    counts = Counter(reading for vote in votes for reading in vote["choice"])
    if not counts:
        return []
    ranks = {reading: (n, sum(vote["scores"].get(reading, 0) for vote in votes)) for reading, n in counts.items()}
    winners = [reading for reading, rank in ranks.items() if rank == max(ranks.values())]

    voters = {tuple(reading in vote["choice"] for vote in votes) for reading in winners}
    # A few recordings must not decide for a majority whose times look like those of a clock that they cannot place.
    n_objections = sum(vote["objects"] for vote in votes)
    return [NO_READING] if len(voters) > 1 or n_objections > counts[winners[0]] else winners
