about: Make a link lose 2% of its labelled packets and stay up. It is located, and traffic leaves it.
targets: a link
installed: 100
connections:
  - {id: shared, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: dedicated, protection: dedicated, rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
  - {id: bystander, place: beside, rate: 64kbit/s, max_packet: 64B, burst: 1512B, max_delay: 1s}
steps: [wait 1s, lose 2%, await move, wait 5s]
promises: {locate: 30s}
