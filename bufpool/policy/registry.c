#include "bufpool/policy/registry.h"
#include "bufpool/policy/rule.h"

#include <stdio.h>
#include <string.h>

extern const policy_rule rule_lru, rule_clock, rule_2q_simple, rule_2q, rule_lru_k, rule_auto,
    rule_lru_2;

/* Programs print their rows in both orders, so a new policy comes last in each. */
static const struct {
    const policy_rule *rule;
    size_t presented_at;
} rules[] = {
    {&rule_lru, 4},   {&rule_clock, 3}, {&rule_2q_simple, 1}, {&rule_2q, 0},
    {&rule_lru_k, 2}, {&rule_auto, 5},  {&rule_lru_2, 6},
};

#define RULE_COUNT (sizeof rules / sizeof rules[0])
#define CHOICES_SIZE 128

const char *policy_name(size_t index)
{
    return index < RULE_COUNT ? rules[index].rule->name : NULL;
}

const char *policy_presented_name(size_t index)
{
    for (size_t i = 0; i < RULE_COUNT; i++)
        if (rules[i].presented_at == index)
            return policy_name(i);
    return NULL;
}

static bool is_word(const char *word, const char *text, size_t length)
{
    return strlen(word) == length && memcmp(word, text, length) == 0;
}

static void add_choice(char choices[CHOICES_SIZE], const char *choice)
{
    size_t used = strlen(choices);
    snprintf(choices + used, CHOICES_SIZE - used, "%s%s", used ? ", " : "", choice);
}

static const policy_rule *find_rule(const char *name, size_t length)
{
    char choices[CHOICES_SIZE] = "";
    for (size_t i = 0; i < RULE_COUNT; i++) {
        if (is_word(policy_name(i), name, length))
            return rules[i].rule;
        add_choice(choices, policy_name(i));
    }
    bufpool_error_set(BUFPOOL_INVALID, "unknown policy '%.*s': choose from %s", (int)length, name,
                      choices);
    return NULL;
}

static const policy_option *find_option(const policy_rule *rule, const char *name, size_t length)
{
    char choices[CHOICES_SIZE] = "";
    for (size_t i = 0; i < POLICY_MOST_OPTIONS && rule->options[i].name; i++) {
        if (is_word(rule->options[i].name, name, length))
            return &rule->options[i];
        add_choice(choices, rule->options[i].name);
    }
    bufpool_error_set(BUFPOOL_INVALID, "unknown option '%.*s' of policy %s: %s%s", (int)length,
                      name, rule->name, choices[0] ? "choose from " : "it has none", choices);
    return NULL;
}

static bufpool_status parse_value(const policy_rule *rule, const policy_option *option,
                                  const char *text, size_t length, uint32_t *value)
{
    bool valid = length > 0 && strspn(text, "0123456789") == length;
    uint64_t number = 0;
    for (size_t i = 0; valid && i < length; i++) {
        number = number * 10 + (uint64_t)(text[i] - '0');
        valid = number <= option->most;
    }
    if (!valid || number < option->least)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "invalid value '%.*s' for option %s of policy %s: expected a "
                                 "whole number from %u to %u",
                                 (int)length, text, option->name, rule->name, option->least,
                                 option->most);
    *value = (uint32_t)number;
    return BUFPOOL_OK;
}

/* `cursor` is at the colon, or at the end. */
static bufpool_status parse_options(const policy_rule *rule, const char *cursor, uint32_t *values)
{
    bool given[POLICY_MOST_OPTIONS] = {false};
    for (size_t i = 0; i < POLICY_MOST_OPTIONS; i++)
        values[i] = rule->options[i].initial;
    while (*cursor++) {
        size_t length = strcspn(cursor, "=,");
        const policy_option *option = find_option(rule, cursor, length);
        if (!option)
            return BUFPOOL_INVALID;
        size_t index = (size_t)(option - rule->options);
        if (given[index])
            return bufpool_error_set(BUFPOOL_INVALID, "option %s of policy %s is given twice",
                                     option->name, rule->name);
        given[index] = true;

        cursor += length + (cursor[length] == '=');
        length = strcspn(cursor, ",");
        bufpool_status status = parse_value(rule, option, cursor, length, &values[index]);
        if (status != BUFPOOL_OK)
            return status;
        cursor += length;
    }
    return BUFPOOL_OK;
}

bufpool_status policy_parse(const char *text, const policy_rule **rule,
                            uint32_t options[POLICY_MOST_OPTIONS])
{
    if (!text)
        return bufpool_error_set(BUFPOOL_INVALID, "no policy was given");
    if (strnlen(text, POLICY_TEXT_SIZE) == POLICY_TEXT_SIZE)
        return bufpool_error_set(BUFPOOL_INVALID, "policy '%.32s...' is longer than %d bytes", text,
                                 POLICY_TEXT_SIZE - 1);
    size_t length = strcspn(text, ":");
    *rule = find_rule(text, length);
    return *rule ? parse_options(*rule, text + length, options) : BUFPOOL_INVALID;
}

bufpool_status bufpool_policy_check(const char *policy)
{
    const policy_rule *rule;
    uint32_t options[POLICY_MOST_OPTIONS];
    return policy_parse(policy, &rule, options);
}
