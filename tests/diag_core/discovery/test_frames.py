from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.lib.packet import lldp, packet

from diag_core.discovery.frames import Greeting, as_spent, seal_greeting, unseal_greeting
from diag_core.topology import Port

KEY = b"key"
GREETING = Greeting(True, bytes(range(12)), Port(2**64 - 1, 7))
FRAME = seal_greeting(GREETING, KEY)


def test_a_greeting_opens_with_its_key_alone():
    assert unseal_greeting(FRAME, KEY) == unseal_greeting(FRAME + bytes(4), KEY) == GREETING
    assert unseal_greeting(FRAME, b"other") is None


def test_it_is_lldp_that_hosts_do_not_keep():
    assert packet.Packet(FRAME).get_protocol(lldp.lldp).tlvs[2].ttl == 0


def test_no_changed_or_shortened_frame_opens():
    for index in range(len(FRAME)):
        changed = FRAME[:index] + bytes([FRAME[index] ^ 1]) + FRAME[index + 1 :]
        assert unseal_greeting(changed, KEY) is unseal_greeting(FRAME[:index], KEY) is None


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 40), st.binary(max_size=120))
def test_noise_never_opens(kept, noise):
    assert unseal_greeting(FRAME[:kept] + noise, KEY) is None


def test_a_frame_that_crosses_bridges_opens_once_a_rule_has_marked_it():
    fresh = seal_greeting(GREETING, KEY, as_lldp=False)
    frame = as_spent(fresh)
    assert (unseal_greeting(frame, KEY), unseal_greeting(fresh, KEY)) == (GREETING, None)
    assert len(frame) >= 60 and unseal_greeting(frame, b"other") is None
    for index in range(len(frame)):
        changed = frame[:index] + bytes([frame[index] ^ 1]) + frame[index + 1 :]
        assert unseal_greeting(changed, KEY) is unseal_greeting(frame[:index], KEY) is None
