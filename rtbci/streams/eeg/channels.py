"""Which columns of a stream are signals, what they are called, and their scale."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rtbci.base.errors import InputError, listed
from rtbci.base.text import comparable
from rtbci.devices.table import DEVICES
from rtbci.streams.eeg.roles import electrode_name, is_signal, is_trigger, kind_of, plain
from rtbci.streams.info import Channel, StreamInfo, with_device_channels
from rtbci.streams.selectors import EegSelector

_MICROVOLTS_PER_UNIT = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "nv": 1e-3, "nanovolt": 1e-3}
_MICROVOLTS_PER_UNIT |= dict.fromkeys(("uv", "μv", "muv", "microv", "uvolt", "μvolt", "microvolt"), 1.0)
_MICROVOLTS_PER_UNIT |= {"âμv": 1.0, "?v": 1.0, "\ufffdv": 1.0}  # what a wrong encoding makes of the micro sign
_MICROVOLTS_PER_UNIT |= {"0": 1e6, "-3": 1e3, "-6": 1.0}  # mne-lsl gives the power of ten
_RECEIVED_FLAGS = {label: value for device in DEVICES for label, value in device.received_flags.items()}


@dataclass(frozen=True)
class Layout:
    """The EEG that stages receive, as given to `Stage.start`.

    Attributes:
        labels: The name of each column of a block's samples.
        kinds: For each column "eeg", or "eog", "ecg" or "emg" for a reference.
        rate_hz: The samples per second.
        marker_lag_s: How much later than their EEG markers may come, because `markers.delay_s` is negative.

    >>> Layout(("Cz", "Pz", "EOG"), ("eeg", "eeg", "eog"), 250.0).find_columns(["pz", 1])
    [1, 0]
    """

    labels: tuple[str, ...]
    kinds: tuple[str, ...]
    rate_hz: float
    marker_lag_s: float = 0.0

    def find_columns(self, labels: Sequence[str | int], asker: str = "a stage") -> list[int]:
        """The columns of `labels` (in any letter case, or numbers from 1). An error names the `asker`."""
        return find_columns(labels, self.labels, asker, "the channels in use")


@dataclass(frozen=True)
class ChannelMap:
    """How a stream's columns become a layout."""

    layout: Layout
    columns: list[int]
    scales: list[float]  # to microvolts; NaN for a bad channel, which thereby counts as missing
    warnings: list[str]
    received_flag: tuple[int, int] | None  # a column, and its value unless the device's program made the sample up
    is_users_choice: bool  # the config lists the channels


def find_columns(wanted: Sequence[str | int], labels: Sequence[str], asker: str, holder: str) -> list[int]:
    """Indices of `wanted`: labels, or numbers from 1. "Cz" also finds "EEG Cz-REF", if nothing else could be meant."""
    exact, loose = [plain(label) for label in labels], [electrode_name(label) for label in labels]
    columns = []
    for one in wanted:
        if isinstance(one, int) and 1 <= one <= len(labels):
            columns.append(one - 1)
        elif isinstance(one, str) and plain(one) in exact:
            columns.append(exact.index(plain(one)))
        elif isinstance(one, str) and loose.count(electrode_name(one)) == 1 and not electrode_name(one).isdecimal():
            columns.append(loose.index(electrode_name(one)))
        else:
            shown = f'"{one}"' if isinstance(one, str) else one
            raise InputError(
                f"{asker} needs channel {shown}, which is not among {holder}: {listed(labels)}. "
                "Choose channels with streams.eeg.channels, or name them with streams.eeg.labels."
            )
    return columns


def labels_of(info: StreamInfo) -> list[str]:
    return [channel.label or f"ch{number}" for number, channel in enumerate(info.channels, 1)]


def microvolts_per(unit: str) -> float | None:
    """None if `unit` is not one of voltage."""
    return _MICROVOLTS_PER_UNIT.get(comparable(unit).replace(" ", "").removesuffix("s"))


def relabel(info: StreamInfo, selector: EegSelector) -> list[str]:
    """The stream's labels after `streams.eeg.labels`, which names every column, the chosen ones, or the signals."""
    info = with_device_channels(info)
    labels, given, chosen = labels_of(info), selector.labels, selector.channels or []
    if given is None or len(given) == len(labels):
        return list(given or labels)
    signals = [column for column, channel in enumerate(info.channels) if is_signal(channel)]
    if len(given) == len(chosen) and all(isinstance(one, int) for one in chosen):
        columns = find_columns(chosen, labels, "streams.eeg.channels", "its channels")
    elif len(given) == len(signals):
        columns = signals
    elif len(given) == len(others := [column for column, one in enumerate(info.channels) if not is_trigger(one)]):
        columns = others
    else:
        raise InputError(
            f'streams.eeg.labels has {len(given)} names, but stream "{info.name}" has {len(labels)} channels. '
            "Name them all, or choose as many by number with streams.eeg.channels."
        )
    for column, label in zip(columns, given, strict=True):
        labels[column] = label
    return labels


