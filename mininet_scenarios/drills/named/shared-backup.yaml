about: Fill a link with 1:1 connections and cut it, so that all claim shared backup bandwidth at once.
link_capacity: 4Mbit/s
targets: a link
installed: 100
settings: {costs: unit}  # balanced costs would spread the copies over other links
connections:
  - {id: timed, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: load, copies: 15, protection: shared, rate: 250kbit/s, min_packet: 1000B, max_packet: 1000B,
     max_delay: 1s}
steps: [wait 500ms, cut, wait 2s]
promises: {outage: 50ms}
