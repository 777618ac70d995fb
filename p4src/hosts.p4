// What an ordinary host needs of its first switch: answers to ARP, and frames addressed to it.

control Hosts(inout headers_t hdr, in standard_metadata_t std, inout bool open) {
    // A multicast frame keeps its group's address.
    action attached(mac_t mac) {
        hdr.ethernet.source = SWITCH_MAC;
        hdr.ethernet.destination = std.mcast_grp == 0 ? mac : hdr.ethernet.destination;
    }

    // The ports that lead to one host each. On all others, frames keep their Ethernet addresses.
    @name(".host")
    table host {
        key = { std.egress_port: exact @name("port"); }
        actions = { attached; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    apply {
        if (host.apply().hit) {
            // Proxy ARP (RFC 1027): the switch is the host's way to every other address.
            if (hdr.arp.isValid()) {
                address_t wanted = hdr.arp.target;
                hdr.arp.operation = ARP_REPLY;
                hdr.arp.target_mac = hdr.arp.sender_mac;
                hdr.arp.target = hdr.arp.sender;
                hdr.arp.sender_mac = SWITCH_MAC;
                hdr.arp.sender = wanted;
            }
        } else if (hdr.arp.isValid()) {
            open = false;
        }
    }
}
