about: Make room for one request and pre-empt for another, while those in their way are sending.
topology: three-ways.json
link_capacity: 4Mbit/s
targets: a--z
settings: {costs: unit}  # so that each takes the shortest way that has room
connections:
  # Both leave a--z when video names it, one in 1:1 and one in 1+1.
  - {id: shared, source: a, target: z, protection: shared, rate: 1.2Mbit/s, <<: &traffic {
     max_packet: 1000B, min_packet: 1000B, burst: 20kB, max_delay: 1s}}
  - {id: dedicated, source: a, target: z, protection: dedicated, rate: 1.2Mbit/s, <<: *traffic}
  - {id: video, source: a, target: z, protection: none, rate: 3Mbit/s, service_path: [a--z],
     later: true, make_room: true, <<: *traffic}
  # Each way back holds one of these. Gold takes silver's, and silver moves into bronze's.
  - {id: silver, source: z, target: a, protection: none, rate: 2.4Mbit/s, priority: 3, <<: *traffic}
  - {id: bronze, source: z, target: a, protection: none, rate: 2.4Mbit/s, priority: 7, <<: *traffic}
  - {id: plain, source: z, target: a, protection: none, rate: 2.4Mbit/s, <<: *traffic}
  - {id: gold, source: z, target: a, protection: none, rate: 2.4Mbit/s, priority: 0,
     service_path: [a--z], later: true, <<: *traffic}
steps: [wait 500ms, book video, wait 1s, book gold, wait 1s, release gold, wait 1s]
