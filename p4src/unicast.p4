// Unicast: labelled tunnels for flows, and prioritised policy for everything else.

control Tunnels(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std,
                out bool tunnelled) {
    @name(".flow_traffic") counter(SLOTS, CounterType.packets_and_bytes) flow_traffic;
    @name(".flow_phase") register<bit<16>>(SLOTS) flow_phase;

    action push(label_t label, slot_t slot) {
        hdr.ethernet.ether_type = TYPE_MPLS;
        hdr.mpls = { label, 0, 1, 255 };
        flow_traffic.count((bit<32>) slot);
    }

    action tunnel(label_t label, port_t port, slot_t slot) {
        push(label, slot);
        std.egress_spec = port;
    }

    // A packet takes the first path whose bound is above its point. Points advance by the golden
    // ratio, which keeps any run of packets within about two packets of the weights.
    action split(label_t label0, label_t label1, label_t label2, label_t label3,
                 label_t label4, label_t label5, label_t label6, label_t label7,
                 bound_t bound0, bound_t bound1, bound_t bound2, bound_t bound3,
                 bound_t bound4, bound_t bound5, bound_t bound6,
                 bit<1> per_connection, slot_t slot) {
        bit<16> phase;
        flow_phase.read(phase, (bit<32>) slot);
        flow_phase.write((bit<32>) slot, phase + 40503);
        bit<32> ports = hdr.ports.isValid() ? hdr.ports.both : 0;
        bit<16> hashed;
        hash(hashed, HashAlgorithm.crc32, 16w0,
             { hdr.ipv4.source, hdr.ipv4.destination, hdr.ipv4.protocol, ports }, 32w65536);
        bound_t point = (bound_t) (per_connection == 1 ? hashed : phase);
        label_t chosen = point < bound6 ? label6 : label7;
        chosen = point < bound5 ? label5 : chosen;
        chosen = point < bound4 ? label4 : chosen;
        chosen = point < bound3 ? label3 : chosen;
        chosen = point < bound2 ? label2 : chosen;
        chosen = point < bound1 ? label1 : chosen;
        chosen = point < bound0 ? label0 : chosen;
        push(chosen, slot);
    }

    @name(".flow")
    table flow {
        key = {
            meta.inport: exact @name("inport");
            hdr.ipv4.destination: exact @name("destination");
        }
        actions = { tunnel; split; @defaultonly NoAction; }
        const default_action = NoAction();
        size = SLOTS;
    }

    action swap(label_t label, port_t port) {
        hdr.mpls.label = label;
        hdr.mpls.ttl = hdr.mpls.ttl - 1;
        std.egress_spec = port;
    }

    action pop(port_t port) {
        hdr.ethernet.ether_type = TYPE_IPV4;
        hdr.mpls.setInvalid();
        std.egress_spec = port;
    }

    @name(".label")
    table label {
        key = { hdr.mpls.label: exact @name("label"); }
        actions = { swap; pop; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 4 * SLOTS;
    }

    apply {
        bool by_label = hdr.mpls.isValid();
        tunnelled = true;
        if (!by_label) {
            switch (flow.apply().action_run) {
                split: { by_label = true; }
                NoAction: { tunnelled = false; }
            }
        }
        if (by_label) {
            label.apply();
        }
    }
}

control Policy(in headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    action forward(port_t port) {
        std.egress_spec = port;
    }

    action drop() {
        mark_to_drop(std);
    }

    @name(".policy")
    table policy {
        key = {
            meta.inport: ternary @name("inport");
            hdr.ipv4.destination: ternary @name("destination");
        }
        actions = { forward; drop; }
        const default_action = drop();
        size = SLOTS;
    }

    apply {
        policy.apply();
    }
}
