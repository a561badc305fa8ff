about: Cut each link in turn under 1,000 packets a second, to time a 1:1 outage to within 1 ms.
targets: every link
installed: 100
connections:
  - {id: shared, protection: shared, rate: 512kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 100ms, cut, wait 500ms]
promises: {outage: 50ms, share_of_cuts: 95%, median_outage: 20ms}
