"""The plant's handshakes: a probe that goes round proves the ring whole, and a stop ends it."""

from collections.abc import Iterator
from time import monotonic_ns

from hil.errors import RunError
from hil.link.link import Link
from hil.link.messages import ROLES, Command, Identity, Probe, Stop
from plant_sim.errors import InputError

_RESEND_NS = 10_000_000
_STOP_WAIT_S = 0.5


def await_ring(link: Link[Command], run: int, wait_s: float) -> bool:
    """Wait for both peers, and refuse one that differs. Return whether all share one host."""
    for answer in _circulate(link, Probe(run, {}), wait_s):
        if isinstance(answer, Probe) and set(answer.seen) == set(ROLES[1:]):
            for role, theirs in answer.seen.items():
                if difference := _difference(link.identity, theirs):
                    refusal = f"the plant refuses the {role}: {difference}"
                    stop_ring(link, run, refusal)
                    raise InputError(refusal)
            if answer.seen["estimator"].tuning != link.identity.tuning:
                text = "the estimator has another tuning or start, so the record will not replay"
                link.journal.event("warning", text)
            return all(theirs.host == link.identity.host for theirs in answer.seen.values())
    raise RunError(
        f"the estimator and the controller did not both join within {wait_s:g} s (link.wait_s); "
        "start them with the same scenario, addresses and keys"
    )


def stop_ring(link: Link[Command], run: int, refusal: str = "") -> None:
    for answer in _circulate(link, Stop(run=run, refusal=refusal), _STOP_WAIT_S):
        if isinstance(answer, Stop):
            return


def _circulate(link: Link[Command], message: Probe | Stop, wait_s: float) -> Iterator[object]:
    """PUB drops what it sends before a subscriber has joined, so send until an answer comes."""
    wire, give_up_ns = link.wire, monotonic_ns() + wait_s * 1e9
    while (now := monotonic_ns()) < give_up_ns:
        link.pass_on(message)
        first = wire.receive() if wire.has_more() else wire.receive_by(now + _RESEND_NS)
        yield from [answer for answer in link.drain(first) if answer.run == message.run]
        link.journal.flush_if_due()


def _difference(ours: Identity, theirs: Identity) -> str:
    if theirs.version != ours.version:
        return f"its message version is {theirs.version}, not {ours.version}"
    if theirs.model != ours.model:
        return "its model differs"
    return "its law differs (the controller's settings, rate or delay)" * (theirs.law != ours.law)
