"""What `decompose_eda` leaves in its output, so that later steps use the same fit.

The fit itself is an attribute of the Raw, which ``raw.copy()`` keeps and a file does not. It is used only while the
channel's samples, gaps and joins are those that were fitted.

The arguments of the fit are recorded too, so that it can be repeated after a crop, a filter or a round trip through a
file. Each of their two places can be lost on its own:

- The extras of our annotations are kept by FIF and by MNE-BIDS, but not by ``raw.set_annotations``.
- A note in ``info["description"]`` is kept by FIF, but not by ``raw.anonymize``. The user's description is left
  untouched if all arguments had their defaults.
"""

import json
import zlib
from typing import Any, NamedTuple

from mne.io import BaseRaw

from neurokit_ospeda import Decomposition
from neurokit_ospeda.for_mne import (
    ARBITRARY,
    FIT,
    SKIPPED,
    DefaultPrefixes,
    FitSettings,
    Prefixes,
    join_times,
    read_notes,
    read_samples,
    sort_bad_spans,
    warn,
    write_note,
)

from .annotations import annotations_of_fit

_ATTRIBUTE = "_ospeda_fits"
# Times are recorded to this many decimals of a second, which hides the rounding error of adding the Raw's start.
_TIME_DECIMALS = 7


class Arguments(NamedTuple):
    """The arguments with which one channel is decomposed."""

    settings: FitSettings  # with any excluded spans in s from the Raw's first sample
    skip: Prefixes = SKIPPED
    unit: str | None = None  # None stands for "auto"
    gain: float | None = None
    arbitrary_factor: float | None = None  # what the Raw's values were multiplied by in an earlier fit in "a.u."


class _KeptFit(NamedTuple):
    """A fit, with what is needed to tell whether it still applies."""

    result: Decomposition
    text: str  # its arguments, as in the note
    fingerprint: tuple[Any, ...]


class _KeptFits(dict[str, _KeptFit]):
    """The fits of a Raw, by channel."""

    def __deepcopy__(self, memo: Any) -> "_KeptFits":
        return _KeptFits(self)  # the fits are large and are never modified, so copies of a Raw share them

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ()  # a pickled Raw holds only the data, as a FIF file does, and opens without this package


def store_fit(raw: BaseRaw, name: str, result: Decomposition, arguments: Arguments) -> None:
    """Keep the fit of a channel in the output of `decompose_eda`, and record its arguments. Annotate the Raw first."""
    recorded = _as_dict(arguments)
    # Count times from the start of the acquisition, as annotations do, so that they still apply after a crop.
    duration = raw.n_times / raw.info["sfreq"]
    end = raw.first_time + duration
    if result.options.exclude:
        recorded["exclude"] = _shifted(_shifted(result.options.exclude, 0, duration), raw.first_time, end)
    text = json.dumps(recorded | {"joins": [raw.first_time + time for time in join_times(raw, name)]})
    write_note(raw, FIT, name, None if recorded == _as_dict(Arguments(FitSettings.create())) else text)

    fits = _KeptFits(getattr(raw, _ATTRIBUTE, {}))
    fits[name] = _KeptFit(result, text, _fingerprint(raw, name, arguments.skip))
    setattr(raw, _ATTRIBUTE, fits)


def pass_on_fits(source: BaseRaw, target: BaseRaw) -> None:
    """Give a new Raw the fits of the Raw that it was made from."""
    setattr(target, _ATTRIBUTE, _KeptFits(getattr(source, _ATTRIBUTE, {})))


def options_text(arguments: Arguments) -> str:
    """Return the extra ``options`` of our annotations. The method and the excluded spans are annotated separately."""
    return json.dumps({key: value for key, value in _as_dict(arguments).items() if key != "method"})


def kept_fit(raw: BaseRaw, name: str, skip: Prefixes) -> Decomposition | None:
    """Return the fit that a Raw holds for a channel, unless its samples, its gaps or its joins have changed since."""
    kept = getattr(raw, _ATTRIBUTE, {}).get(name)
    if kept is None or kept.fingerprint != _fingerprint(raw, name, skip):
        return None
    return kept.result


