// Checks that end the program when they fail.

#include <fecund.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int passed;

#define EXPECT(condition)                                                                      \
    do {                                                                                       \
        if (!(condition)) {                                                                    \
            fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #condition, fecund_last_error());  \
            exit(1);                                                                           \
        }                                                                                      \
        passed++;                                                                              \
    } while (0)
#define OK(call) EXPECT((call) == FECUND_OK)
#define FAILS(call, status, word) EXPECT((call) == FECUND_ERROR_##status && strstr(fecund_last_error(), word))
