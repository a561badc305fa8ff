about: One connection sends at five times its rate beside two that conform, before and after a cut.
link_capacity: 4Mbit/s
targets: a link
connections:
  - {id: greedy, protection: shared, rate: 1Mbit/s, max_packet: 1400B, max_delay: 1s, send: 5}
  - {id: shared, protection: shared, rate: 400kbit/s, max_packet: 200B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 400kbit/s, max_packet: 200B, burst: 1512B, max_delay: 1s}
steps: [wait 4s, cut, wait 4s]
promises: {loss: 0.1%}
