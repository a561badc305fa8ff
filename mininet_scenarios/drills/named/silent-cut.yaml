about: Make a link drop every packet with its carrier up, so that only BFD can tell.
targets: a link
rounds: 3
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 1s, cut silently, wait 1s]
promises: {outage: 200ms}
