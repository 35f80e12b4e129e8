"""Every input is used or refused.

A function states which parts of a link it uses, and a command which keys of a scenario file. Anything else
that is given is refused by name. So a new part or key is refused everywhere, until the code that takes it
into account says so.
"""

from collections.abc import Collection, Iterable, Mapping

import attrs

from waveforms import _checks as checks
from waveforms._link.link import Link

ECHO_PARTS = (
    "rx_array",
    "tx_array",
    "precoder",
    "carrier",
    "wave_speed",
    "accelerating",
    "bistatic",
    "near_field",
)
"""The parts of a link that its `LinkModel` holds, beside the waveform and the channel."""
IDEAL_HARDWARE = {"impairments": "ideal hardware"}
"""How a figure of the ideal link says that it leaves the link's impairments out."""


@attrs.frozen
class Usage:
    """What one function or command does with each input that it may be given.

    Attributes
    ----------
    name : str
        What it computes, as it stands in a sentence.
    uses : collection of str
        The inputs that it takes into account, and those that cannot change its answer.
    leaves_out : mapping of str to str
        The inputs that its answer is defined without, each with the words in which the answer says so.
    reasons : mapping of str to str
        For inputs that it refuses, why.
    """

    name: str
    uses: Collection[str]
    leaves_out: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    reasons: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)

    def check_link(self, link: Link, error: type[ValueError] = ValueError) -> list[str]:
        """Refuse the parts of `link` that are not used, and return the words for those left out."""
        parts = parts_of(link)
        refused = self._refused(parts)
        if refused:
            raise error(f"The link has {refused}, but {self._why(refused)}; pass a link without it.")
        return self._left_out(parts)

    def check_keys(self, keys: Collection[str]) -> list[str]:
        """Refuse those of a scenario's `keys` that are not used, and return the words for those left out."""
        refused = self._refused(keys)
        if refused:
            reason = self.reasons.get(refused, "it would be ignored")
            raise ValueError(f"{refused} does not go with {self.name}: {reason}. Remove that key to go on.")
        return self._left_out(keys)

    def _refused(self, given: Iterable[str]) -> str | None:
        return next((name for name in given if name not in self.uses and name not in self.leaves_out), None)

    def _why(self, part: str) -> str:
        return self.reasons.get(part, f"{self.name} does not take that into account")

    def _left_out(self, given: Iterable[str]) -> list[str]:
        return [self.leaves_out[name] for name in given if name in self.leaves_out]


def parts_of(link: Link) -> list[str]:
    """List the keywords of `Link` in which `link` differs from a bare waveform and channel."""
    checks.instance("link", link, Link, "Link(waveform)")
    parts = []
    for field in attrs.fields(Link):
        value = getattr(link, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        if field.kw_only and not is_default:
            parts.append(field.name)
    if link.clutter is not None and not link.clutter.power:
        parts.remove("clutter")
    return parts
