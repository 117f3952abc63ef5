"""A header's list of channels, however it is nested and however long it is."""

import pytest

from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.eeg.scalp import scalp_positions
from rtbci.streams.info import Channel, StreamInfo, parse_header, write_header
from rtbci.streams.selectors import EegSelector

LABELS = "Fz", "Cz", "Pz"


def header(description, count=3):
    start = f"<info><name>amp</name><channel_count>{count}</channel_count><nominal_srate>250</nominal_srate>"
    return parse_header(f"{start}<channel_format>float32</channel_format><desc>{description}</desc></info>")


def each(pattern):
    return "".join(pattern.format(label, number) for number, label in enumerate(LABELS, 1))


FIELDS = "<label>{0}</label><unit>mV</unit>"
USUAL = f"<channels>{each(f'<channel>{FIELDS}</channel>')}</channels>"
NESTINGS = {
    "usual": USUAL,
    "outside any list": each(f"<channel>{FIELDS}</channel>"),
    "each in a list of its own": each(f"<channels><channel>{FIELDS}</channel></channels>"),
    "each as a list": each("<channels><name>{0}</name><unit>mV</unit></channels>"),
    "each inside the last": f"<channels>{each(f'<channel>{FIELDS}')}{each('</channel>')}</channels>",
    "all in one channel": f"<channels><channel>{each(FIELDS)}</channel></channels>",
    "all in the list itself": f"<channels><unit>mV</unit>{each('<label>{0}</label>')}</channels>",
    "one level down": f"<reference><label>M1</label></reference><acquisition>{USUAL}</acquisition>",
    "a list in a list": f"<channels>{USUAL}</channels>",
    "in capitals": USUAL.replace("channel", "Channel").replace("label", "Label"),
    "under numbered tags": f"<channels>{each(f'<ch{{1}}>{FIELDS}</ch{{1}}>')}</channels>",
    "under their own names": f"<channels>{each(f'<{{0}}>{FIELDS}</{{0}}>')}</channels>",
    "as attributes": "<channels>" + each('<channel label="{0}" unit="mV"/>') + "</channels>",
    "as text": f"<channels><unit>mV</unit>{each('<channel>{0}</channel>')}</channels>",
    "with places": USUAL.replace("</unit>", "</unit><location><X>1</X></location>"),
}


@pytest.mark.parametrize("name", NESTINGS)
def test_a_list_is_found_however_it_is_nested(name):
    channel_map = map_channels(header(NESTINGS[name]), EegSelector(), None)
    assert (channel_map.layout.labels, channel_map.scales, channel_map.warnings) == (LABELS, [1000] * 3, [])


@pytest.mark.parametrize(("count", "labels"), [(2, ("Fz", "Cz")), (4, (*LABELS, "ch4"))])
def test_a_list_of_the_wrong_length_is_used_as_far_as_it_goes(count, labels):
    channel_map = map_channels(header(USUAL, count), EegSelector(), None)
    assert channel_map.layout.labels == labels and "its header lists 3" in channel_map.warnings[0]


@pytest.mark.parametrize("info", [header(USUAL, 4), header(NESTINGS["outside any list"])])
def test_a_model_or_config_from_when_such_a_list_was_not_read_still_fits(info):
    for one in info, parse_header(write_header(info)):
        assert map_channels(one, EegSelector(), ["ch3", "ch1"]).columns == [2, 0]
        assert map_channels(one, EegSelector(channels=["ch2"]), None).columns == [1]


@pytest.mark.parametrize("description", ["", "<channels>3</channels>", "<reference><label>Cz</label></reference>"])
def test_what_is_no_list_gives_no_labels(description):
    assert header(description).channels == (Channel(),) * 3


@pytest.mark.parametrize("channels", [(Channel(), Channel()), (Channel("Cz"), Channel("Pz", "uV"))])
def test_a_written_header_has_no_empty_field(channels):
    info = StreamInfo("amp", "EEG", channels, 250, source_id="a", hostname="b")
    assert parse_header(write_header(info)) == info and "/>" not in write_header(info).replace("<desc />", "")


def bank(letter, count=32):
    return [f"{letter}{number}" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    ("labels", "placed"),
    [
        ([*bank("A"), *bank("B"), *bank("C"), *bank("F"), "EX1"], []),
        ([*bank("B", 4), *bank("C", 4)], []),
        ([*bank("C"), "Fp1"], ["Fp1"]),
        (["C3", "C4", "F3", "A1", "E1"], ["C3", "C4", "F3"]),
        (["C3", "Cz", "D1", "F11"], ["C3", "Cz"]),
    ],
)
def test_numbers_in_a_bank_are_no_places(labels, placed):
    assert [label for label, place in zip(labels, scalp_positions(labels), strict=True) if place] == placed


@pytest.mark.parametrize(("name", "is_eeg"), [("MNE-LSL-Player", True), ("thermometer", False)])
def test_a_stream_with_no_type_is_eeg_only_if_its_program_is_known(name, is_eeg):
    info = StreamInfo(name, "", (Channel(),), 250)
    assert EegSelector().matches(info) == EegSelector(type="eeg").matches(info) == is_eeg
    assert EegSelector(name=name, type="").matches(info) and not EegSelector(type="ExG").matches(info)


def test_a_written_header_labels_every_channel_or_none():
    info = StreamInfo("amp", "EEG", (Channel("Cz"), Channel(), Channel(unit="uV")), 250)
    assert [channel.label for channel in parse_header(write_header(info)).channels] == ["Cz", "ch2", "ch3"]
