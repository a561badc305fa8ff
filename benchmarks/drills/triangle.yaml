name: triangle
defaults: {capacity: 4Mbit/s, delay: 1ms, mtu: 1500}
nodes: [{name: a}, {name: b}, {name: z}]
links: [{a: a, b: z}, {a: a, b: b}, {a: b, b: z}]
