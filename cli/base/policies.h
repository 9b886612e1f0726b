/* The policies' names as one text, such as "lru,clock". Free the results. */
#ifndef CLI_BASE_POLICIES_H
#define CLI_BASE_POLICIES_H

/* In the order of `simulate`'s rows. */
char *policies_registered(void);

/* In the order of `compare`'s rows, and of the help. */
char *policies_presented(void);

#endif
