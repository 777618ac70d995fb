# s-a drops most of "bulk", so m-d carries only 7 Mbit/s. On its new path, all of "bulk" would arrive.
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: 1ms}
  links: [[s, a, {capacity: 2Mbps}], [a, m], [s, b], [b, m], [m, d], [s, c], [c, d]]
  hosts: {h0: s, h1: d, cam: m, tv: d}
drain: {links: [[s, a]]}
unicast:
  - {name: bulk, rate: 8Mbps, old: [h0, s, a, m, d, h1], new: [h0, s, b, m, d, h1]}
  - {name: video, rate: 5Mbps, old: [cam, m, d, tv], new: [cam, m, d, tv]}
