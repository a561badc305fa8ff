about: Cut and mend one link four times. Traffic moves once.
targets: a link
installed: 100
settings: {revert_after: 10s}
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 300ms, cut, wait 400ms, mend, wait 600ms, cut, wait 400ms, mend, wait 600ms,
        cut, wait 400ms, mend, wait 600ms, cut, wait 400ms, mend, wait 600ms]
promises: {outage: 50ms, moves: 1}
