#include "../unit.h"

#include "base/address.h"

static bool contains(const char *network_text, const char *host)
{
    struct network network;
    struct address address;
    ck_assert(network_parse(network_text, &network));
    ck_assert(address_parse(host, 0, &address));
    return network_contains(&network, &address);
}

static bool formats_as(const char *host, const char *expected)
{
    struct address address;
    return address_parse(host, 102, &address) &&
           strcmp(address_format(&address).text, expected) == 0;
}

START_TEST(addresses_are_read_and_written)
{
    ck_assert(formats_as("192.0.2.1", "192.0.2.1:102"));
    ck_assert(formats_as("2001:DB8::1", "[2001:db8::1]:102"));
    ck_assert(formats_as("::ffff:192.0.2.1", "192.0.2.1:102"));
    ck_assert(formats_as("fe80::1%3", "[fe80::1%3]:102"));
}
END_TEST

START_TEST(a_network_ends_at_its_prefix)
{
    ck_assert(contains("192.0.2.16/28", "192.0.2.31"));
    ck_assert(!contains("192.0.2.16/28", "192.0.2.32"));
    ck_assert(!contains("192.0.2.16", "192.0.2.17"));
    ck_assert(contains("2001:db8::/32", "2001:db8:1::1"));
    ck_assert(!contains("0.0.0.0/0", "::1"));
}
END_TEST

START_TEST(bad_networks_are_refused)
{
    const char *const texts[] = {"", "plc", "192.0.2", "192.0.2.1/", "192.0.2.1/33", "::/-1"};
    struct network network;
    for (size_t i = 0; i < sizeof texts / sizeof texts[0]; i++)
        ck_assert_msg(!network_parse(texts[i], &network), "%s", texts[i]);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, addresses_are_read_and_written);
    tcase_add_test(tests, a_network_ends_at_its_prefix);
    tcase_add_test(tests, bad_networks_are_refused);
}
