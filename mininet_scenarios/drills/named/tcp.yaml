about: TCP on loose and tight bounds, under flood, before and after a cut.
topology: triangle.json
link_capacity: 10Mbit/s
targets: a link
settings: {costs: unit}  # so that every service path takes the link that is cut
connections:
  - {id: shared, tcp: true, protection: shared, rate: 2Mbit/s, max_delay: 1s}
  - {id: dedicated, tcp: true, protection: dedicated, rate: 2Mbit/s, max_delay: 1s}
  - {id: tight, tcp: true, protection: shared, rate: 1Mbit/s, burst: 30kB, max_delay: 100ms}
  - {id: bystander, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [flood, wait 6s, cut, wait 6s]
promises: {tcp_rate: 90%, tcp_pause: 200ms, loss: 0.1%}
