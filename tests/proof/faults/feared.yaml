# s-a smooths the bursts of "bulk", so m-d drops nothing. On the new path they would reach it whole.
format: 1
topology:
  defaults: {capacity: 100Mbps, delay: 1ms}
  links: [[s, a, {capacity: 5Mbps, queue: 60}], [a, m], [s, b, {queue: 60}], [b, m], [m, d, {capacity: 10Mbps, queue: 10}]]
  hosts: {h0: s, h1: d, cam: m, tv: d}
unicast:
  - {name: bulk, rate: 4Mbps, burst: 60, old: [h0, s, a, m, d, h1], new: [h0, s, b, m, d, h1]}
  - {name: video, rate: 4.9Mbps, old: [cam, m, d, tv], new: [cam, m, d, tv]}