def map_channels(
    info: StreamInfo, selector: EegSelector, required: Sequence[str] | None, asker: str = "the model"
) -> ChannelMap:
    """Choose the stream's signals. `required` are a model's channels, which then come in its order."""
    info.check_limits()
    if info.format == "string":
        raise InputError(f'stream "{info.name}" holds text, not EEG. Choose another with streams.eeg.name.')
    rate_hz = selector.rate or info.rate_hz
    if rate_hz is None:
        raise InputError(f'stream "{info.name}" does not state its rate. Give it: --set streams.eeg.rate=HERTZ.')
    if selector.unit is not None and microvolts_per(selector.unit) is None:
        raise InputError(f'streams.eeg.unit is "{selector.unit}"; use microvolts, millivolts, volts or nanovolts.')

    info = with_device_channels(info)
    channels = [
        replace(one, label=label, alias=one.alias if label == own else "")
        for label, own, one in zip(relabel(info, selector), labels_of(info), info.channels, strict=True)
    ]
    unlabelled = selector.labels is None and not any(one.label for one in info.channels)
    holder = f'those of stream "{info.name}"' + (" (it gives no labels)" if unlabelled else "")
    columns = _choose_columns(channels, selector, required, asker, holder)
    chosen = [channels[column] for column in columns]
    units = [selector.unit or channel.unit for channel in chosen]

    warnings = []
    if info.listed is not None and selector.labels is None:
        warnings.append(
            f'stream "{info.name}" has {len(channels)} channels, but its header lists {info.listed}. The list is '
            "taken to begin with the first channel. If it does not, set streams.eeg.labels."
        )
    elif unlabelled and not selector.channels and required is None and not channels[0].alias:
        warnings.append(
            f'stream "{info.name}" gives no labels, so {len(columns)} of its {len(channels)} channels are taken as '
            "EEG. If some are counters or sensors, set streams.eeg.channels."
        )
    if strange := [unit for unit in units if unit and microvolts_per(unit) is None]:
        warnings.append(f'the unit "{strange[0]}" is not known and is taken as microvolts. Set streams.eeg.unit.')
    if bad := [channel.label for channel in channels if channel.bad and is_signal(channel)]:
        warnings.append(f'stream "{info.name}" marks {listed(bad)} as bad; such channels are not used.')
    names = tuple(required or [channel.label for channel in chosen])
    scales = [math.nan if one.bad else microvolts_per(unit) or 1.0 for one, unit in zip(chosen, units, strict=True)]
    layout = Layout(names, tuple(map(kind_of, chosen)), rate_hz)
    return ChannelMap(layout, columns, scales, warnings, _received_flag(info), bool(selector.channels))


def _received_flag(info: StreamInfo) -> tuple[int, int] | None:
    names = ((column, plain(name)) for column, one in enumerate(info.channels) for name in (one.label, one.alias))
    return next(((column, _RECEIVED_FLAGS[name]) for column, name in names if name in _RECEIVED_FLAGS), None)


def _without_aliases(wanted: Sequence[str | int], channels: list[Channel]) -> list[str | int]:
    labels = {plain(name): one.label for one in channels if (name := one.alias)}
    labels |= {plain(one.label): one.label for one in channels}
    return [labels.get(plain(one), one) if isinstance(one, str) else one for one in wanted]


def _choose_columns(
    channels: list[Channel], selector: EegSelector, required: Sequence[str] | None, asker: str, holder: str
) -> list[int]:
    labels = [channel.label for channel in channels]
    if selector.channels:
        columns = find_columns(_without_aliases(selector.channels, channels), labels, "streams.eeg.channels", holder)
    elif required is not None:
        columns = list(range(len(labels)))
    else:
        columns = [column for column, channel in enumerate(channels) if is_signal(channel)]
    copies = Counter(plain(labels[column]) for column in columns)
    if required is not None:
        holder = "those chosen by streams.eeg.channels" if selector.channels else holder
        wanted = _without_aliases(required, channels)
        columns = [columns[i] for i in find_columns(wanted, [labels[column] for column in columns], asker, holder)]
    if not columns:
        raise InputError(f"no channel looks like EEG among {holder}: {listed(labels)}. Set streams.eeg.channels.")
    if repeated := [labels[column] for column in columns if copies[plain(labels[column])] > 1]:
        raise InputError(f'channel "{repeated[0]}" comes twice among {holder}. Rename them with streams.eeg.labels.')
    good = [column for column in columns if not channels[column].bad]
    if not good:
        raise InputError(f"every channel to be used among {holder} is marked as bad. Unmark those that are not.")
    return good if required is None else columns
