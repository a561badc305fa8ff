about: Kill the controller, then cut a link. The switches move the traffic by themselves.
targets: a link
rounds: 3
installed: 100
settings: {dedicated_failover: switch}
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [kill controller, wait 200ms, cut, wait 500ms]
promises: {outage: 50ms, share_of_cuts: 95%}
