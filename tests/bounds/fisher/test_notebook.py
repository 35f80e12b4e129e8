from xml.etree import ElementTree

import attrs
import numpy as np

from bounds import crb
from waveforms import Link

from common import AFDM9, TARGET, ResponseOnly, at

NAME = "<b>$x$ & y</b>"


@attrs.frozen
class Named(ResponseOnly):
    label = NAME


def cells(result):
    table = ElementTree.fromstring(result._repr_html_())
    assert NAME in table.find("caption").text
    return [[cell.text for cell in row] for row in table.iter("tr")]


def test_bounds_show_as_tables_with_names_escaped():
    link = Link(AFDM9, Named())
    one = crb(link, TARGET, snr_db=15)
    assert [row[2:] for row in cells(one)] == [["delay", "doppler"], ["319.14 ps", "919.23 Hz"]]
    assert cells(one.information)[2][::2] == [
        "phase (rad)",
        f"{2 * 128 * 10**1.5:.4g}",
        f"{one.information.matrix[1, 3]:.4g}",
    ]
    rows = cells(crb(link, [TARGET, at(3, 2)], snr_db=[0, 20], known="delay[1]"))
    assert [row[:2] for row in rows] == [["axis 0", "target"], ["0", "0"], ["0", "1"], ["1", "0"], ["1", "1"]]
    assert [row[4] == "known" for row in rows[1:]] == [False, True, False, True]
    assert cells(crb(link, TARGET, snr_db=np.full(99, 15))) == cells(one)


def test_no_snr_shows_no_row():
    empty = crb(Link(AFDM9, Named()), TARGET, snr_db=[])
    assert repr(empty).endswith("at no SNR")
    assert len(cells(empty)) == len(cells(empty.information)) == 1
