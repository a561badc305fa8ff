about: Send before, in and after booked windows, and restart the controller among them.
topology: triangle.json
targets: a--z
settings: {best_effort: false}  # so that whatever arrives was carried by a connection
connections:
  # Its second window has the match of its first, and starts as that ends.
  - {id: replica, windows: [[2s, 3s], [3s, 4s]], <<: &traffic {source: a, target: z,
     rate: 128kbit/s, max_packet: 64B, burst: 1512B, max_delay: 200ms}}
  # The controller that ends the one and starts the other has only their records.
  - {id: evening, windows: [[3s, 12s]], <<: *traffic}
  - {id: night, windows: [[12s, 3600s]], protection: dedicated, <<: *traffic}
steps: [until 5s, kill controller, start controller, until 12s, wait 1500ms]
