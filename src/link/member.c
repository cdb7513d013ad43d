#include "link/member.h"

/* Bounds the work that one stranger causes on a port with very many links. */
enum {
    MAX_CONCERNED = 16
};

bool member_allows(const struct member *member, const struct address *peer)
{
    for (size_t i = 0; i < member->allow.count; i++)
        if (network_contains(&member->allow.networks[i], peer))
            return true;
    return member->allow.any;
}

struct member *members_admit(const struct members *members, const struct address *peer)
{
    for (struct member *member = TAILQ_FIRST(members); member != NULL;
         member = TAILQ_NEXT(member, siblings))
        if (member_allows(member, peer))
            return member;
    members_report(members, NULL,
                   fault_make(FAULT_WRONG_PARTNER,
                              "turned %s away, since `allow` does not list it. Add that address if "
                              "it is the PLC's",
                              address_format_host(peer).text));
    return NULL;
}

void members_visit_concerned(const struct members *members, const struct address *peer,
                             void (*visit)(struct member *member, void *context), void *context)
{
    struct member *first = NULL;
    size_t visited = 0;
    for (struct member *member = TAILQ_FIRST(members); member != NULL && visited < MAX_CONCERNED;
         member = TAILQ_NEXT(member, siblings)) {
        if (peer != NULL && !member_allows(member, peer))
            continue;
        if (first == NULL)
            first = member;
        if (!member->events->is_connected(member->context)) {
            visit(member, context);
            visited++;
        }
    }
    if (visited == 0 && first != NULL)
        visit(first, context);
}

static void tell(struct member *member, void *why)
{
    member->events->refused(member->context, why);
}

void members_report(const struct members *members, const struct address *peer, struct fault why)
{
    members_visit_concerned(members, peer, tell, &why);
}
