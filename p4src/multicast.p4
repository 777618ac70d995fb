// Multicast: replication by inport, and a gate that gives each outport one feed.

control Replicate(in headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    action replicate(bit<16> group_id) {
        std.mcast_grp = group_id;
    }

    @name(".multicast")
    table multicast {
        key = {
            hdr.ipv4.source: exact @name("source");
            hdr.ipv4.destination: exact @name("group");
            meta.inport: exact @name("inport");
        }
        actions = { replicate; @defaultonly NoAction; }
        const default_action = NoAction();
        size = SLOTS;
    }

    apply {
        multicast.apply();
    }
}

control Gate(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std, out bool open) {
    // The token of the last marker that came by a handover's old feed, and by its new feed.
    @name(".old_marked") register<token_t>(SLOTS) old_marked;
    @name(".new_marked") register<token_t>(SLOTS) new_marked;

    port_t old_feed = 0;
    port_t new_feed = 0;
    token_t awaited = 0;
    bit<32> index = 0;

    action feed(port_t inport) {
        open = meta.inport == inport;
    }

    action handover(port_t old_inport, port_t new_inport, token_t token, slot_t slot) {
        old_feed = old_inport;
        new_feed = new_inport;
        awaited = token;
        index = (bit<32>) slot;
    }

    @name(".gate")
    table gate {
        key = {
            hdr.ipv4.source: exact @name("source");
            hdr.ipv4.destination: exact @name("group");
            std.egress_port: exact @name("outport");
        }
        actions = { feed; handover; @defaultonly NoAction; }
        const default_action = NoAction();
        size = SLOTS;
    }

    apply {
        open = false;
        switch (gate.apply().action_run) {
            handover: {
                token_t marked;
                if (hdr.marker.isValid() && hdr.marker.token == awaited) {
                    if (meta.inport == old_feed) {
                        old_marked.write(index, awaited);
                    } else if (meta.inport == new_feed) {
                        new_marked.write(index, awaited);
                    }
                    meta.outport = std.egress_port;
                    clone_preserving_field_list(CloneType.E2E, REPORT_SESSION, REPORT_FIELDS);
                } else if (meta.inport == old_feed) {
                    old_marked.read(marked, index);
                    open = marked != awaited;
                } else if (meta.inport == new_feed) {
                    new_marked.read(marked, index);
                    open = marked == awaited;
                }
            }
        }
    }
}
