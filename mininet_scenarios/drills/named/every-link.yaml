about: Cut each link in turn.
targets: every link
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 100ms, cut, wait 500ms]
promises: {outage: 50ms, share_of_cuts: 95%, median_outage: 20ms}
