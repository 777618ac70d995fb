# Ten receivers on Google's B4, with its delays. Draining the link s1-s2 sends nearly every
# receiver's stream over a path of another length.
# Expected: marker loses and duplicates nothing; shifter does.
format: 1
title: Ten receivers on B4
topology:
  name: b4
  hosts:
    {h1: s1, h3: s3, h4: s4, h5: s5, h6: s6, h7: s7, h8: s8, h9: s9, h10: s10, h11: s11, h12: s12}
write_latency: [5ms, 20ms]
multicast:
  - group: 232.1.1.1
    source: h1
    rate: 200pps
    receivers: [h3, h4, h5, h6, h7, h8, h9, h10, h11, h12]
    new: {avoid: [[s1, s2]]}
