about: Kill the controller, then cut a link. The switches move 1:1 traffic by themselves.
targets: a link
rounds: 3
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [kill controller, wait 200ms, cut, wait 500ms]
promises: {outage: 50ms, share_of_cuts: 95%}
