"""Fuzzes Ryu's and os-ken's parsers with what `validated` lets through."""

import random
import sys
import sysconfig
from functools import partial
from importlib import import_module

from mininet_scenarios import ryu_env
from ryu_qosrestore.openflow.validation import validated
from tests.support.fuzz.messages import random_message


def _target(package, check):
    parser = import_module(f"{package}.ofproto.ofproto_parser")
    datapath = import_module(f"{package}.ofproto.ofproto_protocol").ProtocolDesc(4)

    def attempt(seed):
        try:
            message = check(random_message(random.Random(seed)))
        except ValueError:
            return "held back"
        try:
            parsed = parser.msg(datapath, *parser.header(message), bytearray(message))
        except MemoryError:
            raise
        except Exception:  # which ends that one channel
            parsed = None
        return "refused" if parsed is None else "parsed"

    return attempt


def ryu():
    environment = ryu_env.ensure().parents[1]
    sys.path.append(sysconfig.get_path("purelib", "venv", {"base": str(environment)}))
    return _target("ryu", validated)


os_ken = partial(_target, "os_ken", validated)
unchecked = partial(_target, "os_ken", bytes)  # shows that the fuzzer can find a hang
