#include "config/ports.h"

#include <inttypes.h>

/* The claims of one port number, in their order. */
struct rival {
    const struct port_claim *claim;
    struct rival *next;
};

static bool uses(const struct port_claim *claim, enum protocol_id protocol)
{
    return claim->link != NULL && claim->link->protocol.id == protocol;
}

/* [::] listens on IPv4 too. */
static bool covers(const struct address *wide, const struct address *other)
{
    return address_is_wildcard(wide) &&
           (wide->any.sa_family == AF_INET6 || other->any.sa_family == AF_INET);
}

static bool overlap(const struct allow_list *a, const struct allow_list *b)
{
    for (size_t i = 0; i < a->count; i++)
        for (size_t j = 0; j < b->count; j++)
            if (network_overlaps(&a->networks[i], &b->networks[j]))
                return true;
    return a->any || b->any;
}

/* Returns the remedy, or NULL if the two get along. */
static const char *find_clash(const struct port_claim *a, const struct port_claim *b)
{
    const bool same = address_equal(a->address, b->address);
    if (!same && !covers(a->address, b->address) && !covers(b->address, a->address))
        return NULL;
    if (a->link == NULL || b->link == NULL)
        return "choose another port";
    if (!same)
        return "choose another port, or share this one by giving both the same listen address";
    const bool both_iso = uses(a, PROTOCOL_ISO) && uses(b, PROTOCOL_ISO);
    if (both_iso &&
        !bytes_equal(a->link->protocol.iso.local_tsap, b->link->protocol.iso.local_tsap))
        return NULL;
    if (!overlap(&a->link->allow, &b->link->allow))
        return NULL;
    return both_iso ? "to share it, give the two different local TSAPs, or 'allow' lists that do "
                      "not overlap"
                    : "choose another port, or give the two 'allow' lists that do not overlap";
}

static bool report_clash(struct loader *loader, const struct port_claim *earlier,
                         const struct port_claim *later)
{
    const char *remedy = find_clash(earlier, later);
    if (remedy == NULL)
        return false;
    const char *owner = earlier->link == NULL
                            ? "gateway.metrics_listen"
                            : arena_printf(&loader->scratch, "link '%s'", earlier->link->name);
    problems_error(loader->problems, later->position,
                   "%s clashes with %s of %s (%s:%" PRIu32 "); %s",
                   address_format(later->address).text, address_format(earlier->address).text,
                   owner, earlier->position.file, earlier->position.line, remedy);
    return true;
}

void ports_check(struct loader *loader, const struct port_claim *claims, size_t count)
{
    struct map by_port = {0};
    struct rival *rivals = arena_alloc(&loader->scratch, count, sizeof *rivals);
    for (size_t i = 0; i < count; i++) {
        const char *port =
            arena_printf(&loader->scratch, "%s %u", uses(&claims[i], PROTOCOL_UDP) ? "udp" : "tcp",
                         (unsigned)address_port(claims[i].address));
        rivals[i].claim = &claims[i];
        struct rival *rival = map_get(&by_port, port);
        if (rival == NULL)
            map_put(&by_port, port, &rivals[i]);
        for (; rival != NULL && !report_clash(loader, rival->claim, &claims[i]);
             rival = rival->next) {
            if (rival->next == NULL) {
                rival->next = &rivals[i];
                break;
            }
        }
    }
    map_free(&by_port);
}
