"""Notes about a decomposed channel, kept as lines of ``raw.info["description"]``.

That is the only free text in a Raw's info which a FIF file stores. The user's own lines are left as they are.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mne.io import BaseRaw

# The topics of the notes.
SCALE = "uS per unit"
RATE = "sampling rate"
FIT = "fit"


def read_notes(raw: "BaseRaw", topic: str) -> dict[str, str]:
    """Return the notes on one topic, by the name of their channel."""
    prefix = f"neurokit-ospeda: {topic} of "
    lines = [line for line in (raw.info["description"] or "").splitlines() if line.startswith(prefix)]
    parts = [line.removeprefix(prefix).partition(" = ") for line in lines]
    return {channel: text for channel, _, text in parts}


def write_note(raw: "BaseRaw", topic: str, channel: str, text: str | None) -> None:
    """Set a channel's note on one topic, in place. None removes it."""
    if text is None and channel not in read_notes(raw, topic):
        return
    prefix = f"neurokit-ospeda: {topic} of {channel} = "
    lines = [line for line in (raw.info["description"] or "").splitlines() if not line.startswith(prefix)]
    if text is not None:
        lines.append(prefix + text)
    raw.info["description"] = "\n".join(lines) or None
