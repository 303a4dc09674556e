/* liquid-dsp's equalisers: `lms` with 32 taps, or `rls` with 16. benches/src/peer.rs gives the protocol. */

#include <liquid/liquid.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ROWS = 8192 };

static float reference[ROWS], desired[ROWS], errors[ROWS];

static void transfer(const char *name, const char *mode, float *values) {
    FILE *file = fopen(name, mode);
    size_t count = !file ? 0 : mode[0] == 'r' ? fread(values, sizeof *values, ROWS, file) : fwrite(values, sizeof *values, ROWS, file);
    if (count != ROWS || fclose(file)) {
        perror(name);
        exit(1);
    }
}

/* Each pass starts afresh, so that neither filter is timed after it has lost its footing in f32. */
#define PASS(kind, taps, pace)                                 \
    static void kind##_pass(void) {                            \
        float zeros[taps] = {0}, fitted;                       \
        kind filter = kind##_create(zeros, taps);              \
        kind##_set_bw(filter, pace);                           \
        for (int k = 0; k < ROWS; k++) {                       \
            kind##_push(filter, reference[k]);                 \
            kind##_execute(filter, &fitted);                   \
            kind##_step(filter, desired[k], fitted);           \
            errors[k] = desired[k] - fitted;                   \
        }                                                      \
        kind##_destroy(filter);                                \
    }

PASS(eqlms_rrrf, 32, 0.5f)
PASS(eqrls_rrrf, 16, 0.99f)

int main(int count, char **words) {
    void (*pass)(void) = count > 1 && !strcmp(words[1], "rls") ? eqrls_rrrf_pass : eqlms_rrrf_pass;
    transfer("reference", "rb", reference);
    transfer("desired", "rb", desired);
    pass();
    transfer("output", "wb", errors);
    puts("ready");
    while (!fflush(stdout) && getchar() != EOF) {
        clock_t start = clock();
        double rows = 0;
        for (; clock() - start < CLOCKS_PER_SEC / 20; rows += ROWS) {
            pass();
        }
        printf("%f\n", rows * CLOCKS_PER_SEC / (double)(clock() - start));
    }
}
