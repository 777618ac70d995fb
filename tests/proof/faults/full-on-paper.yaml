# m-d is offered 12 Mbit/s on paper, but gets 6. On its new path, the bursts of "video" would reach it whole.
format: 1
topology:
  defaults: {capacity: 100Mbps, delay: 1ms, queue: 100}
  links: [[s, m, {capacity: 2Mbps}], [x, a, {capacity: 5Mbps}], [a, m], [x, b], [b, m, {delay: 200ms}], [m, d, {capacity: 10Mbps, queue: 10}]]
  hosts: {h0: s, h1: d, cam: x, tv: d}
unicast:
  - {name: bulk, rate: 8Mbps, old: [h0, s, m, d, h1], new: [h0, s, m, d, h1]}
  - {name: video, rate: 4Mbps, burst: 60, old: [cam, x, a, m, d, tv], new: [cam, x, b, m, d, tv]}
