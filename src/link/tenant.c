#include "link/tenant.h"

/* Bounds the work that one stranger causes on a port with very many links. */
enum {
    MAX_CONCERNED = 16
};

bool tenant_allows(const struct tenant *tenant, const struct address *peer)
{
    for (size_t i = 0; i < tenant->allow.count; i++)
        if (network_contains(&tenant->allow.networks[i], peer))
            return true;
    return tenant->allow.any;
}

struct tenant *tenants_admit(const struct tenants *tenants, const struct address *peer)
{
    for (struct tenant *tenant = TAILQ_FIRST(tenants); tenant != NULL;
         tenant = TAILQ_NEXT(tenant, siblings))
        if (tenant_allows(tenant, peer))
            return tenant;
    tenants_report(tenants, NULL,
                   fault_make(FAULT_WRONG_PARTNER,
                              "turned %s away, since `allow` does not list it. Add that address if "
                              "it is the PLC's",
                              address_format_host(peer).text));
    return NULL;
}

void tenants_visit_concerned(const struct tenants *tenants, const struct address *peer,
                             void (*visit)(struct tenant *tenant, void *context), void *context)
{
    struct tenant *first = NULL;
    size_t visited = 0;
    for (struct tenant *tenant = TAILQ_FIRST(tenants); tenant != NULL && visited < MAX_CONCERNED;
         tenant = TAILQ_NEXT(tenant, siblings)) {
        if (peer != NULL && !tenant_allows(tenant, peer))
            continue;
        if (first == NULL)
            first = tenant;
        if (!tenant->events->is_connected(tenant->context)) {
            visit(tenant, context);
            visited++;
        }
    }
    if (visited == 0 && first != NULL)
        visit(first, context);
}

static void tell(struct tenant *tenant, void *why)
{
    tenant->events->refused(tenant->context, why);
}

void tenants_report(const struct tenants *tenants, const struct address *peer, struct fault why)
{
    tenants_visit_concerned(tenants, peer, tell, &why);
}
