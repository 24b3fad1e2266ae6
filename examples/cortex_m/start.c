/* Start-up for a Cortex-M in QEMU: turns on the FPU, if there is one, and goes on to newlib's
 * semihosted start. On a real board, your vendor's start-up code takes its place. */
#include <stdint.h>

void _start(void);

static void reset(void)
{
#ifdef __ARM_FP
    *(volatile uint32_t *)0xe000ed88 |= 0xfu << 20;
    __asm__ volatile("dsb; isb");
#endif
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*reset)(void);
} vectors = {0x20004000, reset};
