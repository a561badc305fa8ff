about: Fill a link with random connections whose bursts coincide, and cut it.
topology: triangle.json
delay_links: true
targets: a--z
rounds: 3
fill: 80%
settings: {costs: unit}  # so that every service path takes the direct link
steps: [wait 2s, cut, wait 2s]
promises: {outage: 200ms}