def recorded_arguments(raw: BaseRaw, name: str) -> tuple[Arguments, bool]:
    """Return the arguments with which a channel was decomposed, and whether the Raw records them in full.

    If it does not, they are the defaults, with whatever the annotations of a release before 0.6 show.
    """
    fits = getattr(raw, _ATTRIBUTE, {})
    notes = read_notes(raw, FIT)
    annotations = annotations_of_fit(raw, name)
    text = fits[name].text if name in fits else notes.get(name)
    versions = [json.loads(text)] if text else []
    exclude = versions[0].pop("exclude", []) if versions else []
    if versions:
        end = _end_of_first_part(raw, name, versions[0].pop("joins"))
        exclude = _shifted(exclude, -raw.first_time, end)
        is_concatenated = end < raw.n_times / raw.info["sfreq"]
        if is_concatenated and not any(each.onset >= end for each in annotations):
            warn(
                f"Only the first part of this concatenated Raw records how {name!r} was decomposed. Its unit and "
                "options are used for all parts, and any spans that you excluded in the others are lost. Concatenate "
                "the recordings first, and decompose them afterwards."
            )
    for method, options in dict.fromkeys((each.extras["method"], each.extras.get("options")) for each in annotations):
        if isinstance(options, str):
            versions.append({"method": method, **json.loads(options)})

    is_complete = bool(versions)
    if not is_complete:
        recorded = {"method": annotations[0].extras["method"]} if annotations else {}
        if any("amplitude_low" in each.extras for each in annotations):
            recorded["scoring"] = "model"
        if renamed := [other for other in {*fits, *notes} if other not in raw.ch_names]:
            warn(
                f"The fit in this Raw was made for a channel called {renamed[0]!r}, so its options are not applied "
                f"to {name!r}."
            )
    else:
        recorded = versions[0]
        if any(version != recorded for version in versions):
            warn(
                f"The parts of {name!r} were decomposed with different methods or options, and those of the first are "
                "now used for all. Concatenate the recordings first, and decompose them afterwards."
            )

    # The annotations show the excluded spans too, and unlike the note they follow a concatenation.
    for each in annotations:
        middle = each.onset + each.duration / 2
        if each.extras.get("reason") == "excluded" and not any(start <= middle <= stop for start, stop in exclude):
            # Annotations are stored to the microsecond, so aim between the samples.
            half_sample = 0.5 / float(each.extras.get("sampling_rate", raw.info["sfreq"]))
            exclude.append([each.onset - half_sample, each.onset + each.duration - half_sample])
    return _from_dict(recorded | {"exclude": exclude}), is_complete


def _end_of_first_part(raw: BaseRaw, name: str, fitted_joins: list[float]) -> float:
    """Return the time in s at which other data were joined to a Raw after its fit; without that, its duration.

    The recorded times, such as the `fitted_joins`, count from the start of the acquisition and hold only until then.
    """
    one_sample = 1 / raw.info["sfreq"]
    for time in join_times(raw, name):
        if all(abs(raw.first_time + time - fitted) > one_sample for fitted in fitted_joins):
            return time
    return raw.n_times / raw.info["sfreq"]


def _as_dict(arguments: Arguments) -> dict[str, Any]:
    """Return the method and the arguments that differ from their defaults, without the excluded spans.

    A physical unit and a gain are not among them. They are noted as the channel's scale, which files are read by too.
    """
    recorded = {"method": arguments.settings.method, **arguments.settings.changed_options()}
    recorded.pop("exclude", None)
    if not isinstance(arguments.skip, DefaultPrefixes):
        prefixes = [arguments.skip] if isinstance(arguments.skip, str) else arguments.skip
        recorded["skip_by_annotation"] = list(prefixes or ())
    if arguments.unit == ARBITRARY:
        recorded["arbitrary_factor"] = arguments.arbitrary_factor
    return recorded


def _from_dict(recorded: dict[str, Any]) -> Arguments:
    """Reverse `_as_dict`."""
    options = dict(recorded)
    method = options.pop("method", "ospeda")
    skip = options.pop("skip_by_annotation", SKIPPED)
    factor = options.pop("arbitrary_factor", None)
    unit = None if factor is None else ARBITRARY
    return Arguments(FitSettings.create(method, options), skip, unit, arbitrary_factor=factor)


def _shifted(spans: Any, shift: float, end: float) -> list[list[float]]:
    """Move spans by `shift` seconds, and keep the parts that lie between 0 and `end`."""
    moved = [[round(min(max(edge + shift, 0), end), _TIME_DECIMALS) for edge in span] for span in spans]
    return [[start, stop] for start, stop in moved if start < stop]


def _fingerprint(raw: BaseRaw, name: str, skip: Prefixes) -> tuple[Any, ...]:
    """Return what identifies the input of a fit: the channel's samples, their rate, and its gaps and joins."""
    skipped = [(span.start, span.stop) for span in sort_bad_spans(raw, name, skip).skipped]
    checksum = zlib.crc32(read_samples(raw, name).data)
    return checksum, raw.n_times, raw.info["sfreq"], skipped, join_times(raw, name)
