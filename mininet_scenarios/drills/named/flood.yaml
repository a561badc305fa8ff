about: Flood every hop of both paths with best effort at twice its capacity, then cut.
link_capacity: 4Mbit/s
targets: a link
connections:
  - {id: steady, protection: shared, rate: 400kbit/s, max_packet: 200B, burst: 1512B, max_delay: 1s}
  - {id: bursty, protection: dedicated, rate: 200kbit/s, peak: 1Mbit/s, max_packet: 200B, burst: 3000B,
     max_delay: 1s, bursts: true}
steps: [flood, wait 4s, cut, wait 4s]
promises: {loss: 0.1%}
