/* Runs the filter of radio.h, from `wlkf export-c`, on the host's file "samples", and writes the
 * output to "filtered". Compile with -DSAMPLE=float, or -DSAMPLE=int16_t for Q15. */
#include <stdio.h>

#include "radio.h"

enum { BLOCK = 64 };

int main(void)
{
    static radio_filter filter;
    static SAMPLE y[BLOCK][2 * radio_observations], output[BLOCK][2 * radio_observations];
    FILE *from = fopen("samples", "rb"), *to = fopen("filtered", "wb");
    if (!from || !to || radio_init(&filter))
        return 1;
    for (size_t count; (count = fread(y, sizeof y[0], BLOCK, from)) > 0;)
        if (radio_run(&filter, y[0], count, NULL, output[0]).status ||
            fwrite(output, sizeof output[0], count, to) < count)
            return 1;
    return fclose(to) != 0;
}
