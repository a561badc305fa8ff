"""A Ryu app that keeps one connection booked, and logs what happens to it.

sudo qosrestore lab up --app examples/hotline.py
"""

from ryu_qosrestore.app import EventQosRestore, QosRestore, Refusal, RyuApp, set_ev_cls

HOTLINE = {
    "id": "hotline",
    "source": "seattle",
    "target": "new-york",
    "rate": "400kbit/s",
    "max_delay": "250ms",
    "match": {"protocol": "udp", "dst_port": 5060},
}


class Hotline(RyuApp):
    _CONTEXTS = {"qos": QosRestore}  # noqa: RUF012

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.qos = kwargs["qos"]
        self.is_booked = False

    @set_ev_cls(EventQosRestore)
    def on_event(self, event):
        if event.type == "link" and event.fields["up"] and not self.is_booked:
            self.book()
        elif event.fields.get("id") == HOTLINE["id"]:
            self.logger.info("hotline: %s %s", event.type, event.fields)

    def book(self):
        try:
            connection = self.qos.book(HOTLINE)
        except Refusal as refusal:  # too few links are known so far
            self.logger.debug("hotline must wait: %s", refusal.detail)
        else:
            self.is_booked = True
            self.logger.info("hotline is booked over %s", connection["service"]["links"])
