about: The flood drill for ten minutes, half on the service paths and half on the backups.
link_capacity: 4Mbit/s
connections:
  - {id: steady, protection: shared, rate: 400kbit/s, max_packet: 200B, burst: 1512B, max_delay: 1s}
  - {id: bursty, protection: dedicated, rate: 200kbit/s, peak: 1Mbit/s, max_packet: 200B, burst: 3000B,
     max_delay: 1s, bursts: true}
steps: [flood, wait 300s, cut, wait 300s]
promises: {loss: 0.1%}
