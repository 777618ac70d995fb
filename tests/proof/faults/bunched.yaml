# m-d drops nothing at first. The bursts of "other" would hold "video" up before it gets there.
format: 1
topology:
  defaults: {capacity: 100Mbps, delay: 1ms, queue: 100}
  links: [[s, a, {capacity: 5Mbps}], [a, m], [x, y], [y, m], [m, d, {capacity: 10Mbps, queue: 10}], [x, z, {capacity: 10Mbps}], [z, y], [y, e], [x, e]]
  hosts: {h0: s, h1: d, cam: x, tv: d, p: x, q: e}
unicast:
  - {name: bulk, rate: 4.8Mbps, burst: 60, old: [h0, s, a, m, d, h1], new: [h0, s, a, m, d, h1]}
  - {name: video, rate: 4.9Mbps, old: [cam, x, z, y, m, d, tv], new: [cam, x, z, y, m, d, tv]}
  - {name: other, rate: 4Mbps, burst: 80, old: [p, x, e, q], new: [p, x, z, y, e, q]}
