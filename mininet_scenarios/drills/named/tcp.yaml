about: TCP on loose and tight bounds, under flood, before and after a cut.
topology: triangle.json
link_capacity: 10Mbit/s
targets: a--z
settings: {costs: unit}  # so that every service path takes the link that is cut
connections:
  - {id: tight, source: a, target: z, tcp: true, rate: 1Mbit/s, burst: 30kB, max_delay: 100ms}
  - {id: shared, source: a, target: z, tcp: true, protection: shared, rate: 2Mbit/s, max_delay: 1s}
  - {id: dedicated, source: a, target: z, tcp: true, protection: dedicated, rate: 2Mbit/s, max_delay: 1s}
  - {id: bystander, source: a, target: z, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [flood, wait 8s, cut, wait 8s]
promises: {tcp_rate: 90%, tcp_pause: 200ms, loss: 0.1%}
