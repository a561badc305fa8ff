about: Kill, freeze and stop the active, cut a link during a takeover, and stop the database.
topology: three-ways.json
standby: true
targets: a--z
installed: 12
settings: {costs: unit}  # so that the service paths take a--z, and after its cut b--z
connections:
  - {id: shared, source: a, target: z, protection: shared, rate: 128kbit/s, max_packet: 64B,
     burst: 1512B, max_delay: 1s}
  - {id: dedicated, source: a, target: z, protection: dedicated, rate: 128kbit/s, max_packet: 64B,
     burst: 1512B, max_delay: 1s}
steps: [kill controller, start controller,
        freeze controller, thaw controller,
        stop controller, start controller,
        kill controller, cut, settle, wait 200ms, mend, start controller,
        stop database, cut b--z, settle, wait 200ms, start database]
promises: {outage: 50ms, repair: 4s}
