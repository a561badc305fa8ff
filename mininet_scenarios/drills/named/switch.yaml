about: Cut the power of the busiest switch.
targets: a switch
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 500ms, cut, wait 1s]
# The lab takes the links down one by one, and all the neighbours react on the same few cores.
promises: {outage: 200ms}
