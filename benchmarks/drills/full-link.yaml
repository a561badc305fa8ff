about: HTB's worst case, a tight bound on a full link beside many large packets that come together.
topology: triangle.yaml
delay_links: true
connections:
  - {id: tight, source: a, target: z, protection: dedicated, rate: 400kbit/s, max_packet: 200B,
     burst: 400B, max_delay: 30ms}
  - {id: crowd, copies: 16, source: a, target: z, protection: dedicated, rate: 200kbit/s,
     min_packet: 1500B, max_packet: 1500B, burst: 1500B, max_delay: 1s, bursts: true}
steps: [wait 5s]
