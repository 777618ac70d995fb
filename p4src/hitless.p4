// The one statement of how a Hitless switch forwards. No packet carries a configuration version.

#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "multicast.p4"
#include "unicast.p4"

const bit<32> INSTANCE_EGRESS_CLONE = 2;
const bit<19> EGRESS_QUEUE_PACKETS = 64;  // BMv2 silently drops what does not fit

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        meta.inport = std.ingress_port;
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        meta.inport = hdr.packet_out.inport;
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            TYPE_IPV4: ipv4;
            TYPE_MPLS: mpls;
            default: accept;
        }
    }

    state mpls {
        packet.extract(hdr.mpls);
        transition accept;
    }

    // Fragments and packets with options show no ports, so a split hashes them by address alone.
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.protocol, hdr.ipv4.header_words, hdr.ipv4.fragment) {
            (PROTOCOL_UDP, 5, 0): ports;
            (PROTOCOL_TCP, 5, 0): ports;
            (PROTOCOL_MARKER, 5, 0): marker;
            default: accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }

    state marker {
        packet.extract(hdr.marker);
        transition accept;
    }
}

control Route(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // Set against the interfaces' own counts, this shows what the switch never got to see.
    @name(".arrivals") counter(1, CounterType.packets) arrivals;

    // The ports that lead to other switches. Markers and labels are accepted only from these.
    @name(".trunk_in")
    table trunk_in {
        key = { std.ingress_port: exact @name("port"); }
        actions = { NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    Replicate() replicate;
    Tunnels() tunnels;
    Policy() policy;

    apply {
        mark_to_drop(std);
        bool admitted = std.parser_error == error.NoError;
        if (hdr.packet_out.isValid()) {
            hdr.packet_out.setInvalid();
        } else {
            arrivals.count(0);
            if (hdr.marker.isValid() || hdr.mpls.isValid()) {
                if (!trunk_in.apply().hit) {
                    admitted = false;
                }
            }
        }

        // The time to live ends packets that a wrong plan sends round a loop.
        if (hdr.ipv4.isValid() && hdr.ipv4.ttl > 1) {
            hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
            bit<17> sum = (bit<17>) hdr.ipv4.checksum + 0x100;
            hdr.ipv4.checksum = (bit<16>) (sum + (sum >> 16));
        } else if (!hdr.mpls.isValid()) {
            admitted = false;
        }

        if (admitted) {
            if (hdr.ipv4.isValid() && hdr.ipv4.destination >> 28 == 0xe) {
                replicate.apply(hdr, meta, std);
            } else if (!hdr.marker.isValid()) {
                bool tunnelled;
                tunnels.apply(hdr, meta, std, tunnelled);
                if (!tunnelled) {
                    policy.apply(hdr, meta, std);
                }
            }
        }
    }
}

control Release(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".full_queues") counter(1, CounterType.packets) full_queues;

    // The same ports as in trunk_in. Markers leave only by these.
    @name(".trunk_out")
    table trunk_out {
        key = { std.egress_port: exact @name("port"); }
        actions = { NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    Gate() gate;

    apply {
        if (std.enq_qdepth >= EGRESS_QUEUE_PACKETS - 1) {
            full_queues.count(0);
        }
        if (std.instance_type == INSTANCE_EGRESS_CLONE) {
            hdr.packet_in = { meta.inport, meta.outport, 0 };
        } else if (std.mcast_grp != 0) {
            bool open;
            gate.apply(hdr, meta, std, open);
            if (hdr.marker.isValid()) {
                if (!trunk_out.apply().hit) {
                    open = false;
                }
            }
            if (!open) {
                mark_to_drop(std);
            }
        }
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.mpls);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ports);
        packet.emit(hdr.marker);
    }
}

control NoChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

V1Switch(Parse(), NoChecksums(), Route(), Release(), NoChecksums(), Deparse()) main;
