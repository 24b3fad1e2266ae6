#include <stdio.h>

int wlkf_checks_f64(void);
int wlkf_checks_f32(void);

int main(void)
{
    printf("failing lines of checks.c: %d in double, %d in float\n", wlkf_checks_f64(),
           wlkf_checks_f32());
    return 0;
}
