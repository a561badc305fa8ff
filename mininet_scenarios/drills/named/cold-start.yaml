about: Kill the controller, cut a link, and empty the hosts' ARP and neighbour caches.
targets: a link
rounds: 3
settings: {dedicated_failover: switch}
connections:
  - {id: ipv4, by_address: true, protection: shared, rate: 128kbit/s, max_packet: 64B, burst: 1512B,
     max_delay: 1s}
  - {id: ipv6, by_address: true, ipv6: true, protection: shared, rate: 168kbit/s, max_packet: 84B,
     burst: 1512B, max_delay: 1s}
  - {id: dedicated, by_address: true, protection: dedicated, rate: 128kbit/s, max_packet: 64B,
     burst: 1512B, max_delay: 1s}
steps: [kill controller, forget neighbours, wait 500ms, cut, wait 500ms, forget neighbours, wait 1s]
promises: {outage: 50ms, share_of_cuts: 95%}
