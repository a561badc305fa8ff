about: Cut the busiest link under traffic.
targets: a link
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 500ms, cut, wait 1s]
promises: {outage: 50ms}
